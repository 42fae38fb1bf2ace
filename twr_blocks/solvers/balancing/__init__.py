"""Solvers that maximise the least ratio / target, or meet the targets at the least power.

``max_min`` holds the barrier method, which follows a ``central_path``, with Dinkelbach's method and
bisection. ``least_power`` minimises power. Where the relaxation is loose, ``branching`` divides
boxes of the signals' phases until ``cone_program`` has proven them all.
"""
