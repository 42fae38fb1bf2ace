"""From a relaxed solution, or any start, to a good vector.

``rounding`` draws candidates, ``amplitudes`` balances the first, and ``recovery`` picks among them.
``ascent`` is the local method: ``polish`` runs it on a ``Problem``, and ``joint_ascent`` on a
matrix and vectors together. What it climbs is a ``score``, such as one of the ``weighted_sums``,
with its corners rounded off by ``softening``.

It may import ``relaxation``, ``problem`` and ``kernels``.
"""
