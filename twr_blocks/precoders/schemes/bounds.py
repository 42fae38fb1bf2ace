"""The schemes that have a rate but no link: nested lattice codes, and the cut-set bound.

A cut is a set of users with at most one of each pair. What they get must pass both slots: from
their partners to the relay, and from the relay to them, who may be taken to cooperate. A direct
path adds to both, and the partners may use it in the second slot too.
"""

import itertools

import numpy as np

from ...common import ArgumentError, Array, energy, ratio, triangle
from ...model import CSI, TWO_SLOTS, ChannelState, derived, routing_of
from ...system import PER_DRAW, System
from ..formulation import whitened
from .base import Scheme, SchemeDesign, water_filling

#: The most pairs for which all cuts are kept, and those of two users. Fewer still give a bound.
_MOST_PAIRS_IN_FULL, _MOST_PAIRS_BY_TWOS = 5, 32
_MOST_MODES = 8  # with more, the SINR that stands for a rate can overflow
_MOST_RANK = 256  # the time of a cut grows as the square of this


class Lattice(Scheme):
    """The rate of nested lattice codes in two slots, after Nam, Chung and Lee; no BER."""

    name = "lattice"
    needs = "one two-way pair and one relay antenna, for which its formula holds"
    takes_imperfect_csi = False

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
    needs = f"pairs, min(M, N) of at most {_MOST_MODES}, and min(M, K N) of {_MOST_RANK}"
    takes_evm = True  # it holds for any hardware

    def _serves(self, system: System) -> bool:
        m, users, n = system.channel_shape
        is_small = min(m, n) <= _MOST_MODES and min(m, users // 2 * n) <= _MOST_RANK
        return super()._serves(system) and is_small

    def numbers_per_draw(self, system: System) -> int:
        m, users, n = system.channel_shape
        return users ** (2 if users <= 2 * _MOST_PAIRS_BY_TWOS else 1) * n * max(m, 64)

    def remark(self, system: System) -> str:
        return "each column is a bound of its own, for ideal hardware and perfect CSI"

    def check(self, system: System) -> None:
        super().check(system)
        if system.power_limit != PER_DRAW:
            expected = f"{PER_DRAW} beside {self.name}, which bounds no relay that saves up power"
            raise ArgumentError("power_limit", expected, system.power_limit)

    def __call__(self, system: System, csi: CSI, no: Array, weights: Array) -> SchemeDesign:
        return super().__call__(system, CSI.perfect(csi.true), no, weights)

    def why_not_sampled(self, system: System) -> str:
        return "whose outage_any the sampler cannot bound" if routing_of(system).size > 2 else ""

    def why_no_outage(self, system: System) -> str:
        reason = "which bounds a user's whole rate, not each stream's"
        return reason if routing_of(system).has_several else ""

    def _design(self, system: System, hops: ChannelState, weights: Array) -> SchemeDesign:
        routing = routing_of(system)
        users, firsts, streams = np.unique(routing.receivers, return_index=True, return_counts=True)
        partners = routing.senders[routing.sources[firsts]]
        up, down = _in_white_noise(system, hops)
        cuts = _cuts(users, partners)
        limits = np.hstack(
            [_limits(system, hops, up, down, users[cut], partners[cut]) for cut in cuts]
        )

        # The bound is on each user's whole rate. Its streams share that equally, or, in the sum,
        # the one with the largest weight has it all.
        user_weights = np.maximum.reduceat(weights, firsts)
        alone = limits[:, : len(users)] / streams
        together = (limits / np.concatenate([streams[cut].sum(1) for cut in cuts])).min(1)
        best_sum = TWO_SLOTS.rate_of_nats(_best_sum(cuts, limits, user_weights))
        sinr, power = np.expm1(alone.repeat(streams, 1)), derived.total_relay_power(system)
        return SchemeDesign.unproven(sinr, power, best_sum, common_sinr=np.expm1(together))


def _cuts(users: Array, partners: Array) -> list[Array]:
    """Return places among these users who receive, as one array [C, size] for the cuts of each
    size. The first are the single users, in order."""
    places, pairs = np.arange(len(users)), len(np.union1d(users, partners)) // 2
    largest = pairs if pairs <= _MOST_PAIRS_IN_FULL else 2 if pairs <= _MOST_PAIRS_BY_TWOS else 1
    cuts = []
    for size in range(1, largest + 1):
        sets = np.array(list(itertools.combinations(places, size)))
        cuts.append(sets[(users[sets][:, :, None] != partners[sets][:, None]).all((1, 2))])
    directions = (
        [places[users < partners], places[users > partners]] if len(users) > pairs else [places]
    )
    return cuts + [np.array(directions)] * (largest < pairs)


def _in_white_noise(system: System, hops: ChannelState) -> list[Array]:
    """Return the uplink at the users' powers and the downlink, each as [B, U, N, rank]. The relay's
    antennas are reduced to the span of the channels, which keeps all singular values."""
    draws, m, users, n = hops.up.shape
    up = hops.up * np.sqrt(derived.user_powers(system))[:, None]
    down = (derived.user_whiteners(system) @ hops.down[..., None]).reshape(draws, m, -1)
    both = whitened(system, up.reshape(draws, m, -1)), down
    return [(triangle(h) if m > users * n else h).mT.reshape(draws, users, n, -1) for h in both]


def _limits(
    system: System, hops: ChannelState, up: Array, down: Array, users: Array, partners: Array
) -> Array:
    """Return the most nats [B, C] that one use of each slot carries to the ``users`` [C, size] of
    some cuts. ``up`` and ``down`` are from :func:`_in_white_noise`."""
    (cuts, size), draws, n = users.shape, len(hops), system.num_user_ant
    up, down = (h.reshape(draws, cuts, size * n, -1) for h in (up[:, partners], down[:, users]))
    power = derived.total_relay_power(system)
    if hops.direct is None:
        return np.minimum(_from_users(up, size), _capacity(_modes(down), power))
    direct = np.einsum("iab,dibjc->dijac", derived.user_whiteners(system), hops.direct)
    direct = direct * np.sqrt(derived.user_powers(system))[:, None, None]
    direct = direct[:, users[:, :, None], partners[:, None]]
    direct = direct.swapaxes(3, 4).reshape(draws, cuts, size * n, -1)
    if size * n == 1:
        return _for_one_stream(*(energy(h[:, :, 0]) for h in (up, np.sqrt(power) * down, direct)))
    from_partners = _from_users(np.concatenate([up, direct.mT], -1), size)
    to_users = _capacity(_modes(np.concatenate([np.sqrt(power) * down, direct], -1)), size + 1)
    return np.minimum(from_partners, to_users) + _from_users(direct, size)


def _for_one_stream(up: Array, down: Array, direct: Array) -> Array:
    """Return the limit for these SNRs, with the best correlation of what the source and the relay
    send in the second slot (Host-Madsen and Zhang, 2005). ``shared`` is it times sqrt(direct)."""
    alone, excess = 1 + direct, np.maximum(up - down, 0)
    root = np.sqrt(down + (1 + up / alone) * excess)
    shared = np.minimum(ratio(excess, np.sqrt(down) + root), np.sqrt(direct))
    from_source = np.log1p(up + direct) + np.log1p(direct - shared**2)
    to_user = np.log1p(direct) + np.log1p(direct + down + 2 * shared * np.sqrt(down))
    return np.minimum(from_source, to_user)


def _modes(channels: Array) -> Array:
    return np.linalg.svd(channels, compute_uv=False) ** 2


def _from_users(channels: Array, senders: int) -> Array:
    """Return a limit on what so many senders carry. Each has a covariance of trace 1 here. So they
    have no more together than their number, and none has more than 1 in any direction."""
    gains = _modes(channels)
    return np.minimum(_capacity(gains, senders), np.log1p(gains).sum(-1))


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
