"""How a design gives way to a loss, and the gradients in its links that follow from that.

A design makes some Lagrangian L stationary. Let the loss join L with a small weight. Since second
derivatives commute, the loss's gradient in the links is the change that this makes in L's. A name
``d_x`` is the change in ``x`` per unit of that weight. ``pull`` is the loss's gradient in A, and
all is in units of the noise.
"""

from typing import NamedTuple

import numpy as np

from ...common import Array, adjoint, diagonal_matrix, energy, ratio, real_inner
from ...model import derived, leaking_shares, model_of, relay_of, routing_of
from ...solvers.local.conditions import Weights, dense_forms, solve_each
from ...solvers.local.score import Score
from ...system import System
from ..formulation import Links, RelayProblem, formulate
from ..formulation.least_error import LEAST_PRICE, error_as_fit, least_peak
from .optimum import response

_RIDGE = 1e-10  # the relative ridge on the price of an antenna whose limit does not bind


class Terms(NamedTuple):
    """The weights of a function of A and the links:

    sum_i (signals_i |G_i|^2 + Re conj(gains_i) G_i - noises_i N_i) - sum_m powers_m P_m.

    G_i is the gain of the decoded stream i, N_i its interference and noise, P_m an antenna's power.
    """

    gains: Array  #: [B, S]
    signals: Array  #: [B, S]
    noises: Array  #: [B, S]
    powers: Array  #: [B, M]


class Adjoint(NamedTuple):
    """A design's matrix and Lagrangian, and their changes per unit of weight on the loss."""

    a: Array
    terms: Terms
    d_a: Array
    d_terms: Terms


def with_fixed_phase(system: System, links: Links, a: Array) -> Array:
    """Rotate A so that the partners' gains sum to a positive number. No criterion depends on the
    common phase of A, and this choice makes A a smooth function of the channels."""
    return a * np.exp(-1j * np.angle(partner_gains(system, links, a).sum(1)))[:, None, None]


def optimum_adjoint(system: System, links: Links, score: Score, a: Array, pull: Array) -> Adjoint:
    """Return the adjoint of ``a``, a local optimum of the score after :func:`with_fixed_phase`."""
    # The phase follows the sum of the gains, so a loss that minds it also pulls on those.
    torque = real_inner(pull, 1j * a)
    on_gains = -1j * ratio(torque, partner_gains(system, links, a).sum(1).real)
    from_partners = adjoint(links.up)[:, routing_of(system).sources]
    pull = pull + on_gains[:, None, None] * (links.down.conj() @ from_partners)

    relay, shares = formulate(system, links), derived.limit_shares(system)
    x = relay.unknown(links, a)
    weights, d_x, changes = response(relay, score, x, relay.pulled_back(pull))
    zero = np.zeros_like(weights.noises)
    terms = Terms(zero, *weights[:2], weights.powers @ shares)
    d_terms = Terms(zero + on_gains[:, None], *changes[:2], changes.powers @ shares)
    d_a = relay.matrix(d_x) + _beyond_spans(system, links, relay, terms, pull)
    return Adjoint(a, terms, d_a, d_terms)


def mmse_adjoint(system: System, links: Links, a: Array, pull: Array) -> Adjoint:
    """Return the adjoint of ``a``, the MMSE relay matrix scaled to its tightest limit."""
    relay, gain, shares = formulate(system, links), links.gain, derived.limit_shares(system)
    prices, binds = np.ones((len(a), 1)), np.ones((len(a), 1), bool)
    if len(shares) > 1:
        prices, loads, *_ = least_peak(system, error_as_fit(system, links, relay))
        binds = prices > 1 - ratio(loads, loads.max(1, keepdims=True))
        prices = prices + LEAST_PRICE
    forms = dense_forms(relay.problem)
    weights = Weights(-(gain**2), gain**2, (gain**2).sum(1, keepdims=True) * prices)
    z, x = forms.matrix(weights), relay.unknown(links, a)
    # The scaled matrix solves the same equation, with a right-hand side that is scaled as it is.
    flat = x.reshape(len(x), -1)
    wanted = np.vecdot(gain, partner_gains(system, links, a).real)
    scale = ratio(np.vecdot(flat, (z @ flat[..., None])[..., 0]).real, wanted)
    terms = Terms(2 * scale[:, None] * gain, *weights[:2], weights.powers @ shares)

    # The prices change so that the limits that bind stay equally loaded. Their sum changes by what
    # the loss minds the scale, which follows that load.
    d_loads = forms.gradients(flat)[1][:, gain.shape[1] :] * binds[..., None]
    pulled = relay.pulled_back(pull).reshape(len(x), 1, -1) / 2
    solved = solve_each(z, np.concatenate([d_loads, pulled], 1).mT)
    coupling = (d_loads.conj() @ solved).real
    among = coupling[..., :-1] + diagonal_matrix(~binds)
    bordered = np.block([[among, binds[..., None]], [binds[:, None], np.zeros((len(x), 1, 1))]])
    d_prices = solve_each(bordered, np.c_[coupling[..., -1], real_inner(pull, a) / 2])[:, :-1]
    d_x = solved[..., -1] - np.vecdot(d_prices[:, None], solved[..., :-1])
    d_a = relay.matrix(d_x.reshape(x.shape)) + _beyond_spans(system, links, relay, terms, pull)
    return Adjoint(a, terms, d_a, Terms(0 * gain, 0 * gain, 0 * gain, d_prices @ shares))


