"""Results for the eye, and for other programs.

tables, findings           the printed table; the gains and slopes below it
plots                      the curves, from ``facets``, ``curves``, ``x_axis``, ``captions``,
                           ``legends`` and ``styles``
images, pgf                a figure as a file
exports, mat_file, latex   the numbers as a file; MATLAB's format; text for LaTeX
"""
