"""Quadratic forms in, vectors and bounds out. Nothing here knows of relays.

Each line may import those below it, and ``twr_blocks.arrays``. docs/solvers.md derives the methods.

search/       any increasing score of the ratios: ascent from several starts, and global search
balancing/    the best least ratio, and the least power
local/        from a relaxed solution to a good vector
phases/       the true optimum where the relaxation is loose
relaxation/   the semidefinite relaxation, its dual, and the bounds that it proves
problem       the one form in which every problem arrives
kernels/      no optimisation at all: compiling, linear algebra, threads
"""
