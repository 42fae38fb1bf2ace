"""Sequential Monte Carlo through the densities phi b^beta, from ordinary fading at beta = 0 to
the draws that make the errors at beta = 1. It takes the precoder as a black box.

At each rung, a few states start Markov chains, and every state of those is kept: the waste-free
form of Dau and Chopin.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from ...arrays import Array, take
from .integrand import Evaluated, Integrand

#: The share of moves to accept. Above the usual 30%, so that chains move in the narrowest fades.
_ACCEPTANCE = 0.45
_LONGEST_CHAIN = 16  # about twice the steps in which a chain forgets its BER
#: Each rung leaves this share of the states effective. Ordinary draws are independent, so fewer do.
_EFFECTIVE, _EFFECTIVE_AT_FIRST = 0.5, 0.25
_MOST_RUNGS, _FEWEST_STATES = 40, 32
_USUAL_RISE = 2.5  # of beta from rung to rung, until one has been seen


class Ladder(NamedTuple):
    """The rungs between beta = 0 and beta = 1."""

    betas: Array
    steps: Array  #: how far a move goes on each; at 1 it is a new draw


class Weighted(NamedTuple):
    """States whose weights, summed over any region, estimate the integral of phi b over it."""

    states: Evaluated
    log_weights: Array


def climb(integrand: Integrand, ladder: Ladder, designs: int, rng: np.random.Generator) -> Weighted:
    """Makes exactly so many designs. The ladder is fixed beforehand, so there is no bias."""
    rungs = len(ladder.betas)
    chains, length = _chains_and_length(designs // (rungs + 1))
    states = integrand(integrand.ordinary(rng, designs - rungs * chains * length))
    beta, log_mass = 0.0, 0.0  # log_mass estimates the log of the integral of phi b^beta
    for next_beta, step in zip(*ladder, strict=True):
        log_weights = _log_weights(states, log_mass, next_beta - beta)
        beta, log_mass = next_beta, logsumexp(log_weights)
        visited = [take(states, resampled(log_weights, chains, rng))]
        for _ in range(length):
            visited.append(_moved(integrand, visited[-1], beta, step, rng)[0])
        states = _joined(visited[1:])
    return Weighted(states, _log_weights(states, log_mass, 1 - beta))


def explore(
    integrand: Integrand, designs: int, rng: np.random.Generator
) -> tuple[Ladder, Weighted, int]:
    """As :func:`climb`, but it chooses the ladder on its way, which biases its weights. Also
    returns how many of the designs are left."""
    states = integrand(integrand.ordinary(rng, designs // 5))
    left, betas, steps = designs - designs // 5, list[float](), list[float]()
    beta, log_mass, step = 0.0, 0.0, 0.5
    while left >= _FEWEST_STATES and len(betas) < _MOST_RUNGS:
        rise = _largest_rise(states.log_ber, _EFFECTIVE if betas else _EFFECTIVE_AT_FIRST)
        if beta + rise >= 1:
            break
        factor = 1 + rise / beta if betas else _USUAL_RISE
        if betas:
            step /= math.sqrt(factor)  # log b is about quadratic in the distance from a fade
        log_weights = _log_weights(states, log_mass, rise)
        beta, log_mass = beta + rise, logsumexp(log_weights)

        rungs_ahead = min(1 - math.log(beta) / math.log(max(factor, 1.01)), _MOST_RUNGS)
        chains, length = _chains_and_length(max(int(left / rungs_ahead), _FEWEST_STATES))
        visited = [take(states, resampled(log_weights, chains, rng))]
        for _ in range(length):
            moved, share_accepted = _moved(integrand, visited[-1], beta, step, rng)
            visited.append(moved)
            step = min(1.0, step * math.exp(share_accepted - _ACCEPTANCE))
        states, left = _joined(visited[1:]), left - chains * length
        betas.append(beta)
        steps.append(step)
    ladder = Ladder(np.array(betas), np.array(steps))
    return ladder, Weighted(states, _log_weights(states, log_mass, 1 - beta)), left


def resampled(log_weights: Array, count: int, rng: np.random.Generator) -> Array:
    """Indices in proportion to the weights, by systematic resampling."""
    ends = np.cumsum(softmax(log_weights))
    return np.searchsorted(ends[:-1], (rng.random() + np.arange(count)) / count, side="right")


def _log_weights(states: Evaluated, log_mass: float, rise: float) -> Array:
    """For states of one rung to stand for a higher one."""
    return log_mass + rise * states.log_ber - math.log(len(states.x))


def _moved(
    integrand: Integrand, now: Evaluated, beta: float, step: float, rng: np.random.Generator
) -> tuple[Evaluated, float]:
    """One Metropolis step of each chain, and the share that accepted it. The proposal keeps phi
    (preconditioned Crank-Nicolson), so only b decides."""
    chains = len(now.x)
    new = integrand(math.sqrt(1 - step**2) * now.x + step * integrand.ordinary(rng, chains))
    rejected = rng.standard_exponential(chains) < beta * (now.log_ber - new.log_ber)
    new.x[rejected], new.log_ber[rejected] = now.x[rejected], now.log_ber[rejected]
    return new, float(1 - rejected.mean())


def _chains_and_length(states: int) -> tuple[int, int]:
    """Never fewer chains than each has steps, so that all kinds of fade stay among them."""
    length = min(_LONGEST_CHAIN, math.isqrt(states // 2))
    return states // length, length


def _joined(visited: list[Evaluated]) -> Evaluated:
    """Chain after chain, so that resampling spreads its picks over them."""
    fields = (np.stack(field, axis=1) for field in zip(*visited, strict=True))
    return Evaluated(*(field.reshape(-1, *field.shape[2:]) for field in fields))


def _largest_rise(log_ber: Array, share_effective: float) -> float:
    """Of beta, by bisection of its logarithm. It is 1 if even that leaves enough states."""
    low, high = -100.0, 0.0
    for _ in range(30):
        middle = (low + high) / 2
        weights = softmax(math.exp(middle) * log_ber)
        is_allowed = 1 / (weights**2).sum() >= share_effective * len(weights)
        low, high = (middle, high) if is_allowed else (low, middle)
    return math.exp(high)
