"""The choice of the relay matrix, for fixed beams and combiners, as a solver's problem.

The compact form, which docs/explanation/solvers.md derives, holds the interference, the relay's
noise, the residual echo and the distortion. With any other disturbance, the same unknowns go into
the dense form. A term need not be a Kronecker product: the echo that CSI errors leave has A + A^T.
So there X is one row of D entries, and each stream's interference is a Hermitian form of its own.
Each term is linear in A, so its values on a basis of D matrices say all about it.
"""

from typing import Literal, NamedTuple

import numpy as np

from ...common import Array, adjoint, diagonal_matrix, energy, ratio, take, triangle
from ...model import channel_errors, derived, leaking_shares, relay_of, routing_of, sender_powers
from ...model.disturbances import Term, dense_causes, linear_terms
from ...model.signal_model import model_of
from ...solvers.problem import Problem, make_problem
from ...system import System
from .graded import STIFF, Roots, above_identity, compact_roots
from .links import Links, distortion_behind
from .taps import disturbing_mixes, left_of_symbols, tap_mixes

_DEPENDENT = 1e-14  # channels of unit length that leave less than this in a direction leave none
_Span = Literal["reduced", "complete"]  # the mode of a QR: the channels' span, or all directions


class RelayProblem(NamedTuple):
    """A solver's problem, and the map A = left X^H right. For distributed relays the map is A =
    diag(left X^H), and ``left`` holds only a diagonal. A dense problem has X in one row."""

    problem: Problem
    left: Array  #: [B, M, d]
    right: Array | None  #: [B, r, M]
    roots: Roots | None = None  #: what ``graded.parts`` needs beside the problem

    def matrix(self, x: Array) -> Array:
        if self.right is None:
            return diagonal_matrix(self.left * x[:, 0].conj())
        x = x.reshape(len(x), self.right.shape[1], self.left.shape[2])
        return (self.left @ adjoint(x)) @ self.right

    def pulled_back(self, gradient: Array) -> Array:
        """Convert a function's gradient in the relay matrix to its gradient in X."""
        if self.right is None:
            return (self.left * np.diagonal(gradient, axis1=1, axis2=2).conj())[:, None]
        return self.right @ adjoint(gradient) @ self.left

    def unknown(self, links: Links, a: Array) -> Array:
        """Return the unknowns X that do all that the relay matrices ``a`` do, at no more power."""
        if self.right is None:
            return (np.diagonal(a, axis1=1, axis2=2) / self.left).conj()[:, None]
        # With C the covariance at the relay, right C right^H = I; and left^H left is diagonal.
        back, root = adjoint(self.right), links.noise.root
        coloured = back if links.noise.whitener is None else root @ (adjoint(root) @ back)
        inverse = links.up @ (adjoint(links.up) @ back) + coloured
        return self.unknown_beams(a @ inverse)

    def unknown_beams(self, beams: Array) -> Array:
        """Return X for the beams [B, M, r] on which the relay sends its whitened inputs."""
        left = adjoint(self.left)
        x = adjoint((left / energy(left)[..., None]) @ beams)
        return x.reshape(len(x), self.problem.taps.shape[2], self.problem.atoms.shape[1])


def formulate(system: System, links: Links, *, with_total: bool = False) -> RelayProblem:
    """Return the problem under the system's limits. ``with_total`` puts the total power, over the
    sum of several limits, before those."""
    relay = (for_diagonal if relay_of(system).is_diagonal else _for_full_matrix)(system, links)
    if links.hops.err_var is not None or dense_causes(system):
        relay = _as_dense(system, links, relay)
    if not (with_total and np.size(system.relay_power) > 1):
        return relay
    streams, weights = relay.problem.size, relay.problem.weights
    shares = system.relay_power / derived.total_relay_power(system)
    weights = np.insert(weights, streams, (shares[:, None] * weights[:, streams:]).sum(1), axis=1)
    return relay._replace(problem=relay.problem._replace(weights=weights))


