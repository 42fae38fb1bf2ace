"""The schemes that have a rate but no link: nested lattice codes, and the cut-set bound.

A cut is a set of users with at most one of each pair. What they send must pass both slots: from
them to the relay, and from the relay to their partners, who may be taken to cooperate.
"""

import itertools

import numpy as np

from ...common import Array, energy, ratio, triangle
from ...model import TWO_SLOTS, ChannelState, derived, routing_of
from ...system import System
from ..formulation import whitened
from .base import Scheme, SchemeDesign, water_filling

#: The most pairs for which all cuts are kept, and those of two users. Fewer still give a bound.
_MOST_PAIRS_IN_FULL, _MOST_PAIRS_BY_TWOS = 5, 32
_MOST_MODES = 8  # with more, the SINR that stands for a rate can overflow
_MOST_RANK = 256  # the time of a cut grows as the square of this


class Lattice(Scheme):
    """The rate of nested lattice codes in two slots, after Nam, Chung and Lee; no BER."""

    name = "lattice"
    needs = "one pair and one relay antenna, for which its formula holds"

    def _serves(self, system: System) -> bool:
        return len(routing_of(system).exchanges) == system.num_relay_ant == 1

    def _design(self, system: System, hops: ChannelState, weights: Array) -> SchemeDesign:
        power, (up, down) = derived.total_relay_power(system), _in_white_noise(system, hops)
        # The SNRs [B, 2] of each user's hops. Its antennas act as one, by maximum-ratio beams.
        up, down = energy(up[..., 0]), power * energy(down[..., 0])
        at_relay = np.maximum(ratio(up, up.sum(1, keepdims=True)) + up - 1, 0)
        sinr = np.minimum(at_relay[:, routing_of(system).sources], down)
        return SchemeDesign.unproven(sinr, power, TWO_SLOTS.sum_rate(sinr, weights))


class CutSet(Scheme):
    """An upper bound on the rates of any relaying scheme with two equal slots; no BER."""

    name = "cut-set"
    needs = f"two-way pairs, min(M, N) of at most {_MOST_MODES}, and min(M, K N) of {_MOST_RANK}"
    takes_evm = True  # it holds for any hardware

    def _serves(self, system: System) -> bool:
        m, users, n = system.channel_shape
        is_small = min(m, n) <= _MOST_MODES and min(m, users // 2 * n) <= _MOST_RANK
        return super()._serves(system) and is_small

    def numbers_per_draw(self, system: System) -> int:
        m, users, n = system.channel_shape
        return users ** (2 if users <= 2 * _MOST_PAIRS_BY_TWOS else 1) * n * max(m, 64)

    def remark(self, system: System) -> str:
        return "each column is a bound of its own, for ideal hardware"

    def why_not_sampled(self, system: System) -> str:
        return "whose outage_any the sampler cannot bound" if routing_of(system).size > 2 else ""

    def why_no_outage(self, system: System) -> str:
        reason = "which bounds a user's whole rate, not each stream's"
        return reason if routing_of(system).has_several else ""

    def _design(self, system: System, hops: ChannelState, weights: Array) -> SchemeDesign:
        routing, partners = routing_of(system), np.empty(system.num_users, int)
        partners[routing.receivers] = routing.senders[routing.sources]
        up, down = _in_white_noise(system, hops)
        cuts = _cuts(partners)
        limits = np.hstack([_limits(system, up[:, partners[cut]], down[:, cut]) for cut in cuts])

        # The bound is on each user's whole rate. Its streams share that equally, or, in the sum,
        # the one with the largest weight has it all.
        streams = np.bincount(routing.receivers)
        user_weights = (weights * routing.user_mask).max(1)
        alone = limits[:, : len(streams)] / streams
        together = (limits / np.concatenate([streams[cut].sum(1) for cut in cuts])).min(1)
        best_sum = TWO_SLOTS.rate_of_nats(_best_sum(cuts, limits, user_weights))
        sinr, power = np.expm1(alone[:, routing.receivers]), derived.total_relay_power(system)
        return SchemeDesign.unproven(sinr, power, best_sum, common_sinr=np.expm1(together))


def _cuts(partners: Array) -> list[Array]:
    """Return the users who receive, as one array [C, size] for the cuts of each size. The first are
    the single users, in order."""
    users, pairs = np.arange(len(partners)), len(partners) // 2
    largest = pairs if pairs <= _MOST_PAIRS_IN_FULL else 2 if pairs <= _MOST_PAIRS_BY_TWOS else 1
    cuts = []
    for size in range(1, largest + 1):
        sets = np.array(list(itertools.combinations(users, size)))
        cuts.append(sets[(sets[:, :, None] != partners[sets][:, None]).all((1, 2))])
    directions = np.array([users[users < partners], users[users > partners]])
    return cuts + [directions] * (largest < pairs)


def _in_white_noise(system: System, hops: ChannelState) -> list[Array]:
    """Return the uplink at the users' powers and the downlink, each as [B, U, N, rank]. The relay's
    antennas are reduced to the span of the channels, which keeps all singular values."""
    draws, m, users, n = hops.up.shape
    up = hops.up * np.sqrt(derived.user_powers(system))[:, None]
    down = (derived.user_whiteners(system) @ hops.down[..., None]).reshape(draws, m, -1)
    both = whitened(system, up.reshape(draws, m, -1)), down
    return [(triangle(h) if m > users * n else h).mT.reshape(draws, users, n, -1) for h in both]


def _limits(system: System, up: Array, down: Array) -> Array:
    """Return the most nats [B, C] that one use of each slot carries across the cuts whose users
    have the channels [B, C, size, N, rank]."""
    draws, cuts, size, _, rank = up.shape
    up_gains, down_gains = (
        np.linalg.svd(h.reshape(draws, cuts, -1, rank), compute_uv=False) ** 2 for h in (up, down)
    )
    # Each sender has a covariance of trace 1 here. So they have no more together than their number,
    # and none has more than 1 in any direction.
    first = np.minimum(_capacity(up_gains, size), np.log1p(up_gains).sum(-1))
    return np.minimum(first, _capacity(down_gains, derived.total_relay_power(system)))


def _capacity(gains: Array, power: float) -> Array:
    return np.log1p(gains * water_filling(gains, power)).sum(-1)


def _best_sum(cuts: list[Array], limits: Array, weights: Array) -> Array:
    """Return the largest weighted sum [B] of the users' rates within the limits [B, C]. The draws'
    linear programs are solved as one."""
    from scipy import optimize, sparse  # slow to import

    if len(cuts) == 1:  # one pair
        return limits @ weights
    users = np.arange(len(weights))
    masks = np.concatenate([(cut[..., None] == users).any(1) for cut in cuts])
    scale = np.maximum(limits.max(1, keepdims=True), 1e-300)  # the solver's tolerance is absolute
    matrix = sparse.kron(sparse.eye(len(limits)), sparse.csr_array(masks), "csr")
    gains = np.tile(weights / weights.max(), len(limits))
    solved = optimize.linprog(-gains, matrix, (limits / scale).ravel(), method="highs-ds")
    if not solved.success:
        raise ArithmeticError(f"the linear program of the cut-set bound failed: {solved.message}")
    return (solved.x.reshape(len(limits), -1) * scale) @ weights
