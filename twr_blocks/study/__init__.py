"""Running a sweep.

Each line may import those below it; and ``results``, ``blocks``, ``precoders``, the threads of
``solvers`` and the modules at the package's root.

sweep                        ``compare``, which puts the rest together
planning, schedule           a plan for each case; which batch runs next, and counting it
identity, growth             the settings as stored; taking over what a folder holds
examination, batch           trying a user's models before the sweep; one unit of work
importance                   sampling the rare fades: its tuning, and a replica
built_in_link, model_batch   a batch through ``TwoWayRelayLink``, or through a user's model
model, reported              running that model from a seed; its design columns
streams, model_output        the global random generators; checking ``(b, b_hat)``
computed_ber, true_channel   each draw's BER without bit noise; what a design really does
counting                     from a batch's designs and errors to its sums
plan, varying, rules         the checked settings, their combinations, and when a point ends
user_link                    the checked ``link=``
budget, draws                the batches of importance sampling; the built-in link's random numbers
workers, progress            this process or Dask; the bar
"""
