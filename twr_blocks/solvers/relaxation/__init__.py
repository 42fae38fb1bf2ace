"""The semidefinite relaxation of a ``Problem``, solved through its dual.

``dual`` factorises the dual matrix Z and turns multipliers into a certificate; ``inverse`` inverts
it. ``newton`` differentiates log det Z with the ``atom_terms`` or the ``dense_terms``, ``barrier``
takes steps along the central path, and ``start`` finds its first point. ``margin_sdp`` solves the
program with fixed targets, with a ``leap`` where it creeps; ``cvxpy_backend`` does so on a general
solver, and ``bounds`` says what either's multipliers prove.

It may import ``problem`` and ``kernels``.
"""
