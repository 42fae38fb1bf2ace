"""Solvers that maximise the least ratio / target, or meet the targets at the least power.

``central_path`` is the default max-min method. ``max_min`` holds its safeguard, Dinkelbach's method
and bisection. ``least_power`` minimises power. Where the relaxation is loose, ``branching`` divides
boxes of the signals' phases until ``cone_program`` has proven them all.
"""
