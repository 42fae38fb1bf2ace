"""Searches that maximise any increasing score of the ratios.

``multistart`` climbs from several starts. ``global_search`` goes on from its result to a proven
bound, by the polyblock method or by branch and bound; ``projection`` tells it where the reachable
ratios end, ``cutting`` makes the solves for that, and ``state`` holds what is known.

It may import every other part of ``solvers``.
"""