def holds_robust_optimum(system: System) -> bool:
    """Return whether a problem with CSI errors loses nothing by keeping to the channels' spans."""
    routing = routing_of(system)
    if not relay_of(system).has_spare_dimensions(routing.size):
        return True
    has_evm = np.any(system.relay_evm) or np.any(system.user_evm)
    is_isotropic = system.relay_noise_cov is None and not (np.ndim(system.relay_power) or has_evm)
    # An echo's errors have A + A^T, so A's transpose must keep to the same spans.
    has_equal_spans = routing.is_one_each and bool(sender_powers(system).all())
    return is_isotropic and (has_equal_spans or not routing.echoes)


def _limit_weights(system: System, atoms: Array, trailing: int = 0) -> Array:
    """Return weights that give each ratio its own of these atoms, and each limit its columns."""
    draws, columns, streams = atoms.shape
    limits = np.eye(columns) if np.size(system.relay_power) > 1 else np.ones((1, columns))
    weights = np.zeros((draws, streams + len(limits), streams + columns + trailing))
    weights[:, :streams, :streams] = np.eye(streams)
    weights[:, streams:, streams : streams + columns] = limits
    return weights


def _for_full_matrix(system: System, links: Links) -> RelayProblem:
    """Formulate for one relay. Whitening all that it receives turns its power into |X|^2, and all
    that combiner i passes into |X w_i|^2, of which the taps take out the signal and the echoes.

    An optimal A listens only to the span of the whitened uplink channels. Under a total limit
    it also sends only into the span of the downlink channels, so X is at most S x S. That fails
    with distortion on the downlink, and with an unknown impairment both may fail.
    """
    streams, is_distorted = links.up.shape[2], any(model_of(system).downlink_evm)
    mode: _Span = "complete" if dense_causes(system) else "reduced"
    span, up = np.linalg.qr(links.noise.whitened(links.up), mode)
    is_stiff = energy(up).sum(1) > STIFF
    if is_stiff.any() and links.hops.err_var is None and mode == "reduced":
        span[is_stiff], up[is_stiff] = _without_idle_directions(span[is_stiff], up[is_stiff])
    whitener = np.linalg.inv(_covariance_root(up, is_stiff))
    right = whitener @ adjoint(span)
    if links.noise.whitener is not None:
        right = right @ links.noise.whitener
    left, atoms = _sending(system, links, mode, anywhere=is_distorted)
    white = whitener @ up
    taps = tap_mixes(system, links) @ white.mT

    trailing, trailing_shares = atoms[..., :0], np.empty((streams, 0))
    if is_distorted:
        probes, trailing_shares = distortion_behind(system, links)
        trailing = adjoint(probes @ left)
    weights = _limit_weights(system, atoms, trailing.shape[2])
    weights[:, :streams, streams + atoms.shape[1] :] = trailing_shares
    problem = make_problem(atoms, trailing, weights, taps)

    def roots(rows: Array) -> Array:
        leaks = white[rows, None] @ disturbing_mixes(system, links, rows)
        noise = np.repeat(whitener[rows, None], streams, axis=1)
        return compact_roots(take(problem, rows), np.concatenate([leaks, noise], -1))

    return RelayProblem(problem, left, right, roots)


def _without_idle_directions(span: Array, up: Array) -> tuple[Array, Array]:
    """Return both factors of dependent channels, with zeros for directions that hold only noise.
    Whitening amplifies those so much that rounding error there would swamp the rest of A."""
    turn, values, _ = np.linalg.svd(up * ratio(1, np.sqrt(energy(up.mT)))[:, None])
    turn = turn * (values > _DEPENDENT)[:, None]
    return span @ turn, adjoint(turn) @ up


