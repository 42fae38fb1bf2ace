"""Running a sweep.

Each line may import those below it; and ``results``, ``blocks``, ``precoders``, the threads of
``solvers`` and the modules at the package's root.

sweep                     ``compare``, which puts the rest together
schedule                  which batch runs next, and counting it
batch, link_batch         one unit of work: the designs, and the bits through the blocks
computed_ber              each draw's BER without bit noise
identity                  the settings as stored, so that unlike runs never mix
plan, rules               the checked settings, and when a point ends
draws, workers, progress  the random numbers; this process or Dask; the bar
"""
