"""Local methods, which turn a relaxed solution or any other start into a good vector.

``rounding`` draws candidates, ``amplitudes`` balances the first, and ``recovery`` picks among them.
``ascent`` is the local method: ``polish`` runs it on a ``Problem``, and ``joint_ascent`` on a
matrix and vectors together, which ``joint_point`` and ``signal_noise`` evaluate. What it climbs is
a ``score``, such as one of the ``weighted_sums``, and ``augmented_lagrangian`` smooths the minima
and maxima in it.

``conditions`` are those of an optimum, for the gradients through one. They rest on ``dense_forms``.

It may import ``relaxation``, ``problem`` and ``kernels``.
"""
