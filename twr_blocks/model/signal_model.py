"""What a design does to the signals: the two hops, and the relay between them.

Everything is in units of the noise: the channel is ``h / sqrt(no)``, and the relay matrix is
``a * sqrt(no)``. Numbers in brackets are the paper's equations.
"""

import functools
from typing import NamedTuple

import numpy as np

from ..common import Array, OnArrays, Operations, Values, adjoint, energy, triangle
from ..system import OVER_SUBCARRIERS, System
from . import derived
from .channel_state import ChannelState, is_for_each_entry
from .distortion import Distortion, downlink_evm, uplink_evm
from .relay import relay_of
from .routing import hears_directly, routing_of

#: Less noise than this share of the strongest link's power counts as this much, so that
#: ``no = 0`` gives finite numbers. Double precision resolves little more.
NOISE_FLOOR = 1e-28
_LEAST_MARGIN = 1e-12  # a loop that oscillates counts as this near to it, and so drowns all signals


class Signals(NamedTuple):
    """One design on its channels. Each disturbance is a function of this.

    Of the S streams, i is one as it is decoded and j one as it is sent; see ``routing``.
    """

    model: "SignalModel"
    a: Values  #: [..., M, M], or a diagonal as [..., M, 1]
    u: Values  #: [..., S, N]
    hops: ChannelState
    arriving: Values  #: [..., M, S]: the gains from each symbol to the relay's antennas
    distorted: Values  #: [..., M, G]: those from the uplink's distortion; None without any
    heard: Values  #: [..., S N, M]: the gains from the relay's input to the antennas that decode i
    gains: Values  #: [..., S, N, S]: the gains from symbol j to the antennas that decode i
    forwarded: Values  #: [..., S, N, M]: the gains from the relay's white noise to those antennas
    #: [..., M or 1]: the amplitude of the relay's noise with any loop; None if it is 1
    loudness: Values

    def with_noise(self, gains: Values, axes: str) -> Values:
        """Scale gains from white noise to those from the relay's. Of their last ``axes``, such as
        "SNM", the M is that of its antennas."""
        if self.loudness is None:
            return gains
        return gains * self.loudness[(..., *(slice(None) if k == "M" else None for k in axes))]

    def wanted(self) -> Values:
        """Return the gains [..., S, N] of the symbol that is decoded."""
        return self.model.picked(self.gains, self.model.wanted)

    def echoes(self) -> list[Values]:
        """Return the gains [..., S, N] of the decoding user's first own symbol, its second, ..."""
        return [self.model.xp.total(self.gains * mask, -1) for mask in self.model.echoes]

    def sent(self) -> Values:
        """Return the gains [..., M, J] from every source to what the relay means to send. Those of
        a diagonal's noise share one column."""
        noise = [] if self.distorted is None else [self.a @ self.distorted]
        own = self.with_noise(self.model.coloured(self.a), "Mj")
        return self.model.side_by_side(relayed(self.a, self.arriving), own, *noise)


def relayed(a: Values, inputs: Values) -> Values:
    """Return A times the inputs [..., M, J], for a matrix or for a diagonal [..., M, 1]."""
    return a * inputs if a.shape[-1] == 1 else a @ inputs


def arrivals(h: Values, u: Values, xp: Operations = OnArrays) -> Values:
    """Return the channels [..., M, S, N] through the beams [..., S, N], as [..., M, S]."""
    through = h * u[..., None, :, :]
    return through[..., 0] if h.shape[-1] == 1 else xp.total(through, -1)


