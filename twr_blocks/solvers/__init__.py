"""Solvers that take quadratic forms and return vectors and bounds. They know nothing of relays.

Each line may import those below it. docs/explanation/solvers.md derives the methods.

affine/       gains with a constant term, caps, fixed magnitudes and loops, in linear time
search/       any increasing score of the ratios: ascent from several starts, and global search
balancing/    the max-min problem (the largest least ratio), and the least power
local/        rounding and local ascent, from a relaxed solution to a good vector
relaxation/   the semidefinite relaxation, its dual, and the bounds that it proves
problem       the one form in which every problem arrives
kernels/      compiling, linear algebra and threads, with no optimisation
"""
