"""The best least ratio / target, and the least power that meets the targets.

``central_path`` is the default method for the first. ``max_min`` holds its safeguard, and
Dinkelbach's method and bisection. ``least_power`` solves the second. ``closing`` goes on where the
relaxation is loose.

It may import ``local``, ``phases``, ``relaxation``, ``problem`` and ``kernels``.
"""
