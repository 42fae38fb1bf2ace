"""What a sweep leaves, and how it is shown. Each line may import those below it.

results                        the public ``Results``, and ``load_results``
printing, plots, exports       tables; figures; files for other programs
curves, comparisons, folder    the curves of a plot; gains, differences and slopes; the files
columns, selection             the rows of results.csv; the points that a user names
record, metric                 the cases and their points; what is measured at each
replicas, tally, labels        importance sampling's estimates; the sums; users' text
"""