class SignalModel:
    """The constants and formulas of one system, on NumPy arrays. The blocks' ``TensorModel``
    replaces ``xp`` and the methods at the end."""

    xp: Operations = OnArrays

    def __init__(self, system: System) -> None:
        self.system, (self.m, self.users, self.n) = system, system.channel_shape
        routing, self.relay = routing_of(system), relay_of(system)
        self.streams, self.is_one_each = routing.size, routing.is_one_each
        self.senders, self.receivers = routing.senders.tolist(), routing.receivers.tolist()
        # The routing's masks as [S, 1, S], to fit ``Signals.gains``, and as [U, 1, S].
        self.wanted = self.as_complex(routing.wanted[:, None])
        self.cancelled = self.as_complex(routing.cancelled[:, None])
        self.interfering = self.as_complex(routing.interfering[:, None])
        self.echoes = [self.as_complex(mask[:, None]) for mask in routing.echoes]
        self.listens = self.as_complex(1.0 * hears_directly(system)[:, None, None])
        self.user_mask = self.as_complex(routing.user_mask[:, None])
        self.identity = self.as_complex(np.eye(self.n))
        #: [S, N, N]: the root of the noise covariance of the user who decodes each stream
        self.noise_roots = self.as_complex(derived.user_noise_roots(system)[routing.receivers])
        self.relay_limits = self.as_real(system.relay_power)
        if system.relay_noise_cov is not None:
            self.relay_noise_root = self.as_complex(derived.relay_noise_root(system))
        self.uplink_evm, self.downlink_evm = uplink_evm(system), downlink_evm(system)
        at_users = self.users * self.n
        self.uplink_sources = self.as_complex(self.uplink_evm.sources(at_users, self.m))
        self.downlink_sources = self.as_complex(self.downlink_evm.sources(self.m, at_users))

    def for_system(self, system: System) -> "SignalModel":
        """Return the model of another system, which computes as this one does."""
        return model_of(system)

    def by_sender(self, values: Values, axis: int = -2) -> Values:
        """Replace an axis of the U users by one of the S sent streams."""
        return values if self.is_one_each else self.rows(values, self.senders, axis)

    def by_receiver(self, values: Values, axis: int = -2) -> Values:
        """Replace an axis of the U users by one of the S decoded streams."""
        return values if self.is_one_each else self.rows(values, self.receivers, axis)

    def flat(self, h: Values) -> Values:
        """Return channels [..., M, U, N] as [..., M, U N], also with S in place of U."""
        return self.xp.reshape(h, [*self.xp.shape(h)[:-2], h.shape[-2] * self.n])

    def by_antenna(self, stacked: Values) -> Values:
        """Return values [..., U N, T] as [..., U, N, T], also with S in place of U."""
        *leading, _, length = self.xp.shape(stacked)
        return self.xp.reshape(stacked, [*leading, stacked.shape[-2] // self.n, self.n, length])

    def downlink(self, down: Values) -> Values:
        """Return the second hop's matrix [..., U N, M]: the transpose, not conjugated."""
        return self.xp.transpose(self.flat(down))

    def coloured(self, gains: Values) -> Values:
        """Turn gains [..., M] from the relay's antennas into gains from its white noise."""
        return gains if self.system.relay_noise_cov is None else gains @ self.relay_noise_root

    def usable(self, a: Values) -> Values:
        """Return a diagonal [..., M, 1] as a matrix if the antennas' noise is not independent."""
        has_evm = any(self.uplink_evm + self.downlink_evm)
        is_kept = a.shape[-1] == self.m or not (has_evm or self.system.relay_noise_cov is not None)
        return a if is_kept else a * self.as_complex(np.eye(self.m))

    def arriving(self, up: Values, u: Values) -> Values:
        """Return the gains [..., M, S] from each symbol to the relay's antennas."""
        return arrivals(self.by_sender(up), u, self.xp)

    def between_users(self, direct: Values, u: Values) -> Values:
        """Return the gains [..., S, N, S] from symbol j straight to the antennas that decode i."""
        return self.by_receiver(self.by_antenna(self.arriving(self.stacked(direct), u)), axis=-3)

    def direct_errors(self, direct_var: Values, u: Values, heard: Values = 1) -> Values:
        """Return the power [..., S] that errors of the direct path put on each stream's antennas,
        from the symbols that the mask [..., S, S] says are ``heard``."""
        variances = self.by_sender(self.by_receiver(direct_var), -1) * heard
        return self.xp.total(variances * self.xp.energy(u)[..., None, :], -1)

    def stacked(self, direct: Values) -> Values:
        """Return a direct path [..., U, N, U, N] as the uplink of ``derived.overhearing``."""
        leading = self.xp.shape(direct)[:-4]
        return self.xp.reshape(direct, [*leading, self.users * self.n, self.users, self.n])

    def unstacked(self, h: Values) -> Values:
        return self.xp.reshape(h, [*self.xp.shape(h)[:-3], self.users, self.n, self.users, self.n])

    def for_each_antenna(self, by_user: Values) -> Values:
        """Return values [..., U, J] as [..., U N, J]."""
        return self.rows(by_user, [user for user in range(self.users) for _ in range(self.n)])

    def by_link(self, variances: Values, h: Values) -> Values:
        """Return each link's largest [..., U, U] of the variances of a :meth:`stacked` ``h``."""
        if not is_for_each_entry(variances, h):
            variances = variances[..., None, None, None]
        of_entries = self.unstacked(variances * self.xp.ones_like(self.xp.real(h)))
        return self.xp.largest(of_entries, (-3, -1))

    def sent_by_users(self, u: Values) -> Values:
        """Return the gains [..., U N, S] from each symbol to the users' antennas."""
        by_user = self.user_mask * self.xp.transpose(u)[..., None, :, :]
        return self.xp.reshape(by_user, [*self.xp.shape(u)[:-2], self.users * self.n, self.streams])

    def uplink_distortion(self, up: Values) -> Distortion:
        return Distortion(self.flat(up), self.uplink_evm, self.xp)

    def downlink_distortion(self, down: Values) -> Distortion:
        return Distortion(self.downlink(down), self.downlink_evm, self.xp)

    def distorted(self, up: Values, u: Values) -> Values:
        """Return the gains [..., M, G] of the uplink's distortion at the relay, or None."""
        if not any(self.uplink_evm):
            return None
        return self.uplink_distortion(up).received(self.sent_by_users(u), self.uplink_sources)

    def signals(self, hops: ChannelState, a: Values, u: Values) -> Signals:
        """Send each symbol, and the relay's noise, through the relay to the users: (29), (31)."""
        a, down = self.usable(a), self.downlink(self.by_receiver(hops.down))
        heard = down * self.xp.transpose(a) if a.shape[-1] == 1 else down @ a
        arriving, distorted = self.arriving(hops.up, u), self.distorted(hops.up, u)
        gains, forwarded = self.by_antenna(heard @ arriving), self.by_antenna(self.coloured(heard))
        if hops.direct is not None and self.system.slots == 1:
            gains = gains + self.between_users(hops.direct, u)
        loudness = self.as_complex(np.zeros(1)) if self.relay.is_passive else None
        if self.system.loop_gain:
            returned = self.returned(hops.up, a, u, unit=hops.unit)
            loudness = self.as_complex(self.xp.sqrt(1 + returned))
        return Signals(self, a, u, hops, arriving, distorted, heard, gains, forwarded, loudness)

    def antenna_powers(
        self, up: Values, a: Values, u: Values, sigma: Values = None, unit: Values = None
    ) -> Values:
        """Return the diagonal [..., M] of A (sum_j h_j h_j^H + noise covariance) A^H: (26), (30).
        The noise includes the uplink's distortion, and any loop. The arguments are in their own
        units, with the thermal noise's amplitude ``sigma``; or in this ``unit`` of the noise."""
        powers = self.open_powers(up, a, u, sigma)
        if not self.system.loop_gain:
            return powers
        return powers + self.returned(up, a, u, sigma, unit) * self.xp.energy(a)

    def returned(
        self, up: Values, a: Values, u: Values, sigma: Values = None, unit: Values = None
    ) -> Values:
        """Return the power [..., M or 1] that the loop brings to each antenna. What a relay sends
        is what it would without the loop, over 1 less the gain around that."""
        loop_gain = self.system.loop_gain * (1 if unit is None else unit[..., None] ** -2)
        margin = self.xp.clip(1 - loop_gain * self.by_site(self.xp.energy(a)), _LEAST_MARGIN, 1)
        return loop_gain * self.by_site(self.open_powers(up, a, u, sigma)) / margin

    def by_site(self, values: Values) -> Values:
        """Sum values [..., M] over the antennas of each relay."""
        return values if self.relay.sites > 1 else self.xp.total(values, -1)[..., None]

    def open_powers(self, up: Values, a: Values, u: Values, sigma: Values) -> Values:
        """Return the antennas' powers [..., M] without any loop."""
        if self.relay.is_passive:
            return 0 * self.xp.real(a[..., 0] * up[..., 0, 0])
        a = self.usable(a)
        noise = self.coloured(a) if sigma is None else self.coloured(a) * sigma
        powers = self.xp.energy(relayed(a, self.arriving(up, u))) + self.xp.energy(noise)
        distorted = self.distorted(up, u)
        return powers if distorted is None else powers + self.xp.energy(a @ distorted)

    def power_over_limit(self, antenna_powers: Values) -> Values:
        """Return the relay's power [...] over its limit; of several limits, the tightest. If
        subcarriers share the limit, they are the last leading axis, and all get their mean."""
        if self.system.power_limit == OVER_SUBCARRIERS and len(antenna_powers.shape) > 1:
            count = self.xp.total(self.xp.ones_like(antenna_powers), -2)
            antenna_powers = (self.xp.total(antenna_powers, -2) / count)[..., None, :]
        if isinstance(self.system.relay_power, float):
            return self.xp.total(antenna_powers, -1) / self.relay_limits
        return self.xp.largest(antenna_powers / self.relay_limits, -1)

    def as_real(self, value: Values) -> Values:
        """Return a real constant in the form that ``xp`` computes with."""
        return value

    def as_complex(self, value: Values) -> Values:
        """Return a constant or a real value in a form that can multiply complex ones."""
        return value

    def rows(self, values: Values, indices: list[int], axis: int = -2) -> Values:
        """Return these entries of an axis, which is counted from the end."""
        return np.take(values, indices, axis)

    def side_by_side(self, *parts: Values) -> Values:
        """Join values along their last axis. The first of them has all leading axes."""
        rows = parts[0].shape[:-1]
        whole = [  # most are whole already, and broadcasting is slow
            part if part.shape[:-1] == rows else np.broadcast_to(part, (*rows, part.shape[-1]))
            for part in parts
        ]
        return np.concatenate(whole, -1)

    def picked(self, gains: Values, mask: Values) -> Values:
        """Return the gains [..., S, N] of the one stream that a mask has in each row."""
        return np.matrix_transpose(gains)[..., mask[:, 0] > 0, :]

    def norm(self, values: Values) -> Values:
        """Return the norm along the last axis, ready to multiply complex values."""
        return np.sqrt(energy(values))

    def whitener(self, sources: list[Values]) -> Values:
        """Return W [..., S, N, N] with W C W^H = I, where C = F F^H, and F holds the ``sources``
        [..., S, N, J] side by side."""
        stacked = self.side_by_side(*sources)
        if self.n == 1:
            return energy(stacked)[..., None] ** -0.5
        # Orthogonalising avoids forming C, which is singular to rounding error at high SNR.
        if self.n == 2:
            return _whitener_of_two(stacked[..., 0, :], stacked[..., 1, :])
        return adjoint(np.linalg.inv(triangle(adjoint(stacked))))


def _whitener_of_two(first: Array, second: Array) -> Array:
    """Return the W that makes two rows orthonormal. It is five times as fast as a batch of QRs."""
    power = energy(first)
    along = np.vecdot(first, second) / power
    scale = energy(second - along[..., None] * first) ** -0.5
    out = np.zeros((*along.shape, 2, 2), complex)
    out[..., 0, 0], out[..., 1, 0], out[..., 1, 1] = power**-0.5, -along * scale, scale
    return out


@derived.once_per_system
def model_of(system: System) -> SignalModel:
    return SignalModel(system)


def noise_amplitude(system: System, hops: ChannelState, no: Array) -> Array:
    """Return sqrt(no) as [B, 1, 1], raised to the noise floor."""
    largest = functools.reduce(np.maximum, [np.abs(h).max((1, 2, 3), initial=0) for h in hops.hops])
    if hops.direct is not None:
        largest = np.maximum(largest, np.abs(hops.direct).max((1, 2, 3, 4), initial=0))
    if hops.err_var is not None:
        largest = np.maximum(largest, np.sqrt(hops.err_var))
    floor = largest * np.sqrt(NOISE_FLOOR * derived.strongest_power(system))
    amplitude = np.maximum(np.sqrt(no), floor)
    return np.where(amplitude > 0, amplitude, 1)[:, None, None]
