"""The results of a sweep; nothing here runs one. Each line may import those below it.

results              the public ``Results``, and ``load_results``
display/, storage/   tables and plots; the result folder
columns, gains       every figure with its interval, from the sums
record, metrics      the cases and points; what is measured at each
replicas, tally      the estimates of importance sampling; the sums themselves
labels               varied values as text
"""
