"""Sequential Monte Carlo through the densities phi b^beta, from ordinary fading at beta = 0 to the
draws that make the errors at beta = 1. Here phi is the fading's density, b is some users' part of
the mean BER, and the precoder is a black box. At each rung (value of beta), a few states start
Markov chains, and every state of those is kept: the waste-free form of Dau and Chopin."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from ...common import Array, take
from .integrand import Evaluated, Integrand

#: The share of moves to accept. It exceeds the common 30%, so chains move in the narrowest fades.
_ACCEPTANCE = 0.45
_LONGEST_CHAIN = 16  # about twice the steps in which a chain forgets its BER
#: Each rung leaves this share of the states effective. Ordinary draws are independent, so fewer do.
_EFFECTIVE, _EFFECTIVE_AT_FIRST = 0.5, 0.25
_MOST_RUNGS, _FEWEST_STATES = 40, 32
_FIRST_FACTOR = 2.5  # the growth of beta from rung to rung, until one has been seen
_FIRST_STEP = 0.8


class Ladder(NamedTuple):
    """The rungs between beta = 0 and beta = 1."""

    betas: Array
    steps: Array  #: the step size of a move on each rung; a step of 1 is a new draw


class Weighted(NamedTuple):
    """States whose weights, summed over any region, estimate the integral of phi b over it."""

    states: Evaluated
    log_weights: Array


class Climbed(NamedTuple):
    """The result of one run up a fixed ladder."""

    sample: Weighted
    #: The total's relative variance. It takes rungs as independent, so is low if chains do not mix.
    variance: float
    first: Evaluated  #: the ordinary draws that it began with


class _Population:
    """States of one rung, in chains of equal length."""

    def __init__(
        self, integrand: Integrand, users: Array, first: Evaluated, rng: np.random.Generator
    ) -> None:
        self._integrand, self._users, self._rng = integrand, users, rng
        self.states, self.chains = first, len(first.x)
        self.beta, self.variance = 0.0, 0.0
        self.log_mass = 0.0  # estimates the log of the integral of phi b^beta

    def rise(self, beta: float, states: int, step: float, *, adapt: bool) -> float:
        """Go to a higher rung with about so many states, and return the last step size."""
        log_weights = self._reweigh(beta)
        self.chains, length = _chains_and_length(states)
        visited = [take(self.states, resampled(log_weights, self.chains, self._rng))]
        for _ in range(length):
            moved, share_accepted = self._moved(visited[-1], step)
            visited.append(moved)
            if adapt:
                step = min(1.0, step * math.exp(share_accepted - _ACCEPTANCE))
        # They lie chain after chain, so that resampling spreads its picks over the chains.
        fields = (np.stack(field, axis=1) for field in zip(*visited[1:], strict=True))
        self.states = Evaluated(*(field.reshape(-1, *field.shape[2:]) for field in fields))
        return step

    def finish(self) -> Weighted:
        return Weighted(self.states, self._reweigh(1.0))

    def _reweigh(self, beta: float) -> Array:
        """Raise beta, and return the log weights with which the states stand for the new rung."""
        log_weights = self.log_mass + (beta - self.beta) * self.states.log_ber(self._users)
        log_weights -= math.log(len(log_weights))
        self.beta, self.log_mass = beta, logsumexp(log_weights)
        shares = softmax(log_weights).reshape(self.chains, -1).sum(1)
        self.variance += self.chains * shares.var(ddof=1)
        return log_weights

    def _moved(self, now: Evaluated, step: float) -> tuple[Evaluated, float]:
        """Return the states after one Metropolis step, and the share of chains that accepted it.
        The move keeps phi, so only b decides."""
        new = self._integrand(self._integrand.moved(now.x, step, self._rng))
        loss = self.beta * (now.log_ber(self._users) - new.log_ber(self._users))
        rejected = self._rng.standard_exponential(self.chains) < loss
        new.x[rejected], new.log_bers[rejected] = now.x[rejected], now.log_bers[rejected]
        return new, float(1 - rejected.mean())


def climb(
    integrand: Integrand, users: Array, ladder: Ladder, designs: int, rng: np.random.Generator
) -> Climbed:
    """Run chains up the ladder with exactly so many designs. A fixed ladder leaves no bias."""
    rungs = len(ladder.betas)
    states = designs // (rungs + 1)
    on_rungs = rungs * math.prod(_chains_and_length(states))
    first = integrand(integrand.ordinary(rng, designs - on_rungs))
    population = _Population(integrand, users, first, rng)
    for beta, step in zip(*ladder, strict=True):
        population.rise(beta, states, step, adapt=False)
    return Climbed(population.finish(), population.variance, first)


def explore(
    integrand: Integrand,
    users: Array,
    first: Evaluated,
    designs: int,
    log_least: float,
    rng: np.random.Generator,
) -> tuple[Ladder, Weighted, int]:
    """Choose a ladder from the ordinary draws ``first``, with at most so many more designs. The
    mass only falls, so the ladder ends below ``log_least``, the least log BER that matters.
    Return it, the last states, whose weights that choice has biased, and the designs spent."""
    population = _Population(integrand, users, first, rng)
    left, step, betas, steps = designs, _FIRST_STEP, list[float](), list[float]()
    while left >= _FEWEST_STATES and len(betas) < _MOST_RUNGS and population.log_mass > log_least:
        share = _EFFECTIVE if betas else _EFFECTIVE_AT_FIRST
        beta = population.beta + _largest_rise(population.states.log_ber(users), share)
        if beta >= 1:
            break
        factor = beta / betas[-1] if betas else _FIRST_FACTOR
        step /= math.sqrt(factor)  # log b is about quadratic in the distance from a fade
        rungs_ahead = min(1 - math.log(beta) / math.log(max(factor, 1.01)), _MOST_RUNGS)
        step = population.rise(beta, max(int(left / rungs_ahead), _FEWEST_STATES), step, adapt=True)
        left -= len(population.states.x)
        betas.append(beta)
        steps.append(step)
    return Ladder(np.array(betas), np.array(steps)), population.finish(), designs - left


def resampled(log_weights: Array, count: int, rng: np.random.Generator) -> Array:
    """Draw indices in proportion to the weights, by systematic resampling."""
    ends = np.cumsum(softmax(log_weights))
    return np.searchsorted(ends[:-1], (rng.random() + np.arange(count)) / count, side="right")


def _chains_and_length(states: int) -> tuple[int, int]:
    """Split the states into at least twice as many chains as steps, so that no fade is lost."""
    length = min(_LONGEST_CHAIN, math.isqrt(states // 2))
    return states // length, length


def _largest_rise(log_ber: Array, share_effective: float) -> float:
    """Return the largest rise of beta, up to 1, that keeps this share of the states effective."""
    low, high = -100.0, 0.0
    for _ in range(30):
        middle = (low + high) / 2
        weights = softmax(math.exp(middle) * log_ber)
        is_allowed = 1 / (weights**2).sum() >= share_effective * len(weights)
        low, high = (middle, high) if is_allowed else (low, middle)
    return math.exp(high)