def _covariance_root(up: Array, is_stiff: Array) -> Array:
    """Return a lower triangular root of up up^H + I, which is not formed where that loses the I."""
    covariance, units = up @ adjoint(up), np.eye(up.shape[1])
    if not is_stiff.any():
        return np.linalg.cholesky(covariance + units)
    root = np.linalg.cholesky(covariance * ~is_stiff[:, None, None] + units)
    root[is_stiff] = adjoint(triangle(above_identity(adjoint(up[is_stiff]))))
    return root


def _sending(system: System, links: Links, mode: _Span, *, anywhere: bool) -> tuple[Array, Array]:
    """Return ``left`` and the streams' atoms. They keep to the downlink's span, unless the relay
    has separate limits, or may need to send ``anywhere``."""
    (draws, m, _), amplitude = links.down.shape, np.sqrt(system.relay_power)
    if anywhere or amplitude.size > 1:
        left = np.broadcast_to(amplitude * np.eye(m), (draws, m, m))
        return left, amplitude.reshape(-1, 1) * links.down.conj()
    span, atoms = np.linalg.qr(links.down.conj(), mode)
    return amplitude * span, amplitude * atoms


def formulate_multicast(system: System, links: Links) -> RelayProblem:
    """Formulate the broadcast of a decoding relay. Its inputs are the G symbols themselves, so the
    "matrix" is its beams [B, M, G], and a stream's tap is the unit vector of its group."""
    left, atoms = _sending(system, links, "reduced", anywhere=False)
    taps = routing_of(system).group_mask if links.first is None else tap_mixes(system, links)
    problem = make_problem(atoms, atoms[..., :0], _limit_weights(system, atoms), taps)

    def roots(rows: Array) -> Array:
        return compact_roots(take(problem, rows), disturbing_mixes(system, links, rows))

    right = np.tile(np.eye(taps.shape[-1]), (len(left), 1, 1))
    return RelayProblem(problem, left, right, None if links.first is None else roots)


def for_diagonal(system: System, links: Links) -> RelayProblem:
    """Formulate for distributed relays. The gain from stream j to i is (down_i o up_j)^T diag(A),
    so X is one row, scaled so that each entry's square is that relay's share of its limit.

    Of the downlink's distortion, this holds only that of the relays' transmitters."""
    (draws, m, streams), routing, root = links.up.shape, routing_of(system), links.noise.root
    scale = np.sqrt(system.relay_power / (energy(links.up) + energy(root)))
    down = scale[..., None] * links.down.conj()
    # One atom for each interferer of each stream, and then for each echo that is not cancelled.
    leaks = [np.argwhere(routing.interfering), np.argwhere(system.residual_si * routing.cancelled)]
    owners, sources = np.concatenate(leaks).T
    shares = leaking_shares(system)[owners, sources]
    wanted, leaked = links.up[..., routing.sources], links.up[..., sources]
    if links.first is not None:  # each source of its noise is one more interferer
        mixes = left_of_symbols(links.first)
        listeners, noises = np.nonzero(routing.listens[:, None] * np.ones(mixes.shape[3] - streams))
        owners, sources = np.r_[owners, listeners], np.r_[sources, streams + noises]
        shares = np.r_[shares, np.ones(len(noises))]
        wanted = links.up @ tap_mixes(system, links)[:, :streams].mT
        leaked = links.up @ mixes.swapaxes(1, 2)[:, :, owners, sources]
    trailing = down[..., owners] * leaked.conj()
    independent = system.relay_noise_cov is None or not np.tril(system.relay_noise_cov, -1).any()
    if not independent:  # each source of noise is one more interferer
        noise = down[..., None] * root.conj()[..., None, :]
        trailing = np.concatenate([trailing, noise.reshape(draws, m, streams * m)], -1)
        owners = np.r_[owners, np.repeat(np.arange(streams), m)]
        shares = np.r_[shares, np.ones(streams * m)]
    weights = _limit_weights(system, down, len(owners))
    weights[:, owners, streams + m + np.arange(len(owners))] = shares
    on_relays = weights[:, :streams, streams : streams + m]
    if independent:
        on_relays += np.abs(adjoint(down)) ** 2 * energy(root)[..., None, :]
    if evm := model_of(system).downlink_evm.sending:
        on_relays += np.abs(adjoint(links.down)) ** 2 * (evm**2 * system.relay_power)
    problem = make_problem(down * wanted.conj(), trailing, weights, np.ones((streams, 1)))
    return RelayProblem(problem, scale, None)


