"""The semidefinite relaxation of a ``Problem``, solved through its dual.

``dual`` factorises the dual matrix Z and turns multipliers into a certificate, ``newton``
differentiates log det Z, and ``barrier`` takes steps along the central path. ``margin_sdp`` solves
the program with fixed targets, and ``cvxpy_backend`` does so on a general solver.
"""
