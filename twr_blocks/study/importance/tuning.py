"""The run before a point's replicas. It only chooses their settings: a replica that adapted to its
own draws would be biased by about as much as its relative variance."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logsumexp, softmax

from ...common import Array
from ...model.disturbances import has_ceiling
from ...results.tally import SAMPLER_DRAWS, TUNED, Tally
from ..draws import Draws
from ..experiment import OperatingPoint
from .chains import Ladder, explore
from .fades import Proposal, known_fades
from .integrand import Evaluated, Integrand
from .resampling import ResampledProposal, trial

#: The share of a replica's designs that are aimed, where the known fades make none of the errors
#: and where they make all. The chains always go on looking for others.
_LEAST_AIMED, _MOST_AIMED = 0.1, 0.5
#: Chains need about this many designs, times their rungs squared, to be worth one ideal draw.
#: It allows for their heavy tail: a third of it gives as small a variance, but more outliers.
_DESIGNS_PER_IDEAL_DRAW = 30
_LOG_NEGLIGIBLE = math.log(1e-3)  # the log of a negligible share of another group's errors
#: A user joins a group if it has this share of its draws as bad as the weakest user's worst tenth.
_WORST, _LEAST_SHARE = 0.1, 0.025
_MOST_GROUPS = 4  # few groups, so that each has enough designs


class Group(NamedTuple):
    """Users who share their chains."""

    users: Array
    ladder: Ladder
    log_ber: float  #: a rough value of their part of the mean BER

    def log_odds_of_aiming(
        self, integrand: Integrand, log_boost: Array, states: Evaluated
    ) -> Array:
        """Return the log odds that divide a state's errors between aimed draws and chains, by how
        densely each samples there (the balance heuristic). So no aimed draw has a huge weight."""
        rungs: float = len(self.ladder.betas) + 1
        if has_ceiling(integrand.experiment.system):
            # The hardware can hide a fade until it is deep. The ladder is then short because the
            # chains see no slope, and not because they have little to climb.
            rungs = max(rungs, -self.log_ber)
        cost = _DESIGNS_PER_IDEAL_DRAW * rungs**2
        log_boost_of_chains = states.log_ber(self.users) - self.log_ber - math.log(cost)
        return log_boost - log_boost_of_chains


class Tuning(NamedTuple):
    """The settings of all replicas of one precoder at one point."""

    groups: list[Group]
    share_aimed: float
    quantiles: Array | None = None  #: of the known fades, unless their depths have a closed form
    shares: Array | None = None  #: of those fades among the aimed draws of an outage

    @property
    def log_ber(self) -> float:
        return float(logsumexp([group.log_ber for group in self.groups]))

    def proposal(self, integrand: Integrand) -> Proposal | ResampledProposal:
        if self.quantiles is None:
            return Proposal(integrand.experiment, deepest=math.exp(self.log_ber))
        return ResampledProposal(integrand, math.exp(self.log_ber), self.quantiles, self.shares)

    def divided(self, designs: int) -> Array:
        """Divide designs among the groups: half by errors, half equally in case those are wrong."""
        shares = (softmax([group.log_ber for group in self.groups]) + 1 / len(self.groups)) / 2
        return np.diff(np.round(designs * shares.cumsum()).astype(int), prepend=0)

    def as_tally(self) -> Tally:
        entries: dict[str, object] = {"log_ber": self.log_ber, "share_aimed": self.share_aimed}
        entries |= {"quantiles": self.quantiles, "shares": self.shares}
        for index, (users, ladder, log_ber) in enumerate(self.groups):
            named = {"users": users, **ladder._asdict(), "log_ber": log_ber}
            entries |= {f"{name}_{index}": value for name, value in named.items()}
        return {TUNED + name: np.array(x) for name, x in entries.items() if x is not None}

    @classmethod
    def stored_in(cls, tally: Tally) -> "Tuning":
        entries = {name.removeprefix(TUNED): values for name, values in tally.items()}
        groups = [
            Group(
                users=entries[f"users_{index}"].astype(int),
                ladder=Ladder(entries[f"betas_{index}"], entries[f"steps_{index}"]),
                log_ber=float(entries[f"log_ber_{index}"]),
            )
            for index in range(sum(name.startswith("users_") for name in entries))
        ]
        share_aimed = float(entries["share_aimed"])
        return cls(groups, share_aimed, entries.get("quantiles"), entries.get("shares"))


def tuning_tally(point: OperatingPoint, draws: Draws) -> Tally:
    """Tune the sampler, and return a tally with the settings that the replicas will get."""
    designs = len(draws.numbers)
    tuning, independent = tune(Integrand(point), designs, draws.generator("sampler"))
    tally = {TUNED + "independent": np.array([independent.sum(), len(independent)])}
    return tally | {SAMPLER_DRAWS: np.array(designs)} | tuning.as_tally()


def tune(integrand: Integrand, designs: int, rng: np.random.Generator) -> tuple[Tuning, Array]:
    """Return a tuning from exactly so many designs, and each independent draw's weighted BER."""
    ordinary = integrand(integrand.ordinary(rng, designs * 15 // 100))
    by_group, left = users_that_fade_alike(ordinary.log_bers), designs - len(ordinary.x)
    groups, samples, each = list[Group](), [], designs * 60 // 100 // len(by_group)
    for users in by_group:
        log_least = max((group.log_ber for group in groups), default=-math.inf) + _LOG_NEGLIGIBLE
        ladder, sample, spent = explore(integrand, users, ordinary, each, log_least, rng)
        groups.append(Group(users, ladder, max(float(logsumexp(sample.log_weights)), log_least)))
        samples.append(sample)
        left -= spent

    # Where there are closed forms, resampling would make a BER sweep 1.2 to 1.8 times as slow.
    experiment = integrand.experiment
    sends_bits, fades = experiment.metric.sends_bits, known_fades(experiment)
    are_plain = not any(fade.direct or fade.either_hop for fade in fades)
    has_closed_forms = sends_bits and experiment.source.is_white_rayleigh and are_plain
    quantiles = None if has_closed_forms else trial(integrand, rng)
    shares = None if sends_bits else np.full(len(fades), 1 / len(fades))
    proposal = Tuning(groups, _LEAST_AIMED, quantiles, shares).proposal(integrand)
    x, log_factor = proposal.draw(integrand, left, rng)
    aimed, log_weight = integrand(x), log_factor - proposal.log_boost(x)
    for index, group in enumerate(groups):
        # They may show a fade that the chains have lost. One lucky draw does not.
        log_weights = np.sort(aimed.log_ber(group.users) + log_weight - math.log(left))[:-1]
        groups[index] = group._replace(log_ber=max(group.log_ber, logsumexp(log_weights)))
    if shares is not None and isinstance(proposal, ResampledProposal):
        shares = proposal.shares_for(x, aimed.log_ber() + log_weight)

    tuning = Tuning(groups, _LEAST_AIMED, quantiles, shares)
    proposal, left_to_chains = tuning.proposal(integrand), 0.0
    for group, (states, log_weights) in zip(groups, samples, strict=True):
        log_odds = group.log_odds_of_aiming(integrand, proposal.log_boost(states.x), states)
        left_to_chains += np.exp(log_weights - tuning.log_ber) @ expit(-log_odds)
    share_aimed = _MOST_AIMED - left_to_chains * (_MOST_AIMED - _LEAST_AIMED)
    independent = np.r_[integrand.weighed(ordinary), integrand.weighed(aimed, log_weight)]
    return tuning._replace(share_aimed=share_aimed), independent


def users_that_fade_alike(log_bers: Array) -> list[Array]:
    """Return groups of users, the weakest first, from the log BERs [B, U] of ordinary draws.

    Chains begin in the most common fades, so they lose a strong user's rare ones, even if those
    make nearly all the errors further down. Such users therefore get chains of their own.
    """
    left, groups = np.arange(log_bers.shape[1]), list[Array]()
    while len(left) and len(groups) < _MOST_GROUPS - 1:
        bad = np.quantile(log_bers[:, left], 1 - _WORST, axis=0).max()
        joins = (log_bers[:, left] >= bad).mean(0) >= _LEAST_SHARE
        groups.append(left[joins])
        left = left[~joins]
    return [*groups, left] if len(left) else groups
