"""What a receiver with an estimated channel should expect behind its combiner, for its LLRs.

Given the pilots, the true channel is a :class:`Posterior`'s mean plus an error E. Stream j reaches
combiner i with the gain (d_i + f_i)^T A (x_j + e_j), where e_j is E through the beam of j, and f_i
is E through that combiner. All is in units of the noise.
"""

from collections.abc import Sequence

from .csi import Posterior
from .signal_model import SignalModel, Signals, Values, arrivals, relayed

_TINY = 1e-30  # added to a power, so that its root and its reciprocal have a gradient at zero


def power_of_errors(
    expected: Signals, taps: Values, posteriors: Sequence[Posterior]
) -> tuple[Values, Values]:
    """Return the mean power [..., S] that the errors put behind the conjugated combiners ``taps``,
    and its harmless part. ``expected`` is the design on the means. One posterior stands for both
    hops.

    The part of f_i along d_i turns the signal and the relay's noise alike. Its product with that
    noise and with the e_j only turns them, and so moves no decision: that is the harmless part.
    """
    model, xp, a = expected.model, expected.model.xp, expected.a
    e = _through(model, posteriors[0], expected.u, model.senders)
    f = _through(model, posteriors[-1], taps, model.receivers)
    up_cov, down_cov = xp.total(_covariance(model, e, e), -4), _covariance(model, f, f)
    heard = xp.total(taps[..., None] * model.by_antenna(expected.heard), -2)  # the rows d_i^T A
    sent, a_for_each = (xp.transpose(x)[..., None, :, :] for x in (expected.sent(), a))
    # A diagonal is one row here, and its own transpose.
    flipped = xp.transpose if a.shape[-1] > 1 else lambda row: row

    on_way_up = xp.total(_times(model, heard, up_cov) * xp.conj(heard), -1)
    power = on_way_up + xp.total(_times(model, sent, down_cov) * xp.conj(sent), (-2, -1))
    forwarded = flipped(xp.conj(_times(model, flipped(xp.transpose(a)), up_cov)))[..., None, :, :]
    power += xp.total(_times(model, a_for_each, down_cov) * forwarded, (-2, -1))

    # On a reciprocal link, a user's own stream meets the same error on its way up and down.
    for mask in model.echoes if len(posteriors) == 1 else ():
        own = _through(model, posteriors[0], mask[:, 0] @ expected.u, model.receivers)
        common = _covariance(model, f, own)
        echo = (mask[:, 0] @ xp.transpose(relayed(a, expected.arriving)))[..., None, :]
        twice = _times(model, a_for_each, common)
        power += 2 * xp.total(_times(model, echo, common)[..., 0, :] * xp.conj(heard), -1)
        power += xp.total(twice * xp.conj(flipped(twice)), (-2, -1))

    d = xp.transpose(arrivals(model.by_receiver(expected.hops.down), taps, xp))[..., None, :]
    length = xp.energy(d)[..., 0] + _TINY
    along = xp.total(_times(model, xp.conj(d), down_cov) * d, (-2, -1))
    turned = xp.real(on_way_up) + xp.energy(expected.with_noise(model.coloured(heard), "SM"))
    return xp.real(power), xp.real(along) / length * (turned / length)


def _through(model: SignalModel, posterior: Posterior, beams: Values, users: list[int]) -> Values:
    """Return the gains [..., S, R, A, K] from independent sources to the errors of these users'
    channels, through one of the ``beams`` [..., S, N] each."""
    directions = model.rows(posterior.directions, users, -5)
    gains = model.xp.einsum("srank,...sn->...srak", directions, beams)
    deviations = model.xp.sqrt(model.rows(posterior.variances, users, -3) + _TINY)
    return model.xp.scaled(gains, deviations[..., None, :])


def _covariance(model: SignalModel, first: Values, second: Values) -> Values:
    return first @ model.xp.transpose(model.xp.conj(second))


def _times(model: SignalModel, rows: Values, blocks: Values) -> Values:
    """Multiply rows [..., J, M] by the block-diagonal matrix [..., R, A, A], whose R or A is 1."""
    if blocks.shape[-1] == 1:
        return rows * blocks[..., None, :, 0, 0]
    return rows @ blocks[..., 0, :, :]
