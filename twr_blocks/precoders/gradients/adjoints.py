"""Each design's response, in units of the noise, to a loss whose gradient in A is ``pull``."""

import numpy as np

from ...common.arrays import Array, adjoint, diagonal_matrix, ratio, real_inner
from ...model import derived
from ...model.routing import routing_of
from ...solvers.local.dense_forms import Weights, dense_forms, solve_each
from ...solvers.local.score import Score
from ...system import System
from ..formulation.least_error import within_limits
from ..formulation.least_peak import LEAST_PRICE
from ..formulation.links import Links
from ..formulation.relay import RelayProblem, formulate
from .chain import Adjoint, Terms, partner_gains
from .optimum import response

_RIDGE = 1e-10  # the relative ridge on the price of an antenna whose limit does not bind


def with_fixed_phase(system: System, links: Links, a: Array) -> Array:
    """Rotate A so that the partners' gains sum to a positive number. No criterion depends on the
    common phase of A, and this choice makes A a smooth function of the channels."""
    return a * np.exp(-1j * np.angle(partner_gains(system, links, a).sum(1)))[:, None, None]


def of_optimum(system: System, links: Links, score: Score, a: Array, pull: Array) -> Adjoint:
    """Return the adjoint of ``a``, a local optimum of the score after :func:`with_fixed_phase`."""
    # The phase follows the sum of the gains, so a loss that minds it also pulls on those.
    torque = real_inner(pull, 1j * a)
    on_gains = -1j * ratio(torque, partner_gains(system, links, a).sum(1).real)
    from_partners = adjoint(links.up)[:, routing_of(system).sources]
    pull = pull + on_gains[:, None, None] * (links.down.conj() @ from_partners)

    relay, shares = formulate(system, links), derived.limit_shares(system)
    x = relay.unknown(links, a)
    weights, of_x, changes = response(relay, score, x, relay.pulled_back(pull))
    zero = np.zeros_like(weights.noises)
    terms = Terms(zero, weights.signals, weights.noises, weights.powers @ shares)
    of_terms = Terms(
        zero + on_gains[:, None], changes.signals, changes.noises, changes.powers @ shares
    )
    of_a = relay.matrix(of_x) + _beyond_spans(system, links, relay, terms, pull)
    return Adjoint(a, terms, of_a, of_terms)


def of_mmse(system: System, links: Links, a: Array, pull: Array) -> Adjoint:
    """Return the adjoint of ``a``, the MMSE relay matrix scaled to its tightest limit."""
    relay, gain, shares = formulate(system, links), links.gain, derived.limit_shares(system)
    prices, binds = np.ones((len(a), 1)), np.ones((len(a), 1), bool)
    if len(shares) > 1:
        prices, loads, *_ = within_limits(system, links, relay)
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
    of_loads = forms.gradients(flat)[1][:, gain.shape[1] :] * binds[..., None]
    pulled = relay.pulled_back(pull).reshape(len(x), 1, -1) / 2
    solved = solve_each(z, np.concatenate([of_loads, pulled], 1).mT)
    coupling = (of_loads.conj() @ solved).real
    bordered = np.block(
        [
            [coupling[..., :-1] + diagonal_matrix(~binds), binds[..., None]],
            [binds[:, None], np.zeros((len(x), 1, 1))],
        ]
    )
    of_prices = solve_each(bordered, np.c_[coupling[..., -1], real_inner(pull, a) / 2])[:, :-1]
    of_x = solved[..., -1] - np.vecdot(of_prices[:, None], solved[..., :-1])
    of_a = relay.matrix(of_x.reshape(x.shape)) + _beyond_spans(system, links, relay, terms, pull)
    return Adjoint(a, terms, of_a, Terms(0 * gain, 0 * gain, 0 * gain, of_prices @ shares))


def _beyond_spans(
    system: System, links: Links, relay: RelayProblem, terms: Terms, pull: Array
) -> Array | float:
    """Return the part of the change in A that the solver's unknowns leave out. No signal and no
    echo has a part there, so only the Lagrangian's term tr(A^H P A C) resists."""
    if system.distributed or system.num_relay_ant <= routing_of(system).size:
        return 0.0
    prices = terms.powers + _RIDGE * terms.powers.sum(1, keepdims=True)
    p = (links.down.conj() * terms.noises[:, None]) @ np.swapaxes(links.down, 1, 2)
    left = solve_each(p + diagonal_matrix(prices), pull / 2)
    free = adjoint(solve_each(_covariance(system, links), adjoint(left)))
    return free - relay.matrix(relay.unknown(links, free))


def _covariance(system: System, links: Links) -> Array:
    """Return the covariance C of all that the relay receives."""
    root = derived.relay_noise_root(system)
    return links.up @ adjoint(links.up) + root @ adjoint(root)
