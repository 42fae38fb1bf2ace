"""Problems whose gains have a constant term, or whose matrix has caps, fixed magnitudes or a loop.

Here the scale of the matrix is part of the design, so the quadratic forms of the other solvers do
not serve. ``network`` has the ratios and their derivatives, and ``merit`` makes one smooth function
of them and of the limits. ``ascent`` climbs that, and ``search`` does so from several starts.
``elements`` turns one phase at a time, and ``bound`` proves what no design can reach. The work is
linear in the entries of the matrix.
"""
