"""The cut-set bound of two equal slots.

A cut is a set of users with at most one of each pair. What they send must pass both slots: from
them to the relay, and from the relay to their partners, who may be taken to cooperate.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from ..common.arrays import Array
from ..model import derived
from ..model.hops import Hops
from ..model.reception import TWO_SLOTS
from ..model.routing import routing_of
from ..model.signal_model import noise_amplitude
from ..precoders.formulation.links import whitened
from ..system import System
from .base import Outcome, Scheme
from .rate_region import water_filling

_MOST_PAIRS_IN_FULL = 5  # more pairs have too many cuts; fewer cuts still give a bound
_MOST_MODES = 8  # with more, the SINR that stands for a rate can overflow


@dataclass(frozen=True, eq=False)
class CutSet(Scheme):
    """An upper bound on the rates of any relaying scheme with two equal slots; no BER."""

    name = "cut-set"
    needs = f"two-way pairs, and at most {_MOST_MODES} antennas at the relay or at each user"
    takes_evm = True  # it holds for any hardware

    def _serves(self, system: System) -> bool:
        return min(system.num_relay_ant, system.num_user_ant) <= _MOST_MODES

    def remark(self, system: System) -> str:
        return "each column is a bound of its own, for ideal hardware"

    def why_not_sampled(self, system: System) -> str:
        return "whose outage_any the sampler cannot bound" * (routing_of(system).size > 2)

    def why_no_outage(self, system: System) -> str:
        return (
            "which bounds a user's whole rate, not each stream's" * routing_of(system).has_several
        )

    def __call__(self, system: System, hops: Hops, no: Array, weights: Array) -> Outcome:
        hops, routing = hops.in_units_of(noise_amplitude(system, hops, no)), routing_of(system)
        partners = np.empty(system.num_users, int)
        partners[routing.receivers] = routing.senders[routing.sources]
        cuts = _cuts(partners)  # [C, U]: the users who receive
        limits = np.stack([_limit(system, hops, partners[cut], cut) for cut in cuts], 1)

        # The bound is on each user's whole rate. Its streams share that equally, or, in the sum,
        # the one with the largest weight has it all.
        streams = np.bincount(routing.receivers)
        of_users = np.array([weights[routing.receivers == u].max() for u in range(len(streams))])
        alone = limits[:, : len(streams)] / streams
        together = (limits / (cuts @ streams)).min(1)
        best_sum = _best_sum(cuts, limits, of_users) / np.log(2) / TWO_SLOTS
        sinr, power = np.expm1(alone[:, routing.receivers]), derived.total_relay_power(system)
        return Outcome.unproven(sinr, power, best_sum, common_sinr=np.expm1(together))


def _cuts(partners: Array) -> Array:
    """Return the cuts as a mask [C, U]. The first are the single users, in order."""
    users = np.arange(len(partners))
    first = users < partners
    largest = len(users) // 2 if len(users) <= 2 * _MOST_PAIRS_IN_FULL else 2
    sets = (s for size in range(1, largest + 1) for s in itertools.combinations(users, size))
    masks = [mask for s in sets if not ((mask := np.isin(users, s)) & mask[partners]).any()]
    return np.array(masks + [first, ~first] * (largest < len(users) // 2))


def _limit(system: System, hops: Hops, senders: Array, receivers: Array) -> Array:
    """Return the most nats [B] that one use of each slot carries across a cut."""
    (draws, m, _, _), powers = hops.up.shape, derived.user_powers(system)[senders]
    up = whitened(system, (hops.up[:, :, senders] * np.sqrt(powers)[:, None]).reshape(draws, m, -1))
    gains = np.linalg.svd(up, compute_uv=False) ** 2
    # Each sender has a covariance of trace 1 here. So they have no more together than their number,
    # and none has more than 1 in any direction.
    first = np.minimum(_capacity(gains, len(senders)), np.log1p(gains).sum(1))
    down = derived.user_whiteners(system) @ np.moveaxis(hops.down, 1, -1)
    gains = np.linalg.svd(down[:, receivers].reshape(draws, -1, m), compute_uv=False) ** 2
    return np.minimum(first, _capacity(gains, derived.total_relay_power(system)))


def _capacity(gains: Array, power: float) -> Array:
    return np.log1p(gains * water_filling(gains, power)).sum(1)


def _best_sum(cuts: Array, limits: Array, weights: Array) -> Array:
    """Return the largest weighted sum [B] of the users' rates within the limits [B, C]. The draws'
    linear programs are solved as one."""
    from scipy import optimize, sparse  # slow to import

    if len(cuts) == len(weights):  # one pair
        return limits @ weights
    scale = np.maximum(limits.max(1, keepdims=True), 1e-300)  # the solver's tolerance is absolute
    matrix = sparse.kron(sparse.eye(len(limits)), cuts.astype(float), "csr")
    gains = np.tile(weights / weights.max(), len(limits))
    solved = optimize.linprog(-gains, matrix, (limits / scale).ravel(), method="highs-ds")
    if not solved.success:
        raise ArithmeticError(f"the linear program of the cut-set bound failed: {solved.message}")
    return (solved.x.reshape(len(limits), -1) * scale) @ weights
