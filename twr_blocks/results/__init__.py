"""What a sweep leaves behind. Nothing here runs one.

Each line may import those below it, and the modules at the package's root.

folder                  a result folder, and its ``lock``
results                 the public ``Results``, and ``load_results``
formats, tables, plots  results.json and results.csv; text; figures
captions, facets        a figure's words; which points go on which curve
columns, gains          every figure with its interval, from the sums
record, replicas        the cases and points; the estimates of importance sampling
tally, files, labels    the sums themselves; writing a file in one step; values as text
"""
