"""Searches that maximise any increasing score of the ratios.

``multistart`` climbs from several starts. ``global_search`` goes on from its result to a proven
bound, by the polyblock method or by branch and bound, with the cuts of ``projection``.
"""
