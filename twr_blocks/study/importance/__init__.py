"""Importance sampling of the fading: the mean BER as the integral of phi(x) b(x).

Here x is a channel, phi its Gaussian density, and b its computed BER with a precoder's design.
docs/explanation/importance-sampling.md has the method. Each line may import those below it.

replica      one unbiased estimate, by chains and aimed draws together
tuning       the run before the replicas, which fixes all that they may not adapt
chains       sequential Monte Carlo, for any fade
resampling   aimed draws for the known fades, under any channel model
tilting      the candidates of those draws
fades        the known fades, and aimed draws under Rayleigh fading with independent entries
integrand    x and b(x)
"""
