"""From a ``ChannelState`` to a ``Design``. Each line may import those below it.

catalog, calling       precoders and schemes by name; whether one suits a link
schemes/, gradients/   the reference schemes; how a loss depends on the channels, through a design
baselines/, custom     the precoders that we compare with; a user's own function
criteria, balancing    the optimising precoders: for sums, and for the least SINR or power
best_sum, least        their searches; with a direct path, the latter needs ``offsets``
optimizer, beam_steps  the order of their steps; those that move the beams
sharing                one budget of power for many subcarriers, by their ``power_curves``
base, design           the call that all precoders share; what it returns
objective              the relay step, and the rating of a design
fast_path/             kernels for the paper's main model
formulation/           from channels to a solver's ``Problem``
"""
