"""What a sweep leaves, and how it is shown. Each line may import those below it.

results                        the public ``Results``, and ``load_results``
plots, exports                 figures; files for other programs
printing, curves               tables and their notes; the curves of a plot
comparisons, folder, columns   gains, differences and slopes; the files; the rows of results.csv
record, metric                 the cases and their points; what is measured at each
replicas, tally, labels        importance sampling's estimates; the sums; users' text
"""
