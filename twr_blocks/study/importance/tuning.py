"""The run before a point's replicas. It only chooses their settings: a replica that adapted to its
own draws would be biased by about as much as its relative variance."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logsumexp

from ...arrays import Array
from ...results.tally import OF_TUNING, Tally
from .aiming import Aim
from .chains import Ladder, explore
from .integrand import Integrand

#: The share of a replica's designs that are aimed, where the known fades make none of the errors
#: and where they make all. The chains always go on looking for others.
_LEAST_AIMED, _MOST_AIMED = 0.1, 0.5
#: Chains need about this many designs, times their rungs squared, to be worth one ideal draw.
_DESIGNS_PER_IDEAL_DRAW = 10


class Tuning(NamedTuple):
    """The settings of all replicas of one precoder at one point."""

    ladder: Ladder
    log_ber: float  #: a rough value of the result
    share_aimed: float

    def aim(self, integrand: Integrand) -> Aim:
        return Aim(integrand.plan, deepest=math.exp(self.log_ber))

    def log_odds_of_aiming(self, log_boost: Array, log_ber: Array) -> Array:
        """How a state's errors are divided between aimed draws and chains: by how densely each
        samples there (the balance heuristic). So no aimed draw can have a huge weight."""
        cost = _DESIGNS_PER_IDEAL_DRAW * (len(self.ladder.betas) + 1) ** 2
        log_boost_of_chains = log_ber - self.log_ber - math.log(cost)
        return log_boost - log_boost_of_chains

    def as_tally(self) -> Tally:
        entries = {
            "betas": self.ladder.betas,
            "steps": self.ladder.steps,
            "log_ber": self.log_ber,
            "share_aimed": self.share_aimed,
        }
        return {OF_TUNING + name: np.array(value) for name, value in entries.items()}

    @classmethod
    def stored_in(cls, tally: Tally) -> "Tuning":
        entries = {name.removeprefix(OF_TUNING): values for name, values in tally.items()}
        ladder = Ladder(entries["betas"], entries["steps"])
        return cls(ladder, float(entries["log_ber"]), float(entries["share_aimed"]))


def tune(integrand: Integrand, designs: int, rng: np.random.Generator) -> Tuning:
    """Makes exactly so many designs."""
    reserved = designs // 4
    ladder, climbed, left = explore(integrand, designs - reserved, rng)
    found = climbed.sample
    tuning = Tuning(ladder, float(logsumexp(found.log_weights)), _LEAST_AIMED)

    aim, count = tuning.aim(integrand), reserved + left
    aimed = integrand(aim.aimed(integrand.ordinary(rng, count), rng))
    log_weights = aimed.log_ber - aim.log_boost(aimed.x) - math.log(count)
    # They may show a fade that the chains have lost. One lucky draw does not.
    tuning = tuning._replace(log_ber=max(tuning.log_ber, logsumexp(np.sort(log_weights)[:-1])))

    log_boost = tuning.aim(integrand).log_boost(found.states.x)
    left_to_chains = expit(-tuning.log_odds_of_aiming(log_boost, found.states.log_ber))
    share_unknown = np.exp(found.log_weights - tuning.log_ber) @ left_to_chains
    return tuning._replace(share_aimed=_MOST_AIMED - share_unknown * (_MOST_AIMED - _LEAST_AIMED))
