"""Precoders: callables ``(system, h, no) -> Design``. Each line may import those below it.

warm_up, gradients/    compiling every kernel; how a loss depends on the channels, through a design
table, suitability     every precoder by name; whether one fits the link that it is given to
baselines/, custom     the precoders that we compare with; a user's own function
balancing, monotonic   the optimising precoders and their options
algorithms/            the steps for the relay matrix and the beams
fast_path/             kernels for the paper's main model
objectives/            what those steps optimise, and by which solver
formulation/, core/    from channels to a solver's ``Problem``; the call that all precoders share
design, groups         what a precoder returns; one design for several channels
"""
