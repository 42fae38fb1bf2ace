"""The fading of unit mean power: a law's scattered part, its correlation and its line of sight."""

import math
from typing import Any

import numpy as np
from scipy.linalg import toeplitz
from scipy.special import j0

from ...common import checks
from ...common.arrays import Array, adjoint
from ...common.checks import ArgumentError
from ..estimation import Moments
from ..signal_model import SignalModel, Values
from .correlation import correlation_roots
from .laws import FadingLaw, Rayleigh, Rician
from .powers import Powers

LINE_OF_SIGHT = "line of sight"  #: the name of the lasting numbers


class SmallScale:
    """A fading law on one system.

    Attributes
    ----------
    lasting
        By name, how many lasting numbers each user needs.
    k_factor, scattered
        The Rician factor, zero for any other law; and the share of the power that is scattered.
    powers
        The map to the law's power distribution; None if it has none.
    relay_root, user_root
        Each user's root of the correlation matrix; None where there is no correlation.
    """

    def __init__(self, law: FadingLaw, like: SignalModel) -> None:
        self._law, self._like = law, like
        name, distribution = f"{type(law).__name__}.power_distribution", law.power_distribution()
        self.powers: Any = None if distribution is None else Powers(name, distribution, like)

        self.relay_root = self.user_root = None
        if isinstance(law, Rayleigh | Rician):
            self.relay_root = self._root("relay_correlation", like.m)
            self.user_root = self._root("user_correlation", like.n)

        self.k_factor = law.k_factor if isinstance(law, Rician) else 0.0
        self.scattered, self.lasting = 1 / (1 + self.k_factor), dict[str, int]()
        if isinstance(law, Rician):
            self._prepare_line_of_sight(law.angles)

    def _root(self, name: str, antennas: int) -> Values:
        roots = correlation_roots(name, getattr(self._law, name), antennas, self._like.users)
        return None if roots is None else self._like.as_complex(roots)

    def _prepare_line_of_sight(self, angles: Any) -> None:
        like = self._like
        self._relays = like.m if like.system.distributed else 1
        at_relay = np.pi * np.arange(like.m // self._relays)[:, None, None]
        at_user = np.pi * np.arange(like.n)
        if angles is None:
            self.lasting[LINE_OF_SIGHT] = 3 * self._relays
            self._phase_steps = like.as_real(at_relay), like.as_real(at_user)
            return
        if self._relays > 1:
            raise ArgumentError(
                "angles", "none with distributed relays, which are no array", angles
            )
        sines = np.sin(checks.one_or_each("angles", np.asarray(angles), like.users, "user"))
        self._fixed = like.as_complex(np.exp(1j * (at_relay + at_user) * sines[:, None]))

    def channels(self, z: Values, lasting: dict[str, Values]) -> Values:
        """Return the fading [..., M, U, N] for the numbers ``z`` of that shape."""
        xp = self._like.xp
        z = z if self.powers is None else self.powers.channels(z)
        h = correlated(self._law.coefficients(z, xp), self.relay_root, self.user_root, xp)
        if not self.k_factor:
            return h
        direct = self.line_of_sight(lasting)
        return math.sqrt(self.scattered) * h + math.sqrt(1 - self.scattered) * direct

    def line_of_sight(self, lasting: dict[str, Values]) -> Values:
        """Return entries of unit magnitude, which broadcast to the channels. The phases of a link's
        three lasting numbers are its own phase, and its directions at the relay and at the user."""
        if not self.lasting:
            return self._fixed
        xp, count, w = self._like.xp, self._relays, lasting[LINE_OF_SIGHT]
        turns = xp.scaled(w, 1 / (abs(w) + 1e-30))[..., None]
        own, at_relay, at_user = (turns[..., k * count : (k + 1) * count, :, :] for k in range(3))
        phases = self._phase_steps[0] * xp.imag(at_relay) + self._phase_steps[1] * xp.imag(at_user)
        return own * xp.exp(xp.join_parts(0 * phases, phases))

    def moments(self) -> Moments:
        """Return the moments of Rayleigh or Rician fading, which needs arrays. A line of sight from
        a uniform direction has no mean, and the correlation J0(pi d) between antennas d apart."""
        like, is_random = self._like, bool(self.lasting) and self.k_factor > 0
        is_one_block = (is_random or self.relay_root is not None) and not like.system.distributed
        size = like.m if is_one_block else 1
        at_relay, at_user = (
            np.eye(count)[None] if root is None or count == 1 else root @ adjoint(root)
            for root, count in ((self.relay_root, size), (self.user_root, like.n))
        )
        covariance = self.scattered * _kronecker(at_relay, at_user)
        if is_random:
            ends = (toeplitz(j0(np.pi * np.arange(count)))[None] for count in (size, like.n))
            return Moments(np.zeros(1), covariance + (1 - self.scattered) * _kronecker(*ends))
        direct = self.line_of_sight({}) if self.k_factor else np.zeros(1)
        return Moments(math.sqrt(1 - self.scattered) * direct, covariance)


def _kronecker(at_relay: Array, at_user: Array) -> Array:
    """Return a covariance of :class:`Moments` from the users' [U, A, A] and [U, N, N]."""
    return (at_relay[:, :, None, :, None] * at_user[:, None, :, None, :])[None]


def correlated(h: Values, relay_root: Values, user_root: Values, xp: Any) -> Values:
    """Return ``L_relay H L_user^T`` for each user's matrix H in ``h`` [..., M, U, N]."""
    if relay_root is not None:
        h = xp.einsum("uab,...bun->...aun", relay_root, h)
    if user_root is not None:
        h = xp.einsum("uab,...mub->...mua", user_root, h)
    return h
