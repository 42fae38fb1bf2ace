"""The chain rule from the adjoint of a design to the gradients in its links.

A design makes some Lagrangian L stationary. Let the loss join L with a small weight. Since second
derivatives commute, the loss's gradient in the links is the change that this makes in L's.
"""

from typing import NamedTuple

import numpy as np

from ...common.arrays import Array, adjoint, energy
from ...model.routing import leaking_shares, routing_of
from ...model.signal_model import model_of
from ...system import System
from ..formulation.links import Links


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
    of_a: Array
    of_terms: Terms


def partner_gains(system: System, links: Links, a: Array) -> Array:
    """Return the gain G_i of each decoded stream, [B, S]."""
    return (links.down * (a @ links.up)[..., routing_of(system).sources]).sum(1)


def link_gradients(system: System, links: Links, found: Adjoint) -> tuple[Array, Array]:
    """Return the loss's gradients in ``links.up`` and in ``links.down``, [B, M, S] each."""
    a, terms, of_a, of_terms = found
    here, change = _signals(system, links, a), _signals(system, links, of_a)
    # The product rule: the weights change, then one factor of each square, then the other.
    on_here = _Signals(
        *map(np.add, _slopes(system, of_terms, here), _slopes(system, _squares(terms), change))
    )
    first = _pull_back(system, links, a, here, on_here)
    second = _pull_back(system, links, of_a, change, _slopes(system, terms, here))
    return first[0] + second[0], first[1] + second[1]


def noise_gradient(system: System, links: Links, found: Adjoint) -> Array:
    """Return the gradient [B] in the logarithm of the noise, for the optimum of a criterion. The
    links' gradients give it too, but only as a difference that is lost at a high SNR."""
    a, terms, of_a, of_terms = found
    sent, of_sent = (model_of(system).coloured(matrix) for matrix in (a, of_a))
    heard, of_heard = (links.down.mT @ noise for noise in (sent, of_sent))
    at_users = of_terms.noises * (energy(heard) + 1) + 2 * terms.noises * np.vecdot(heard, of_heard)
    at_relay = of_terms.powers * energy(sent) + 2 * terms.powers * np.vecdot(sent, of_sent)
    return np.asarray(-at_users.real.sum(1) - at_relay.real.sum(1))


class _Signals(NamedTuple):
    """The signals that one relay matrix produces, or a function's gradients in them."""

    sent: Array  #: [B, M, S]: A up
    gains: Array  #: [B, S, S]: down^T A up
    forwarded: Array  #: [B, S, M]: down^T A R


def _signals(system: System, links: Links, a: Array) -> _Signals:
    sent, down = a @ links.up, np.swapaxes(links.down, 1, 2)
    return _Signals(sent, down @ sent, down @ model_of(system).coloured(a))


def _squares(terms: Terms) -> Terms:
    return terms._replace(gains=np.zeros_like(terms.gains))


def _slopes(system: System, terms: Terms, at: _Signals) -> _Signals:
    routing = routing_of(system)
    gains, signals, noises, powers = (weights[..., None] for weights in terms)
    on_squares = signals * routing.wanted - noises * leaking_shares(system)
    return _Signals(
        sent=-2 * powers * at.sent,
        gains=2 * on_squares * at.gains + gains * routing.wanted,
        forwarded=-2 * noises * at.forwarded,
    )


def _pull_back(
    system: System, links: Links, a: Array, signals: _Signals, slopes: _Signals
) -> tuple[Array, Array]:
    in_up = adjoint(a) @ (slopes.sent + links.down.conj() @ slopes.gains)
    noise = model_of(system).coloured(a)
    in_down = slopes.gains @ adjoint(signals.sent) + slopes.forwarded @ adjoint(noise)
    return in_up, np.swapaxes(in_down, 1, 2)