def _beyond_spans(
    system: System, links: Links, relay: RelayProblem, terms: Terms, pull: Array
) -> Array | float:
    """Return the part of the change in A that the solver's unknowns leave out. No signal and no
    echo has a part there, so only the Lagrangian's term tr(A^H P A C) resists."""
    if not relay_of(system).has_spare_dimensions(routing_of(system).size):
        return 0.0
    prices = terms.powers + _RIDGE * terms.powers.sum(1, keepdims=True)
    p = (links.down.conj() * terms.noises[:, None]) @ np.swapaxes(links.down, 1, 2)
    left = solve_each(p + diagonal_matrix(prices), pull / 2)
    root = derived.relay_noise_root(system)
    covariance = links.up @ adjoint(links.up) + root @ adjoint(root)
    free = adjoint(solve_each(covariance, adjoint(left)))
    return free - relay.matrix(relay.unknown(links, free))


def partner_gains(system: System, links: Links, a: Array) -> Array:
    """Return the gain G_i of each decoded stream, [B, S]."""
    return (links.down * (a @ links.up)[..., routing_of(system).sources]).sum(1)


def link_gradients(system: System, links: Links, found: Adjoint) -> tuple[Array, Array]:
    """Return the loss's gradients in ``links.up`` and in ``links.down``, [B, M, S] each."""
    a, terms, d_a, d_terms = found
    routing, down, coloured = routing_of(system), links.down.mT, model_of(system).coloured

    def slopes(terms: Terms, a: Array) -> list[Array]:
        """Return the gradients of the terms in A up, in down^T A up, and in down^T A R."""
        gains, signals, noises, powers = (weights[..., None] for weights in terms)
        sent, on_squares = a @ links.up, signals * routing.wanted - noises * leaking_shares(system)
        in_gains = 2 * on_squares * (down @ sent) + gains * routing.wanted
        return [-2 * powers * sent, in_gains, -2 * noises * (down @ coloured(a))]

    def through(a: Array, in_sent: Array, in_gains: Array, in_noise: Array) -> tuple[Array, Array]:
        in_down = in_gains @ adjoint(a @ links.up) + in_noise @ adjoint(coloured(a))
        return adjoint(a) @ (in_sent + links.down.conj() @ in_gains), in_down.mT

    # The product rule: the weights change, then one factor of each square, then the other.
    squares = terms._replace(gains=np.zeros_like(terms.gains))
    first = through(a, *map(np.add, slopes(d_terms, a), slopes(squares, d_a)))
    second = through(d_a, *slopes(terms, a))
    return first[0] + second[0], first[1] + second[1]


def noise_gradient(system: System, links: Links, found: Adjoint) -> Array:
    """Return the gradient [B] in the logarithm of the noise, for the optimum of a criterion. The
    links' gradients give it too, but only as a difference that is lost at a high SNR."""
    a, terms, d_a, d_terms = found
    sent, d_sent = (model_of(system).coloured(matrix) for matrix in (a, d_a))
    heard, d_heard = (links.down.mT @ noise for noise in (sent, d_sent))
    at_users = d_terms.noises * (energy(heard) + 1) + 2 * terms.noises * np.vecdot(heard, d_heard)
    at_relay = d_terms.powers * energy(sent) + 2 * terms.powers * np.vecdot(sent, d_sent)
    return np.asarray(-at_users.real.sum(1) - at_relay.real.sum(1))
