"""Local methods, which turn a relaxed solution or any other start into a good vector.

``rounding`` draws candidates, ``amplitudes`` balances the first, and ``recovery`` picks among them.
``ascent`` is the local method: ``polish`` runs it on a ``Problem``, and ``joint_ascent`` on a
matrix and vectors together, which ``joint_point`` and ``signal_noise`` evaluate. What it climbs is
a ``score``, such as one of the ``weighted_sums``, and ``augmented_lagrangian`` smooths the minima
and maxima in it.

``stationary`` ends such a search by Newton's method, and differentiates its result. It rests on the
``conditions`` of an optimum, and those on ``dense_forms``.

It may import ``relaxation``, ``problem`` and ``kernels``.
"""
