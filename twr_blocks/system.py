"""The sizes, power limits and noise of a two-way relay network."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from . import checks
from .arrays import Array


@dataclass(frozen=True, eq=False)
class System:
    """K pairs of users around a relay. User ``i`` exchanges data with user ``i ^ 1``.

    Parameters
    ----------
    num_pairs
        K. There are U = 2K users.
    num_relay_ant
        M, the relay's antennas, or the number of relays if ``distributed``.
    num_user_ant
        N, the most antennas that any user has. A user with fewer has zero columns in ``h``.
    user_power
        One number, or one per user.
    relay_power
        One number, a limit on the total; or M numbers, a limit per antenna or per relay.
    distributed
        M single-antenna relays, so that the relay matrix is diagonal.
    relay_noise_cov, user_noise_cov
        [M, M] and [U, N, N]: the noise covariances in units of ``no``. White by default.

    Examples
    --------
    >>> System(num_pairs=3, num_relay_ant=8).num_users
    6
    """

    num_pairs: int = 2
    num_relay_ant: int = 4
    num_user_ant: int = 1
    user_power: Any = 1.0
    relay_power: Any = 1.0
    distributed: bool = False
    relay_noise_cov: Any = None
    user_noise_cov: Any = None

    def __post_init__(self) -> None:
        for name in ("num_pairs", "num_relay_ant", "num_user_ant"):
            self._set(name, checks.count(name, getattr(self, name)))
        self._set("distributed", checks.flag("distributed", self.distributed))
        m, u, n = self.channel_shape
        for name, size, each in (("user_power", u, "user"), ("relay_power", m, "relay antenna")):
            power = checks.positive(name, getattr(self, name), or_zero=each == "user")
            checks.one_or_each(name, power, size, each)
            self._set(name, _frozen(power) if power.ndim else float(power))
        if not np.any(self.user_power):
            raise checks.refuse("user_power", "power for at least one user", self.user_power)
        for name, shape in (("relay_noise_cov", (m, m)), ("user_noise_cov", (u, n, n))):
            if getattr(self, name) is not None:
                self._set(name, _frozen(checks.covariance(name, getattr(self, name), shape)))

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, System) and all(
            np.array_equal(getattr(self, f.name), getattr(other, f.name)) for f in fields(self)
        )

    def __hash__(self) -> int:
        return hash((self.channel_shape, self.distributed))

    @property
    def num_users(self) -> int:
        """U = 2K."""
        return 2 * self.num_pairs

    @property
    def channel_shape(self) -> tuple[int, int, int]:
        """(M, U, N), the last three axes of ``h``."""
        return self.num_relay_ant, self.num_users, self.num_user_ant

    @cached_property
    def _partners(self) -> Array:
        return np.arange(self.num_users) ^ 1

    @cached_property
    def _interferers(self) -> Array:
        """[U, U]: 1 where user j interferes with user i."""
        pairs = np.arange(self.num_users) // 2
        return (pairs[:, None] != pairs).astype(float)

    @cached_property
    def _user_powers(self) -> Array:
        return np.full(self.num_users, self.user_power)

    @cached_property
    def _total_power(self) -> float:
        return float(np.sum(self.relay_power))

    @cached_property
    def _limits(self) -> Array:
        """[L, M]: the relay keeps its limits when ``_limits @ antenna_powers <= 1``."""
        if np.ndim(self.relay_power):
            return np.diag(1 / self.relay_power)
        return np.full((1, self.num_relay_ant), 1 / self.relay_power)

    @cached_property
    def _relay_root(self) -> Array:
        """[M, M]: the Cholesky factor of the relay's noise covariance."""
        white = self.relay_noise_cov is None
        return np.eye(self.num_relay_ant) if white else np.linalg.cholesky(self.relay_noise_cov)

    @cached_property
    def _relay_whitener(self) -> Array:
        return np.linalg.inv(self._relay_root)

    @cached_property
    def _user_roots(self) -> Array:
        """[U, N, N]: the Cholesky factors of the users' noise covariances."""
        if self.user_noise_cov is None:
            return np.tile(np.eye(self.num_user_ant), (self.num_users, 1, 1))
        return np.linalg.cholesky(self.user_noise_cov)

    @cached_property
    def _user_whiteners(self) -> Array:
        return np.linalg.inv(self._user_roots)


def check_system(system: Any) -> System:
    """The argument, if it is a :class:`System`."""
    if not isinstance(system, System):
        raise checks.refuse("system", "a twr_blocks.System", system)
    return system


def antenna_mask(system: System, user_ant: Any) -> Array:
    """[U, N]: which antennas exist, given one count per user; all of them for None."""
    _, users, n = system.channel_shape
    counts = np.asarray(n if user_ant is None else user_ant)
    counts = checks.one_or_each("user_ant", counts, users, "user")
    return np.arange(n) < np.array([[checks.count("user_ant", count, 1, n)] for count in counts])


def _frozen(array: Array) -> Array:
    array = array.copy()
    array.flags.writeable = False
    return array
