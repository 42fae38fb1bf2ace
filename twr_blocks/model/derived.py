"""Quantities that follow from a :class:`System`. They are not public; the package may use them."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np
from scipy.linalg import block_diag

from ..common import Array
from ..system import PER_DRAW, System

Value = TypeVar("Value")


def once_per_system(compute: Callable[[System], Value]) -> Callable[[System], Value]:
    """Cache a function's result on the system, which never changes. Callers must not modify it."""
    key = f"_derived_{compute.__name__}"  # an identifier, or PyTorch's compiler fails on it

    @functools.wraps(compute)
    def look_up(system: System) -> Value:
        if key not in vars(system):
            vars(system)[key] = compute(system)
        return vars(system)[key]

    return look_up


@once_per_system
def user_powers(system: System) -> Array:
    """Return each user's power limit, [U]."""
    return np.full(system.num_users, system.user_power)


@once_per_system
def total_relay_power(system: System) -> float:
    """Return the relay's one power limit, or the sum of its limits."""
    return float(np.sum(system.relay_power))


@once_per_system
def strongest_power(system: System) -> float:
    """Return the largest finite power limit of any user or of the whole relay."""
    return max(user_powers(system).max(), total_relay_power(system) if has_limit(system) else 0)


def has_limit(system: System) -> bool:
    return total_relay_power(system) < np.inf


@once_per_system
def limited_per_draw(system: System) -> System:
    """Return the system whose limit holds on every channel."""
    return system if system.power_limit == PER_DRAW else replace(system, power_limit=PER_DRAW)


@once_per_system
def with_total_limit(system: System) -> System:
    return replace(system, relay_power=total_relay_power(system))


@once_per_system
def overhearing(system: System) -> System:
    """Return a system whose uplink [U N, U, N] is the direct path. Each antenna of a user stands in
    the place of a relay, so that the same laws, pilots and estimates serve."""
    cov = system.user_noise_cov
    return System(
        **{name: getattr(system, name) for name in ("num_pairs", "num_user_ant", "routing")},
        num_relay_ant=system.num_users * system.num_user_ant,
        distributed=True,
        relay_noise_cov=None if cov is None else block_diag(*cov),
    )


@once_per_system
def limit_shares(system: System) -> Array:
    """Return S [L, M], such that the relay keeps its L limits when ``S @ antenna_powers <= 1``."""
    if np.ndim(system.relay_power):
        return np.diag(1 / system.relay_power)
    return np.full((1, system.num_relay_ant), 1 / system.relay_power)


@once_per_system
def relay_noise_root(system: System) -> Array:
    """Return the Cholesky factor [M, M] of the relay's noise covariance."""
    if system.relay_noise_cov is None:
        return np.eye(system.num_relay_ant)
    return np.linalg.cholesky(system.relay_noise_cov)


@once_per_system
def relay_noise_powers(system: System) -> Array:
    """Return the diagonal [M] of that covariance."""
    cov = system.relay_noise_cov
    return np.ones(system.num_relay_ant) if cov is None else cov.diagonal().real


@once_per_system
def relay_whitener(system: System) -> Array:
    """Return the inverse [M, M] of :func:`relay_noise_root`."""
    return np.linalg.inv(relay_noise_root(system))


@once_per_system
def user_noise_roots(system: System) -> Array:
    """Return the Cholesky factors [U, N, N] of the users' noise covariances."""
    if system.user_noise_cov is None:
        return np.tile(np.eye(system.num_user_ant), (system.num_users, 1, 1))
    return np.linalg.cholesky(system.user_noise_cov)


@once_per_system
def user_whiteners(system: System) -> Array:
    """Return the inverses [U, N, N] of :func:`user_noise_roots`."""
    return np.linalg.inv(user_noise_roots(system))
