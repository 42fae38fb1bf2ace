"""Baselines that null or suppress the interference between pairs."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...common import Array, adjoint, checks, energy, put, ratio, take, triangle
from ...model import ChannelState, derived, equal_powers, relay_of, routing_of
from ...system import System
from ..base import Draft, Precoder, option
from ..formulation import for_diagonal, least_peak, unshifted
from ..formulation.links import Links, dominant_links, make_links, top_direction, whitened
from ..objective import State, evaluate

#: Directions weaker than this share of the strongest are taken as absent. It is above the
#: rounding error of complex64, so that both precisions see the same rank.
_RANK_TOL = 1e-6
_GRAM_RANK_TOL = 1e-11  # the rank tolerance for a Gram matrix, whose values are squares
_BALANCING_STEPS = 30
_STRONGEST_LOADING = 1e4  # far above any load's weight, and far below a constraint's
_UNSERVED = 1e-30  # an SINR below this is rounding error
#: The weight on an atom of unit length, which makes its target a constraint to about 1e-14.
_AS_CONSTRAINT = 1e7


def _left_inverse(channels: Array) -> Array:
    """Return the pseudo-inverse, with a rank that does not depend on the columns' lengths."""
    scale = _to_unit_columns(channels)
    return scale.mT * np.linalg.pinv(channels * scale, rcond=_RANK_TOL)


def _to_unit_columns(matrices: Array) -> Array:
    """Return the factors [..., 1, n] that give each column unit length, unless it is zero."""
    return ratio(1, np.sqrt(energy(matrices.mT)))[..., None, :]


def _rank(matrices: Array) -> Array:
    """Return the ranks [..., 1], in which a weak column counts as much as a strong one."""
    values = np.linalg.svd(matrices * _to_unit_columns(matrices), compute_uv=False)
    return (values > _RANK_TOL * values[..., :1]).sum(-1, keepdims=True)


def _balanced(
    system: System, hops: ChannelState, u: Array, build: Callable[[Array], Array], groups: Array
) -> State:
    """Search for the gains, one per group of users, that give the best least SINR.
    ``build`` turns gains into relay matrices."""
    gains = np.ones((len(hops), len(groups)))
    best = state = evaluate(system, hops, build(gains), u)
    for _ in range(_BALANCING_STEPS):
        weakest = state.sinr[:, groups].min(-1)
        gains = gains * np.sqrt(ratio(_least_served(state.sinr)[:, None], weakest))
        gains = ratio(gains, gains.max(1, keepdims=True))
        state = evaluate(system, hops, build(gains), u)
        _keep_better(best, state)
    return best


def _least_served(sinr: Array) -> Array:
    return np.where(sinr > _UNSERVED, sinr, sinr.max(-1, keepdims=True)).min(-1)


def _keep_better(best: State, trial: State) -> None:
    """Copy into ``best`` the trials that serve more users, or as many and the weakest better."""
    more = (trial.sinr > _UNSERVED).sum(-1) - (best.sinr > _UNSERVED).sum(-1)
    better = (more > 0) | (more == 0) & (_least_served(trial.sinr) > _least_served(best.sinr))
    put(best, better, take(trial, better))


def _spread_over_antennas(
    system: System, links: Links, a: Array, echoes: tuple[Array, Array] | None = None
) -> Array:
    """Add to ``a`` what no receiver hears, such that the highest load of any limit is least. Under
    a total limit, return ``a``.

    ``echoes`` frees more. It holds decoded streams [E] and filters [B, E, M] on the relay's input,
    and each of those streams may get any multiple of its filter's output too.
    """
    draws, m, size = links.down.shape
    if np.size(system.relay_power) == 1 or (m <= size and not echoes):
        return a
    amplitudes = np.sqrt(system.relay_power)[:, None]
    streams, filters = echoes or (np.empty(0, int), a[:, :0])
    lengths = np.sqrt(energy((amplitudes * links.down).mT))
    down = links.down * ratio(_AS_CONSTRAINT, lengths)[:, None]
    heard, picks = down.mT @ a, np.eye(size)[streams]
    # The powers of any mixes of these outputs are those of the same mixes of a triangle's columns.
    outputs = np.concatenate([heard, filters], 1)
    root = triangle(np.concatenate([outputs @ links.up, outputs @ links.noise.root], -1).mT)
    fit = unshifted(amplitudes * down, root[..., :size])._replace(
        shifts=root[..., size:].mT[..., None] * picks[:, None],
        shift_cost=np.zeros((draws, len(streams), len(streams))),
        shift_slope=np.zeros((draws, len(streams))),
    )
    found = least_peak(system, fit)
    return amplitudes * found.inverse.mT @ (heard + picks.T @ (found.z[..., None] * filters))


