"""Quantities that follow from a :class:`System`. They are not public; the package may use them."""

import functools
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from ..common.arrays import Array
from ..system import System

Value = TypeVar("Value")


def once_per_system(compute: Callable[[System], Value]) -> Callable[[System], Value]:
    """A system never changes, so it can keep each result. Callers must not write to one."""
    key = f"derived.{compute.__name__}"

    @functools.wraps(compute)
    def look_up(system: System) -> Value:
        if key not in vars(system):
            vars(system)[key] = compute(system)
        return vars(system)[key]

    return look_up


@once_per_system
def user_powers(system: System) -> Array:
    """[U]"""
    return np.full(system.num_users, system.user_power)


@once_per_system
def total_relay_power(system: System) -> float:
    """The one limit, or the sum of all."""
    return float(np.sum(system.relay_power))


@once_per_system
def strongest_power(system: System) -> float:
    """Of any user, or of the relay."""
    return max(user_powers(system).max(), total_relay_power(system))


@once_per_system
def limit_shares(system: System) -> Array:
    """[L, M]: the relay keeps its L limits when ``limit_shares @ antenna_powers <= 1``."""
    if np.ndim(system.relay_power):
        return np.diag(1 / system.relay_power)
    return np.full((1, system.num_relay_ant), 1 / system.relay_power)


@once_per_system
def relay_noise_root(system: System) -> Array:
    """[M, M]: the Cholesky factor of the relay's noise covariance."""
    if system.relay_noise_cov is None:
        return np.eye(system.num_relay_ant)
    return np.linalg.cholesky(system.relay_noise_cov)


@once_per_system
def relay_whitener(system: System) -> Array:
    """[M, M]: the inverse of :func:`relay_noise_root`."""
    return np.linalg.inv(relay_noise_root(system))


@once_per_system
def user_noise_roots(system: System) -> Array:
    """[U, N, N]: the Cholesky factors of the users' noise covariances."""
    if system.user_noise_cov is None:
        return np.tile(np.eye(system.num_user_ant), (system.num_users, 1, 1))
    return np.linalg.cholesky(system.user_noise_cov)


@once_per_system
def user_whiteners(system: System) -> Array:
    """[U, N, N]: the inverses of :func:`user_noise_roots`."""
    return np.linalg.inv(user_noise_roots(system))
