"""A user's own function as a precoder."""

import dataclasses
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..common import checks, doubts
from ..common.arrays import Array, energy, ratio
from ..common.checks import ArgumentError
from ..model import reception, signal_model
from ..model.channel_state import check_hops
from ..model.routing import power_of_sender, routing_of, sender_powers
from ..system import System, check_system
from .core.evaluation import evaluate
from .design import Design, reshaped
from .formulation.links import dominant_beams
from .parts import as_batch

_EXCESS = 1.001  # a power over its limit that single precision cannot explain
_RECOMPUTED = ("a", "u", "v", "sinr", "relay_power")  # the fields redone in a function's Design

#: The keywords of a precoder's call, which a function gets if it names them.
OF_THE_CALL = ("h_down", "err_var", "age_var", "age_weights")


@dataclass(frozen=True, eq=False)
class Custom:
    """A precoder that checks the result of ``function(system, h, no)`` and enforces the limits.

    The function also gets ``h_down``, ``err_var``, ``age_var`` and ``age_weights``, if it names
    them. Where the call has none, they keep their defaults, or else are ``h``, zeros and ones.
    """

    function: Callable[..., Any]
    options: dict[str, Any] = dataclasses.field(default_factory=dict)  #: its further arguments

    def __post_init__(self) -> None:
        for key in self.options:
            if key in OF_THE_CALL or not _takes_keyword(self.function, key):
                known = [name for name in self.further_parameters if name not in OF_THE_CALL]
                expected = f"an option of {self.name} ({', '.join(known) or 'it has none'})"
                raise ArgumentError("option", expected, checks.misspelt(key, known))
        named = [*(self.further_parameters.keys() & OF_THE_CALL), *self.options]
        checks.takes("precoder", self.function, ["system", "h", "no"], named)

    @property
    def name(self) -> str:
        return getattr(self.function, "__name__", type(self.function).__name__)

    @property
    def further_parameters(self) -> dict[str, inspect.Parameter]:
        """The function's parameters after ``system``, ``h`` and ``no``."""
        return checks.further_parameters(self.function, usual=3)

    def is_slow(self, system: System) -> bool:
        return False

    def check(self, system: System) -> None:
        check_system(system)

    def __call__(
        self,
        system: System,
        h: Any,
        no: Any,
        *,
        h_down: Any = None,
        err_var: Any = None,
        age_var: Any = None,
        age_weights: Any = None,
    ) -> Design:
        hops, each_no, leading = check_hops(
            check_system(system), h, no, h_down, err_var, age_var, age_weights
        )
        h = hops.up.reshape(leading + system.channel_shape)
        if hops.err_weights is not None and hops.err_var is not None:  # it gets one per draw
            err_var = hops.err_var.reshape(leading)
        further = self._further_arguments(
            h, h_down=h_down, err_var=err_var, age_var=age_var, age_weights=age_weights
        )
        result = self.function(system, h.copy(), np.array(no, float), **further, **self.options)
        amplitude = signal_model.noise_amplitude(system, hops.taken_as_true(), each_no)
        hops = hops.taken_as_true().in_units_of(amplitude)

        a, u = self._checked(system, result, leading)
        a, u = a * amplitude, dominant_beams(system, hops)[0] if u is None else u
        u = self._within_limits(system, hops.up, a, u)
        state = evaluate(system, hops, a, u, raise_power=False)
        plain = Design(
            a=state.a / amplitude,
            u=u,
            v=state.v / amplitude,
            sinr=state.sinr,
            relay_power=state.power,
            objective=reception.least_sinr(system, state.sinr),
            bound=np.full(len(hops), np.nan),
            status=np.full(len(hops), "feasible", "U10"),
            iterations=np.zeros(len(hops), np.int64),
        )
        plain = reshaped(plain, None, leading)
        if not isinstance(result, Design) or np.shape(result.sinr) != plain.sinr.shape:
            return plain
        if not np.allclose(result.sinr, plain.sinr, rtol=1e-6, atol=0):
            return plain  # its other claims are about some other design
        return dataclasses.replace(result, **{key: getattr(plain, key) for key in _RECOMPUTED})

    def _further_arguments(self, h: Array, **given: Any) -> dict[str, Array]:
        named, arguments = self.further_parameters, {}
        usual = {"h_down": h, "age_weights": np.ones(h.shape[-2])}
        for name in given.keys() & named.keys():
            otherwise = usual.get(name, np.array(0.0))
            if given[name] is not None:
                arguments[name] = np.array(given[name], otherwise.dtype)
            elif named[name].default is named[name].empty:
                arguments[name] = otherwise.copy()
        return arguments

    def _checked(
        self, system: System, result: Any, leading: tuple[int, ...]
    ) -> tuple[Array, Array | None]:
        """Return ``a``, and ``u`` or None, from the function's result, with one batch axis."""
        a, u, (m, _, n) = result, None, system.channel_shape
        if isinstance(result, Design):
            a, u = result.a, result.u
        elif isinstance(result, tuple) and len(result) == 2:
            a, u = result
        a = as_batch(f"a from {self.name}", a, leading, (m, m))
        if system.distributed and (a * (1 - np.eye(m))).any():
            expected = "a diagonal matrix for distributed relays"
            got = checks.Described("entries off the diagonal")
            raise ArgumentError(f"a from {self.name}", expected, got)
        if u is not None:
            u = as_batch(f"u from {self.name}", u, leading, (routing_of(system).size, n))
        return a, u

    def _within_limits(self, system: System, h: Array, a: Array, u: Array) -> Array:
        """Return the beams within their limits. Warn if they or the relay matrix exceed one."""
        power, limits = power_of_sender(system, energy(u)), sender_powers(system)
        u = u * np.where(power > limits, np.sqrt(ratio(limits, power)), 1)[..., None]
        model = signal_model.model_of(system)
        over_limit = model.power_over_limit(model.antenna_powers(h, a, u))
        if (power > _EXCESS * limits).any() or (over_limit > _EXCESS).any():
            doubts.warn(f"{self.name} exceeds a power limit, and is scaled down to it")
        return u


def _takes_keyword(function: Callable[..., Any], key: str) -> bool:
    try:
        inspect.signature(function).bind_partial(None, None, None, **{key: None})
    except (TypeError, ValueError):
        return False
    return True