class ZeroForcing(Precoder):
    """``A = (H^T)^+ Pi D^(-1/2) H^+``, after Joung and Sayed (2010).

    Under separate limits, the inverse of ``H^T`` is the one with the least load on any antenna.
    """

    name = "zf"
    needs = "one relay with M >= 2K, an antenna per stream"

    def _serves(self, system: System) -> bool:
        return not relay_of(system).is_diagonal and system.num_relay_ant >= routing_of(system).size

    def _inverses(self, links: Links) -> tuple[Array, Array]:
        """Return the inverses of the downlink [B, M, S] and of the uplink [B, S, M]."""
        send = np.swapaxes(_left_inverse(links.down * links.gain[:, None]), 1, 2)
        return send, _left_inverse(links.up)

    def _draft(self, system: System, hops: ChannelState) -> Draft:
        u, links = dominant_links(system, hops)
        send, listen = self._inverses(links)
        a = send @ listen[:, routing_of(system).sources]
        return Draft(_spread_over_antennas(system, links, a), u)


@dataclass(frozen=True, eq=False, kw_only=True)
class ZFNetworkCoding(ZeroForcing):
    """``A = (H^T)^+ G (Pi + B) H^+``, after Wang, Liew and Guo (2012).

    Users cancel their own signal, so those entries of ``B`` (for pairs, its diagonal) are free, and
    minimise the relay's power, or the highest load of separate limits. The diagonal ``G`` balances
    the SINRs; with ``balance=False`` it is the identity.
    """

    name = "zfnc"
    balance: bool = option(True, checks.flag)

    def _draft(self, system: System, hops: ChannelState) -> Draft:
        u, links = dominant_links(system, hops)
        send, listen = self._inverses(links)
        size, swap = routing_of(system).size, routing_of(system).wanted
        free_rows, free_columns = np.nonzero(routing_of(system).cancelled)
        # With W = G (Pi + B), the relay's power is tr(cost W covariance W^H).
        sources = np.concatenate([listen @ links.up, listen @ derived.relay_noise_root(system)], -1)
        cost, covariance = adjoint(send) @ send, sources @ adjoint(sources)
        normal = cost[:, free_rows[:, None], free_rows]
        normal *= covariance[:, free_columns[:, None], free_columns].conj()
        scale = ratio(1, np.sqrt(np.einsum("bii->bi", normal).real))
        scale = scale[..., None] * scale[:, None]
        inverse = scale * np.linalg.pinv(scale * normal, rcond=_GRAM_RANK_TOL, hermitian=True)
        phases = np.ones((len(hops), size), complex)

        def build(gains: Array) -> Array:
            w = (gains * phases)[..., None] * swap
            slope = (cost @ w @ covariance)[:, free_rows, free_columns]
            w[:, free_rows, free_columns] = -(inverse @ slope[..., None])[..., 0]
            if self.balance:  # turn each row to where it costs least, for the next call
                rows = w * phases.conj()[..., None]
                coupling = cost * (rows @ covariance @ adjoint(rows)).conj() * (1 - np.eye(size))
                for i in range(size):
                    pull = (coupling[:, i] * phases).sum(-1)
                    phases[:, i] = np.where(pull != 0, -np.exp(1j * np.angle(pull)), phases[:, i])
            return send @ w @ listen

        if self.balance:
            a = _balanced(system, hops, u, build, np.arange(size)[:, None]).a
        else:
            a = build(np.ones((len(hops), size), complex))
        echoes = free_rows, listen[:, free_columns]
        return Draft(_spread_over_antennas(system, links, a, echoes), u)


