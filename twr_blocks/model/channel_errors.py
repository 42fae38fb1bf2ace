"""The terms that errors in the CSI add to a stream's disturbances, on average.

The true channel is the estimate plus ``sqrt(err_var) R W``, where R is the root of the relay's
noise covariance and W is white. Where the two hops are equal, they have the same W; otherwise each
has its own. A user takes its wanted gain and its own echo from the estimate, so all that W changes
is interference, except the part that is due to outdated CSI, which the users know.

The distortion and the residual echo are those of the estimate. So the products of an error variance
and a squared EVM are left out.
"""

import numpy as np

from ..common import Array, energy, ratio
from .channel_state import ChannelState
from .disturbances import Term
from .routing import routing_of
from .signal_model import Signals, Values, relayed


def to_first_order(signals: Signals, deviation: Values) -> list[Term]:
    """Return the terms that the combiners allow for: more noise at the relay, and at each user.
    Each hop has its own W, and ``deviation`` [..., U] is the root of each user's ``err_var``."""
    model, (sent, noise) = signals.model, _into_downlink_errors(signals)
    into_uplink_errors = signals.u * model.by_sender(deviation, -1)[..., None]
    at_relay = model.norm(_in_one_row(signals, into_uplink_errors))[..., None, None]
    root = model.by_receiver(deviation, -1)[..., None, None] * model.identity
    at_users = (Term(_in_one_row(signals, x), root) for x in (sent, noise))
    return [Term(at_relay * signals.forwarded), *at_users]


def in_full(signals: Signals, hops: ChannelState) -> list[Term]:
    """Return every term, as robust designs count them; none if the ``hops`` have no errors."""
    if hops.err_var is None:
        return []
    model, (sent, noise) = signals.model, _into_downlink_errors(signals)
    unknown, aged = hops.error_variances()
    up_var = model.by_sender(unknown + aged, -1)
    down_var = model.by_receiver(unknown + aged, -1)
    # [B, S, S]: the variances that stream j meets on its way to where i is decoded, apart from what
    # an echo meets on both hops alike. Of the stream i itself and of the cancelled ones, only the
    # part that the user does not know counts.
    is_interfering = model.interfering[:, 0] > 0
    common = model.by_receiver(unknown, -1) * hops.is_reciprocal()[:, None]
    on_both_hops = common[..., None] * model.cancelled[:, 0]
    own_way_up = model.by_sender(unknown, -1)[:, None, :] - on_both_hops
    own_way_down = model.by_receiver(unknown, -1)[:, :, None] - on_both_hops
    on_way_up = np.where(is_interfering, up_var[:, None, :], own_way_up)
    on_way_down = np.where(is_interfering, down_var[:, :, None], own_way_down)

    powers = energy(signals.u)[:, None]
    at_relay = np.sqrt(np.vecdot(on_way_up, powers))[..., None, None]
    on_signals = np.sqrt(on_way_down)[..., None, None] * model.identity  # [B, S, S, N, N]
    on_noise_and_errors = np.sqrt(down_var + np.vecdot(on_way_up * on_way_down, powers))
    terms = [
        Term(at_relay * signals.forwarded),
        *(Term(sent[..., j : j + 1, :], on_signals[:, :, j]) for j in range(model.streams)),
        Term(_in_one_row(signals, noise), on_noise_and_errors[..., None, None] * model.identity),
    ]
    deviation = np.sqrt(common)[..., None, None]
    for own in routing_of(model.system).echoes:
        terms += _echo(signals, own @ signals.u, own @ sent, noise, deviation)
    return terms


def _into_downlink_errors(signals: Signals) -> tuple[Values, Values]:
    """Return what an error of the downlink passes on: R^T A H_j u_j for each stream j, [..., S, M];
    and R^T A R for the relay's noise, [..., M, M]."""
    model, transpose = signals.model, signals.model.xp.transpose
    out = transpose(model.coloured(transpose(signals.a)))
    return transpose(relayed(out, signals.arriving)), signals.with_noise(model.coloured(out), "Mj")


def _in_one_row(signals: Signals, matrices: Values) -> Values:
    *leading, rows, columns = signals.model.xp.shape(matrices)
    return signals.model.xp.reshape(matrices, [*leading, 1, rows * columns])


def _echo(signals: Signals, u: Array, sent: Array, noise: Array, deviation: Array) -> list[Term]:
    """Return what is left of a user's own stream, which meets the same W twice. Row i of ``u`` and
    of ``sent`` belongs to the stream that is cancelled where i is decoded. With one antenna, the
    power is p (err_var |(A + A^T) h|^2 + err_var^2 |A + A^T|^2 / 2)."""
    identity = signals.model.identity
    # There is one source for each entry of W: on the way down, plus on the way up.
    on_way_down = identity[..., None] * sent[..., None, None, :]
    on_way_up = u[..., None, :, None] * signals.forwarded[..., None, :]
    once = (on_way_down + on_way_up).reshape(*on_way_up.shape[:-2], -1)

    # The rest is W^T (R^T A R) W u. Along the conjugate of u, its antisymmetric part cancels.
    length, along = np.sqrt(energy(u))[..., None, None], u.conj()[..., None]
    symmetric = (noise + np.matrix_transpose(noise)) * np.sqrt(0.5)
    terms = [Term(deviation * once), Term(_in_one_row(signals, symmetric), deviation**2 * along)]
    if signals.model.n > 1:
        across = length * identity - along * u[..., None, :] * ratio(1, length)
        terms.append(Term(_in_one_row(signals, noise), deviation**2 * across))
    return terms
