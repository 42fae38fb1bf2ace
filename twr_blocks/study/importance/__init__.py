"""Importance sampling of the fading: the mean BER as the integral of phi(x) b(x).

Here x is a channel, phi its Gaussian density, and b its computed BER with a precoder's design.
docs/explanation/importance-sampling.md has the method. Each line may import those below it.

tallies          a batch of either kind, and bits through the link on a replica's channels
replica          one unbiased estimate, by chains and aimed draws together
tuning           the run before the replicas, which fixes all that they may not adapt
chains           sequential Monte Carlo, for any fade
proposal         aimed draws for known fades, under Rayleigh fading with independent entries
resampling       the same under any other channel model, from the candidates of ``tilting``
fades            the known fades
integrand        x and b(x)
groups           which users can share their chains
"""
