"""What a design does to the signals: the two hops, and the relay between them.

Everything is in units of the noise: the channel is ``h / sqrt(no)``, and the relay matrix is
``a * sqrt(no)``. Numbers in brackets are the paper's equations.
"""

from typing import Any, NamedTuple

import numpy as np

from ..common.arrays import Array, OnArrays, adjoint, energy, triangle
from ..system import System
from . import derived
from .hops import Hops
from .routing import routing_of

#: Less noise than this share of the strongest link's power counts as this much, so that
#: ``no = 0`` gives finite numbers. Double precision resolves little more.
NOISE_FLOOR = 1e-28
Values = Any  #: an array or a tensor


class Signals(NamedTuple):
    """One design on its channels. Each disturbance is a function of this."""

    model: "SignalModel"
    a: Values  #: [..., M, M]
    u: Values  #: [..., U, N]
    down: Values  #: [..., M, U, N]
    arriving: Values  #: [..., M, U]: the gains from each user's symbol to the relay's antennas
    gains: Values  #: [..., U, N, U]: the gains from user j's symbol to user i's antennas
    forwarded: Values  #: [..., U, N, M]: the gains from the relay's white noise to each user

    def wanted(self) -> Values:
        """Return the gains [..., U, N] of the symbol that each user decodes."""
        return self.model.picked(self.gains, self.model.wanted)

    def echo(self) -> Values:
        """Return the gains [..., U, N] of each user's own symbol."""
        return self.model.picked(self.gains, self.model.cancelled)


def arrivals(h: Values, u: Values, xp: Any = OnArrays) -> Values:
    """Return each user's channel through its beam, [..., M, U]."""
    through = h * u[..., None, :, :]
    return through[..., 0] if h.shape[-1] == 1 else xp.total(through, -1)


class SignalModel:
    """The constants and formulas of one system, on NumPy arrays. The blocks' ``TensorModel``
    replaces ``xp`` and the methods at the end."""

    xp: Any = OnArrays

    def __init__(self, system: System) -> None:
        self.system, (self.m, self.users, self.n) = system, system.channel_shape
        routing = routing_of(system)
        # The routing's masks as [U, 1, U], to fit ``Signals.gains``.
        self.wanted = self.as_complex(routing.wanted[:, None])
        self.cancelled = self.as_complex(routing.cancelled[:, None])
        self.interfering = self.as_complex(routing.interfering[:, None])
        self.identity = self.as_complex(np.eye(self.n))
        self.user_noise_roots = self.as_complex(derived.user_noise_roots(system))
        self.relay_limits = self.as_real(system.relay_power)
        if system.relay_noise_cov is not None:
            self.relay_noise_root = self.as_complex(derived.relay_noise_root(system))

    def flat(self, h: Values) -> Values:
        """Return channels [..., M, U, N] as [..., M, U N]."""
        return self.xp.reshape(h, [*self.xp.shape(h)[:-2], self.users * self.n])

    def per_user(self, stacked: Values) -> Values:
        """Return values [..., U N, T] as [..., U, N, T]."""
        *leading, _, length = self.xp.shape(stacked)
        return self.xp.reshape(stacked, [*leading, self.users, self.n, length])

    def downlink(self, down: Values) -> Values:
        """Return the second hop's matrix [..., U N, M]: the transpose, not conjugated."""
        return self.xp.transpose(self.flat(down))

    def coloured(self, gains: Values) -> Values:
        """Turn gains [..., M] from the relay's antennas into gains from its white noise."""
        return gains if self.system.relay_noise_cov is None else gains @ self.relay_noise_root

    def signals(self, up: Values, down: Values, a: Values, u: Values) -> Signals:
        """Send each symbol, and the relay's noise, to the users: (29), (31)."""
        heard, arriving = self.downlink(down) @ a, arrivals(up, u, self.xp)
        gains, forwarded = self.per_user(heard @ arriving), self.per_user(self.coloured(heard))
        return Signals(self, a, u, down, arriving, gains, forwarded)

    def antenna_powers(self, up: Values, a: Values, u: Values, sigma: Values = None) -> Values:
        """Return the diagonal [..., M] of A (sum_j h_j h_j^H + noise covariance) A^H: (26), (30).
        With the noise's amplitude ``sigma``, the arguments may be in their own units."""
        noise = self.coloured(a) if sigma is None else self.coloured(a) * sigma
        return self.xp.energy(a @ arrivals(up, u, self.xp)) + self.xp.energy(noise)

    def power_over_limit(self, antenna_powers: Values) -> Values:
        """Return the relay's power [...] over its limit; of several limits, the tightest."""
        if isinstance(self.system.relay_power, float):
            return self.xp.total(antenna_powers, -1) / self.relay_limits
        return self.xp.largest(antenna_powers / self.relay_limits, -1)

    def as_real(self, value: Any) -> Values:
        """Return a real constant in the form that ``xp`` computes with."""
        return value

    def as_complex(self, value: Any) -> Values:
        """Return a constant or a real value in a form that can multiply complex ones."""
        return value

    def picked(self, gains: Values, mask: Values) -> Values:
        """Return the gains [..., U, N] of the one stream that a mask gives each user."""
        return np.matrix_transpose(gains)[..., mask[:, 0] > 0, :]

    def norm(self, values: Values) -> Values:
        """Return the norm along the last axis, ready to multiply complex values."""
        return np.sqrt(energy(values))

    def whitener(self, sources: list[Values]) -> Values:
        """Return W [..., U, N, N] with W C W^H = I, where C = S S^H, and S holds the ``sources``
        [..., U, N, J] side by side. The first of them has all leading axes."""
        rows = sources[0].shape[:-1]
        stacked = np.concatenate([_broadcast(of_term, rows) for of_term in sources], -1)
        if self.n == 1:
            return energy(stacked)[..., None] ** -0.5
        # QR avoids forming C, which is singular to rounding error at high SNR.
        return adjoint(np.linalg.inv(triangle(adjoint(stacked))))


def _broadcast(values: Array, rows: tuple[int, ...]) -> Array:
    is_whole = values.shape[:-1] == rows  # the usual case, and broadcasting is slow
    return values if is_whole else np.broadcast_to(values, (*rows, values.shape[-1]))


@derived.once_per_system
def model_of(system: System) -> SignalModel:
    return SignalModel(system)


def noise_amplitude(system: System, hops: Hops, no: Array) -> Array:
    """Return sqrt(no) as [B, 1, 1], raised to the noise floor."""
    largest = np.abs(hops.up).max((1, 2, 3), initial=0)
    if hops.down is not hops.up:
        largest = np.maximum(largest, np.abs(hops.down).max((1, 2, 3), initial=0))
    if hops.err_var is not None:
        largest = np.maximum(largest, np.sqrt(hops.err_var))
    floor = largest * np.sqrt(NOISE_FLOOR * derived.strongest_power(system))
    amplitude = np.maximum(np.sqrt(no), floor)
    return np.where(amplitude > 0, amplitude, 1)[:, None, None]


def scaled_down(system: System, h: Array, a: Array, u: Array, no: Array) -> Array:
    """Return ``a`` within every power limit. The arguments are in their own units."""
    model, amplitude = model_of(system), noise_amplitude(system, Hops.of(h), no)
    powers = model.antenna_powers(h / amplitude[..., None], a * amplitude, u)
    return a / np.sqrt(np.maximum(model.power_over_limit(powers), 1))[:, None, None]
