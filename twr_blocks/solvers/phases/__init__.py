"""The true optimum of the least ratio / target, by branching on the phases of the signals.

``sectors`` says what multipliers prove about one box of phases, ``cone_program`` finds the best
multipliers for a box, and ``branching`` divides the boxes until all are proven. ``ties`` finds the
phases that need no division of their own.

It may import ``relaxation``, ``problem`` and ``kernels``.
"""
