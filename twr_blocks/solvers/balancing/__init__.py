"""Solvers that maximise the least ratio / target, or meet the targets at the least power.

``central_path`` is the default max-min method. ``max_min`` holds its safeguard, Dinkelbach's method
and bisection. ``least_power`` minimises power. ``closing`` goes on where the relaxation is loose.

It may import ``local``, ``phases``, ``relaxation``, ``problem`` and ``kernels``.
"""
