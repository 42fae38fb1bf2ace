"""The results of a sweep; nothing here runs one. Each line may import those below it.

results                     the public ``Results``, and ``load_results``
display/, storage/          tables, plots and exports; the result folder
columns, gains, summaries   every figure with its interval, from the sums
selection                   the precoder, the quantity and the points that a user names
record, metrics/            the cases and points; what is measured at each
replicas, tally             the estimates of importance sampling; the sums themselves
labels                      varied values as text
"""