class ProBaSeMO(Precoder):
    """``A = sum_k T_k S_k R_k`` over the pairs, after Zhang, Roemer and Haardt (2012).

    ``R_k`` and ``T_k`` suppress the other pairs by regularised block diagonalisation, and ``S_k``
    maximises the summed squared gains of the pair's two links (ANOMAX). The ``S_k`` have equal
    norms, or else give the pairs equal shares of the power if that has the higher sum rate.
    """

    name = "probasemo"
    needs = "one relay, and two-way pairs"

    def _serves(self, system: System) -> bool:
        return not relay_of(system).is_diagonal and bool(routing_of(system).pairs)

    def _draft(self, system: System, hops: ChannelState) -> Draft:
        u, links = dominant_links(system, hops)
        loading = (links.gain**2).sum(1)[:, None, None] / derived.total_relay_power(system)
        down = (links.down * links.gain[:, None]).conj() * ratio(1, np.sqrt(loading))
        up, both = whitened(system, links.up), 0
        for pair in routing_of(system).pairs:
            send, send_gram = _suppress(down, pair)
            listen, listen_gram = _suppress(up, pair[::-1])
            # S_k is a mix of the two links' matched filters: the top eigenvector of their Gram.
            values, vectors = np.linalg.eigh(send_gram * listen_gram.conj())
            mix = vectors[..., -1] * ratio(1, np.sqrt(np.maximum(values[:, -1:], 0)))
            mix *= np.exp(-1j * np.angle(mix.sum(1, keepdims=True)))
            send, listen = send * mix[:, None], adjoint(listen)
            power = energy(send @ np.concatenate([listen @ up, listen], -1)).sum(1)
            gains = np.stack([np.ones(len(hops)), ratio(1, np.sqrt(power))])
            both = both + gains[..., None, None] * (send @ listen)
        unit, shared = (
            evaluate(system, hops, _spread_over_antennas(system, links, a), u)
            for a in both @ derived.relay_whitener(system)
        )
        is_better = np.log1p(shared.sinr).sum(1) > np.log1p(unit.sinr).sum(1)
        return Draft(np.where(is_better[:, None, None], shared.a, unit.a), u)


def _suppress(channels: Array, pair: list[int]) -> tuple[Array, Array]:
    """Return (I + others others^H)^-1 times the pair's channels, and its Gram matrix with them."""
    own, others = channels[..., pair], np.delete(channels, pair, axis=-1)
    span, values, _ = np.linalg.svd(others, full_matrices=False)
    inside = adjoint(span) @ own
    filtered = (own - span @ inside) + span @ (inside / (1 + values[..., None] ** 2))
    return filtered, adjoint(own) @ filtered


class ZFDistributed(Precoder):
    """Unit gain between partners and none between pairs, at the least power, after Wang, Chen,
    Yin, Feng and Molisch (2011).

    For pairs, exact nulling takes more than 2K(K - 1) relays. With fewer, the nulls are diagonally
    loaded with the users' noise. The partners' gains are fitted by least squares where they must
    be. Under separate limits, the highest load takes the place of the power.
    """

    name = "zfdbf"
    needs = "distributed relays"

    def _serves(self, system: System) -> bool:
        return relay_of(system).is_diagonal

    def _draft(self, system: System, hops: ChannelState) -> Draft:
        u, links = dominant_links(system, hops)
        relay, m, routing = for_diagonal(system, links), system.num_relay_ant, routing_of(system)
        signals, _, trailing = np.split(relay.problem.atoms, [routing.size, routing.size + m], -1)
        leaks = trailing[..., : np.count_nonzero(routing.interfering)]
        padded = np.concatenate([leaks, np.zeros((len(hops), m, m))], -1)  # to get all M directions
        span, values, _ = np.linalg.svd(padded, full_matrices=False)
        free = np.arange(m) >= _rank(padded)
        can_null = free[:, -1:]
        passed = np.where(can_null, free, (1 + values**2 / routing.size) ** -0.5)
        basis = span * passed[:, None]
        wanted = ratio(np.sqrt(equal_powers(system)[routing.sources]), links.gain)
        x = wanted[:, None] @ _left_inverse(adjoint(basis) @ signals) @ adjoint(basis)
        if np.size(system.relay_power) > 1:
            nulled, loaded = leaks * can_null[..., None], leaks * ~can_null[..., None]
            kept = np.concatenate([signals, nulled], -1)
            x = _with_least_peak(system, x, kept, loaded / np.sqrt(routing.size))
        return Draft(relay.matrix(x), u)


