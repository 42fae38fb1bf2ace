"""The sizes, power limits and noise of a two-way relay network."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from .common import checks
from .common.arrays import Array

#: The most antennas at the relay, and at all users together: in any system, and in a simulated
#: one. One square matrix of the second size takes 16 GiB.
_MOST_ANTENNAS, _MOST_SIMULATED = 2**24, 2**15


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
        If true, there are M single-antenna relays, so the relay matrix is diagonal.
    relay_noise_cov, user_noise_cov
        The noise covariances [M, M] and [U, N, N], in units of ``no``. The default is white.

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
        _check_antennas(self, _MOST_ANTENNAS)
        self._set("distributed", checks.flag("distributed", self.distributed))
        m, u, n = self.channel_shape
        self._check_power("user_power", u, "user", or_zero=True)
        self._check_power("relay_power", m, "relay antenna", or_zero=False)
        if not np.any(self.user_power):
            raise checks.refuse("user_power", "power for at least one user", self.user_power)
        for name, shape in (("relay_noise_cov", (m, m)), ("user_noise_cov", (u, n, n))):
            if getattr(self, name) is not None:
                self._set(name, _frozen(checks.covariance(name, getattr(self, name), shape)))

    def _check_power(self, name: str, size: int, each: str, *, or_zero: bool) -> None:
        power = checks.positive(name, getattr(self, name), or_zero=or_zero)
        checks.one_or_each(name, power, size, each)
        self._set(name, _frozen(power) if power.ndim else float(power))

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, System) and all(
            np.array_equal(getattr(self, f.name), getattr(other, f.name)) for f in fields(self)
        )

    def __hash__(self) -> int:
        return hash((self.channel_shape, self.distributed))

    def __getstate__(self) -> dict[str, Any]:
        """Leave out what the package has cached here, so that no pickle names its internals."""
        return {name: v for name, v in vars(self).items() if not name.startswith("derived.")}

    @property
    def num_users(self) -> int:
        """The number of users, U = 2K."""
        return 2 * self.num_pairs

    @property
    def channel_shape(self) -> tuple[int, int, int]:
        """(M, U, N), the last three axes of ``h``."""
        return self.num_relay_ant, self.num_users, self.num_user_ant


def check_system(system: Any) -> System:
    if not isinstance(system, System):
        is_array = hasattr(system, "shape")
        got = checks.Described(f"an array of {checks.shape_of(system)}") if is_array else system
        raise checks.refuse("system", "a twr_blocks.System", got)
    return system


def check_fits_memory(system: System) -> None:
    """Refuse a system whose matrices no block or precoder could hold."""
    _check_antennas(system, _MOST_SIMULATED)


def _check_antennas(system: System, most: int) -> None:
    m, users, n = system.channel_shape
    if max(m, users * n) > most:
        name = "num_relay_ant" if m > most else "num_pairs" if users > n else "num_user_ant"
        expected = f"at most {most} antennas at the relay, and as many at all users together"
        raise checks.refuse(name, expected, getattr(system, name))


def antenna_mask(system: System, user_ant: Any) -> Array:
    """Return the mask [U, N] of the antennas that exist, given each user's count; all for None."""
    _, users, n = system.channel_shape
    counts = np.asarray(n if user_ant is None else user_ant)
    counts = checks.one_or_each("user_ant", counts, users, "user")
    return np.arange(n) < np.array([[checks.count("user_ant", count, 1, n)] for count in counts])


def _frozen(array: Array) -> Array:
    array = array.copy()
    array.flags.writeable = False
    return array