def _as_dense(system: System, links: Links, compact: RelayProblem) -> RelayProblem:
    """Return the dense form, for A = sum_k conj(x_k) ``basis[k]`` with the compact unknowns."""
    (draws, m, streams), columns = links.up.shape, compact.problem.atoms.shape[1]
    limits = compact.problem.weights[:, streams:, streams : streams + columns]
    if compact.right is None:
        basis = diagonal_matrix(np.eye(m)[:, None] * compact.left)  # [D, B, M, M]
    else:
        basis = np.einsum("bme,bcn->cebmn", compact.left, compact.right).reshape(-1, draws, m, m)
        limits = np.tile(limits, compact.right.shape[1])
    model, hops = model_of(system), links.hops
    signals, noise = model.signals(hops, basis, links.u), list[Array]()
    if links.first is not None:
        left, noise = links.first.cleaned(signals.gains)
        signals = signals._replace(gains=left)
    wanted = np.moveaxis((links.taps * signals.wanted()).sum(-1) * links.signal_scale, 0, -1)
    terms = [*linear_terms(signals), *channel_errors.in_full(signals, hops), *map(Term, noise)]
    # Gains [D, B, S, J] that are a stream's own, and [D, B, 1, J] that each stream has a share of
    own, common = [], []
    for term in terms:
        if term.root is None:
            gains = links.taps[..., None] * term.gains
            own.append(gains[..., 0, :] if model.n == 1 else gains.sum(-2))
            continue
        passed = energy((links.taps[..., None] * term.root).sum(-2))  # [B, S]
        if term.gains.shape[-2] == 1:
            common.append((term.gains, passed))
        else:
            own.append(np.sqrt(passed)[..., None] * term.gains)
    if any(model.downlink_evm):
        probes, shares = distortion_behind(system, links)
        probed = probes @ signals.sent()
        common += [(probed[:, :, k : k + 1], shares[..., k]) for k in range(probes.shape[1])]
    grams = _gram(np.concatenate(own, -1))
    if common:
        each = np.concatenate([_gram(gains) for gains, _ in common], 1)
        shares = np.stack([np.broadcast_to(share, (draws, streams)) for _, share in common], -1)
        mixed = shares @ each.view(float).reshape(draws, len(common), -1)
        grams += mixed.view(complex).reshape(grams.shape)

    weights = np.zeros((draws, streams + limits.shape[1], streams + len(basis)))
    weights[:, :streams, :streams] = np.eye(streams)
    weights[:, streams:, streams:] = limits
    atoms = adjoint(wanted)
    problem = make_problem(atoms, atoms[..., :0], weights, np.ones((streams, 1)), grams)

    def roots(rows: Array) -> Array:
        shared = (
            gains[:, rows] * np.sqrt(shares[rows, :, k, None])
            for k, (gains, _) in enumerate(common)
        )
        gains = np.concatenate([*(part[:, rows] for part in own), *shared], -1)
        return adjoint(triangle(np.moveaxis(gains, 0, -1)))

    return compact._replace(problem=problem, roots=roots)


def _gram(gains: Array) -> Array:
    """Return the matrices [B, S, D, D] whose forms in X are the powers of gains [D, B, S, J]."""
    by_unknown = np.moveaxis(gains, 0, -2)
    return by_unknown.conj() @ np.swapaxes(by_unknown, -1, -2)