def _with_least_peak(system: System, x: Array, kept: Array, loaded: Array) -> Array:
    """Return the row with the same gains ``x @ kept``, and the least sum of its highest load and
    the squares of its gains through ``loaded``."""
    span = np.linalg.svd(kept * _to_unit_columns(kept), full_matrices=False)[0]
    span = _AS_CONSTRAINT * span * (np.arange(span.shape[2]) < _rank(kept))[:, None]
    loaded = loaded / np.abs(loaded / _STRONGEST_LOADING).max((1, 2), initial=1, keepdims=True)
    targets = np.concatenate([x @ span, np.zeros_like(loaded[:, :1])], -1)
    return least_peak(system, unshifted(np.concatenate([span, loaded], -1), targets)).x


class InterferenceAlignment(Precoder):
    """Partners' beams arrive along one direction, and the relay zero-forces between the pairs,
    after Ganesan, Weber and Klein (2011).

    Alignment takes fewer than 2N relay dimensions, so the relay keeps its strongest ones. Every
    number of them from K up is tried, with balanced gains, and the best least SINR wins.
    """

    name = "interference-alignment"
    needs = "one relay with M >= K and 2N > K, two-way pairs, and reciprocity"
    needs_reciprocity = True

    def _serves(self, system: System) -> bool:
        (m, _, n), pairs = system.channel_shape, len(routing_of(system).pairs)
        return not relay_of(system).is_diagonal and 0 < pairs <= min(m, 2 * n - 1)

    def _draft(self, system: System, hops: ChannelState) -> Draft:
        m, _, n = system.channel_shape
        span = np.linalg.svd(hops.up.reshape(len(hops), m, -1), full_matrices=False)[0]
        best, *others = (
            self._aligned(system, hops, span[..., :rank])
            for rank in range(len(routing_of(system).pairs), min(m, 2 * n - 1) + 1)
        )
        for other in others:
            _keep_better(best, other)
        return Draft(best.a, best.u)

    def _aligned(self, system: System, hops: ChannelState, span: Array) -> State:
        order = np.ravel(routing_of(system).pairs)
        h = hops.up.take(order, axis=2)  # pair by pair
        draws, m, users, n = h.shape
        seen = (adjoint(span) @ h.reshape(draws, m, -1)).reshape(draws, -1, users // 2, 2 * n)
        pairs = np.swapaxes(seen, 1, 2)  # [B, K, rank, 2N]
        rows = np.linalg.svd(pairs)[2] * (np.arange(2 * n) >= _rank(pairs))[..., None]
        null = adjoint(rows) @ rows
        beams = (null @ top_direction(pairs[..., :n] @ null[..., :n, :])[..., None])[..., 0]
        u = beams.reshape(draws, users, n) * h.any(1)
        u = u * np.sqrt(ratio(derived.user_powers(system)[order], energy(u)))[..., None]
        directions = np.swapaxes((pairs[..., :n] @ u[:, ::2, :, None])[..., 0], 1, 2)
        listen = _left_inverse(directions * _to_unit_columns(directions)) @ adjoint(span)
        send = np.swapaxes(listen, 1, 2)
        u, partners = u.take(np.argsort(order), axis=1), order.reshape(-1, 2)
        best = _balanced(system, hops, u, lambda gains: (send * gains[:, None]) @ listen, partners)
        if np.size(system.relay_power) == 1:
            return best
        links = make_links(system, hops, u, best.v)
        return evaluate(system, hops, _spread_over_antennas(system, links, best.a), u)


PRECODERS = (ZeroForcing, ZFNetworkCoding, ProBaSeMO, ZFDistributed, InterferenceAlignment)
