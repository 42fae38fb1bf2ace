"""Running a sweep.

Each line may import those below it; and ``results``, ``blocks``, ``precoders``, the threads of
``solvers`` and the modules at the package's root.

sweep                        ``compare``, which puts the rest together
schedule, growth             which batch runs next, and counting it; taking over what a folder holds
rerun                        whether a user's code still gives what the folder holds
identity, review             the settings as stored; warnings about the plans and the results
examination, batch           trying a user's models before the sweep; one unit of work
planning                     a plan for each case
importance                   sampling the rare fades: its tuning, and a replica
built_in_link, model_batch   a batch through ``TwoWayRelayLink``, or through a user's model
model, reported              running that model from a seed; its design columns
signal_path                  whether those columns hold for the model
streams, model_output        the global random generators; checking ``(b, b_hat)``
computed_ber, true_channel   each draw's BER without bit noise; what a design really does
counting                     from a batch's designs and errors to its sums
plan, varying, rules         the checked settings, their combinations, and when a point ends
user_link                    the checked ``link=``
budget, draws                the batches of importance sampling; the built-in link's random numbers
code_digest, watch           noticing an edit of a user's code; watching a model's draws
code_reading                 what a function does and reads
workers, progress            this process or Dask; the bar
"""
