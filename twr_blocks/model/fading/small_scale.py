"""The fading of unit mean power: a law's scattered part, its correlation and its line of sight."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import toeplitz
from scipy.special import j0

from ...common import ArgumentError, Array, Operations, adjoint, checks, triangle
from ..estimation import Moments
from ..relay import relay_of
from ..signal_model import SignalModel, Values
from .laws import Distribution, FadingLaw, GaussianLaw, Rician

LINE_OF_SIGHT = "line of sight"  #: the name of the static numbers
_NODES = 4097
#: The range of log |z|^2 that a distribution is asked for: all but 1e-20 below and 1e-13 above.
_LOG_RANGE = (-46.0, 3.4)
_TINY = 1e-30  # it keeps logarithms and quotients finite at the antennas that a user lacks


class SmallScale:
    """A fading law on one system."""

    def __init__(self, law: FadingLaw, backend: SignalModel) -> None:
        self._law, self._backend, self._sites = law, backend, relay_of(backend.system).sites
        name, distribution = f"{type(law).__name__}.power_distribution", law.power_distribution()
        self.powers: Any = None if distribution is None else Powers(name, distribution, backend)
        self.relay_root = self._correlation_root("relay_correlation", backend.m)
        self.user_root = self._correlation_root("user_correlation", backend.n)
        self.k_factor = law.k_factor if isinstance(law, Rician) else 0.0
        self.scattered = 1 / (1 + self.k_factor)  #: the share of the power that is scattered
        self.static_counts: dict[str, int] = {}
        if isinstance(law, Rician):
            self._prepare_line_of_sight(law.angles)

    def _correlation_root(self, name: str, antennas: int) -> Values:
        """Return each user's L [U, antennas, antennas] with the correlation L L^H, or None without
        one. L is lower triangular, so an array's first antennas do not depend on the others."""
        matrices = np.asarray(getattr(self._law, name) if isinstance(self._law, GaussianLaw) else 0)
        if not matrices.ndim:
            if matrices == 0 or antennas == 1:
                return None
            matrices = toeplitz(matrices ** np.arange(antennas))
        shape = [self._backend.users, antennas, antennas]
        if list(matrices.shape) not in (shape[1:], shape):
            expected = f"shape {shape[1:]}, or {shape} for one per user"
            raise ArgumentError(name, expected, checks.shape_of(matrices))
        # Cholesky's method would fail on a singular matrix, as of fully correlated antennas.
        eigenvalues, vectors = np.linalg.eigh(matrices.astype(complex))
        roots = vectors * np.sqrt(np.maximum(eigenvalues, 0))[..., None, :]
        roots = adjoint(triangle(adjoint(roots)))
        roots *= np.where(np.diagonal(roots, 0, -1, -2).real < 0, -1, 1)[..., None, :]
        roots /= np.linalg.norm(roots, axis=-1, keepdims=True)  # unit powers, in spite of rounding
        return self._backend.as_complex(np.broadcast_to(roots, shape))

    def _prepare_line_of_sight(self, angles: ArrayLike | None) -> None:
        backend = self._backend
        at_relay = np.pi * np.arange(backend.m // self._sites)[:, None, None]
        at_user = np.pi * np.arange(backend.n)
        if angles is None:
            self.static_counts[LINE_OF_SIGHT] = 3 * self._sites
            arrays = enumerate((at_relay, at_user), 1)  # a single antenna has no direction
            self._phase_steps = {k: backend.as_real(steps) for k, steps in arrays if steps.any()}
        elif self._sites == 1:
            sines = np.sin(checks.one_or_each("angles", np.asarray(angles), backend.users, "user"))
            self._fixed = backend.as_complex(np.exp(1j * (at_relay + at_user) * sines[:, None]))
        else:
            raise ArgumentError("angles", "none with distributed relays", angles)

    def channels(self, z: Values, static: dict[str, Values]) -> Values:
        """Return the fading [..., M, U, N] for the numbers ``z`` of that shape."""
        xp = self._backend.xp
        z = z if self.powers is None else self.powers.channels(z)
        h = correlated(self._law.coefficients(z, xp), self.relay_root, self.user_root, xp)
        if not self.k_factor:
            return h
        direct = self.line_of_sight(static)
        return math.sqrt(self.scattered) * h + math.sqrt(1 - self.scattered) * direct

    def line_of_sight(self, static: dict[str, Values]) -> Values:
        """Return entries of unit magnitude, which broadcast to the channels. The phases of a link's
        three static numbers are its own phase, and its directions at the relay and at the user."""
        if not self.static_counts:
            return self._fixed
        xp, count, w = self._backend.xp, self._sites, static[LINE_OF_SIGHT]

        def turn(k: int) -> Values:
            numbers = w[..., k * count : (k + 1) * count, :, None]
            return xp.scaled(numbers, 1 / (abs(numbers) + _TINY))

        if not self._phase_steps:
            return turn(0)
        phases: Values = sum(steps * xp.imag(turn(k)) for k, steps in self._phase_steps.items())
        return turn(0) * xp.exp(xp.join_parts(0 * phases, phases))

    def moments(self) -> Moments:
        """Return the moments, which needs arrays and a law without its own ``coefficients``. A line
        of sight from a uniform direction has no mean, and the correlation J0(pi d) between antennas
        d apart."""
        backend, is_random = self._backend, bool(self.static_counts) and self.k_factor > 0
        is_correlated = is_random or self.relay_root is not None
        size = relay_of(backend.system).columns if is_correlated else 1
        at_relay, at_user = (
            np.eye(count)[None] if root is None or count == 1 else root @ adjoint(root)
            for root, count in ((self.relay_root, size), (self.user_root, backend.n))
        )
        covariance = self.scattered * _kronecker(at_relay, at_user)
        if is_random:
            ends = (toeplitz(j0(np.pi * np.arange(count)))[None] for count in (size, backend.n))
            return Moments(np.zeros(1), covariance + (1 - self.scattered) * _kronecker(*ends))
        direct = self.line_of_sight({}) if self.k_factor else np.zeros(1)
        return Moments(math.sqrt(1 - self.scattered) * direct, covariance)


def _kronecker(at_relay: Array, at_user: Array) -> Array:
    """Return a covariance of :class:`Moments` from the users' [U, A, A] and [U, N, N]."""
    return (at_relay[:, :, None, :, None] * at_user[:, None, :, None, :])[None]


def correlated(h: Values, relay_root: Values, user_root: Values, xp: Operations) -> Values:
    """Return ``L_relay H L_user^T`` for each user's matrix H in ``h`` [..., M, U, N]."""
    if relay_root is not None:
        h = xp.einsum("uab,...bun->...aun", relay_root, h)
    if user_root is not None:
        h = xp.einsum("uab,...mub->...mua", user_root, h)
    return h


class Table:
    """A function of one number in a form that tensors can evaluate: straight lines between evenly
    spaced nodes, which go on beyond both ends."""

    def __init__(
        self, function: Callable[[Array], Array], first: float, last: float, backend: SignalModel
    ) -> None:
        self.nodes = np.linspace(first, last, _NODES)
        self.values = function(self.nodes)
        self._backend, self._first, self._step = backend, first, (last - first) / (_NODES - 1)
        self._starts, self._rises = map(backend.as_real, (self.values, np.diff(self.values)))

    def __call__(self, x: Values) -> Values:
        xp, place = self._backend.xp, (x - self._first) / self._step
        node = xp.clip(xp.floor(place), 0, _NODES - 2)
        index = xp.integers(node)
        return xp.gather(self._starts, index) + (place - node) * xp.gather(self._rises, index)

    def slope(self, x: Array) -> Array:
        return self._rises[np.searchsorted(self.nodes[1:-1], x)] / self._step

    def inverse(self, y: Array) -> Array:
        """Return where a rising function has these values."""
        line = np.searchsorted(self.values[1:-1], y)
        return self.nodes[line] + (y - self.values[line]) / self._rises[line] * self._step


class Powers:
    """The map that keeps the phase of z ~ CN(0, 1), and turns |z|^2 into a power that is as rare
    in the ``distribution``. ``name`` is that of the distribution in an error."""

    def __init__(self, name: str, distribution: Distribution, backend: SignalModel) -> None:
        if not isinstance(distribution, Distribution):
            raise ArgumentError(name, "a frozen distribution of scipy.stats", distribution)

        def log_powers(log_z2: Array) -> Array:
            """Ask for each tail from its own side, to keep its digits. |z|^2 is exponential."""
            low, high = np.split(np.exp(log_z2), [np.searchsorted(log_z2, 0)])
            powers = np.r_[distribution.ppf(-np.expm1(-low)), distribution.isf(np.exp(-high))]
            return np.log(np.maximum(checks.positive(name, powers, or_zero=True), 1e-300))

        self._backend, self._table = backend, Table(log_powers, *_LOG_RANGE, backend)
        #: False if some power has a probability of its own, as zero has under blockage.
        self.can_invert = bool((np.diff(self._table.values) > 0).all())

    def channels(self, z: Values) -> Values:
        xp = self._backend.xp
        log_z2 = xp.log(abs(z) ** 2 + _TINY)
        return xp.scaled(z, xp.exp((self._table(log_z2) - log_z2) / 2))

    def numbers_of(self, h: Array) -> Array:
        """Return the z of some channels. This and the next need arrays, and ``can_invert``."""
        log_h2 = np.log(np.abs(h) ** 2 + _TINY)
        return h * np.exp((self._table.inverse(log_h2) - log_h2) / 2)

    def log_density(self, z: Array) -> Array:
        """Return the log of pi times the density in the complex plane, at the channels of z."""
        log_z2 = np.log(np.abs(z) ** 2 + _TINY)
        log_stretch = self._table(log_z2) - log_z2 + np.log(self._table.slope(log_z2))
        return -np.exp(log_z2) - log_stretch
