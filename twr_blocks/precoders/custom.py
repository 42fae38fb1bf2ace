"""A user's own function as a precoder."""

import dataclasses
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import checks, metrics
from ..arrays import Array, energy, ratio
from ..system import System, check_system
from .base import assess, reshaped
from .beams import dominant_beams
from .design import Design

_EXCESS = 1.001  # more than single precision explains


@dataclass(frozen=True, eq=False)
class Custom:
    """Checks what ``function(system, h, no)`` returns, and holds it to the power limits."""

    function: Callable[..., Any]

    @property
    def name(self) -> str:
        return getattr(self.function, "__name__", type(self.function).__name__)

    def check(self, system: System) -> None:
        check_system(system)

    def __call__(self, system: System, h: Any, no: Any) -> Design:
        h, each_no = metrics.check_channel(check_system(system), h, no)
        result = self.function(system, h.copy(), np.array(no, float))
        leading, (m, users, n) = h.shape[:-3], system.channel_shape
        h = h.reshape(-1, m, users, n)
        amplitude = metrics.noise_amplitude(system, h, each_no.reshape(-1))
        h = h / amplitude[..., None]

        a, u = result, None
        if isinstance(result, Design):
            a, u = result.a, result.u
        elif isinstance(result, tuple) and len(result) == 2:
            a, u = result
        a = self._batch("a", a, leading, (m, m)) * amplitude
        u = dominant_beams(system, h)[0] if u is None else self._batch("u", u, leading, (users, n))
        if system.distributed and (a * (1 - np.eye(m))).any():
            got = checks.Described("entries off the diagonal")
            raise checks.refuse(
                f"a from {self.name}", "a diagonal matrix for distributed relays", got
            )

        power = energy(u)
        over = power > system._user_powers
        u = u * np.where(over, np.sqrt(ratio(system._user_powers, power)), 1)[..., None]
        load = metrics.load(system, metrics.antenna_powers(system, h, a, u))
        scaled = (power > _EXCESS * system._user_powers).any() or (load > _EXCESS).any()
        if scaled:
            warnings.warn(
                f"{self.name} exceeds a power limit, and is scaled down to it", stacklevel=2
            )
        state = assess(system, h, a, u, raise_power=False)
        plain = Design(
            state.a / amplitude,
            u,
            state.v / amplitude,
            state.sinr,
            state.power,
            objective=state.sinr.min(-1),
            bound=np.full(len(h), np.nan),
            status=np.full(len(h), "feasible", "U10"),
            iterations=np.zeros(len(h), np.int64),
        )
        plain = reshaped(plain, leading)
        if not isinstance(result, Design) or np.shape(result.sinr) != plain.sinr.shape:
            return plain
        if not np.allclose(result.sinr, plain.sinr, rtol=1e-6, atol=0):
            return plain  # its other claims are about some other design
        return dataclasses.replace(result, **{key: getattr(plain, key) for key in _RECOMPUTED})

    def _batch(
        self, name: str, value: Any, leading: tuple[int, ...], shape: tuple[int, int]
    ) -> Array:
        array = checks.finite(f"{name} from {self.name}", value, complex)
        if array.shape not in (shape, leading + shape):
            expected = f"shape {list(leading + shape)}"
            raise checks.refuse(f"{name} from {self.name}", expected, checks.shape_of(array))
        return np.broadcast_to(array, leading + shape).reshape(-1, *shape)


_RECOMPUTED = ("a", "u", "v", "sinr", "relay_power")
