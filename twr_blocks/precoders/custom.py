"""A user's own function as a precoder, and two steps with which it serves any system."""

import dataclasses
import functools
import inspect
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ..common import ArgumentError, Array, Described, checks, energy, ratio, warn
from ..model import ChannelState, arrivals, check_hops, model_of, noise_amplitude, relay_of
from ..model.routing import power_of_sender, routing_of, sender_powers
from ..system import System, check_system
from .base import Draft, Method, Output, call_keywords
from .design import Design, reshaped
from .formulation import dominant_beams
from .objective import evaluate

_EXCESS = 1.001  # a power over its limit that single precision cannot explain
_RECOMPUTED = ("a", "u", "v", "sinr", "relay_power")  # the fields redone in a function's Design
#: The keywords of a precoder's call, which a function gets if it names them.
CALL_KEYWORDS = ("h_down", "err_var", "age_var", "age_weights")


@dataclasses.dataclass(frozen=True, eq=False)
class Custom(Method):
    """A precoder that checks the result of ``function(system, h, no)`` and enforces the limits.

    The function also gets the ``CALL_KEYWORDS`` that it names. Where the call has none, they keep
    their defaults, or else are ``h``, zeros and ones.
    """

    function: Callable[..., object]
    options: dict[str, object] = dataclasses.field(default_factory=dict)  #: its other arguments

    def __post_init__(self) -> None:
        self._set(name=getattr(self.function, "__name__", type(self.function).__name__))
        known = [name for name in self.parameters if name not in CALL_KEYWORDS]
        bound = getattr(self.function, "keywords", {})  # an option may replace those of a partial
        for key in sorted(self.options.keys() - {*known, *bound}):
            if key in CALL_KEYWORDS or not checks.takes_any_keyword(self.parameters):
                raise unknown_option(self.name, key, known)
        named = [*(self.parameters.keys() & CALL_KEYWORDS), *self.options]
        checks.takes("precoder", self.function, ["system", "h", "no"], named)

    @property
    @functools.lru_cache(maxsize=16)  # noqa: B019
    def parameters(self) -> dict[str, inspect.Parameter]:
        """The function's parameters after ``system``, ``h`` and ``no``."""
        return checks.parameters_of(self.function, 3)

    def __call__(
        self, system: System, h: ArrayLike, no: ArrayLike, **keywords: ArrayLike | None
    ) -> Design:
        """Take the arguments of any precoder's call."""
        hops, each_no, leading = check_hops(check_system(system), h, no, **keywords)
        h = hops.up.reshape(leading + system.channel_shape)
        if hops.err_weights is not None and hops.err_var is not None:  # it gets one per draw
            keywords["err_var"] = hops.err_var.reshape(leading)
        arguments = self._named_keywords(h, keywords) | self.options
        result = self.function(system, h.copy(), np.array(no, float), **arguments)

        a, u = (result.a, result.u) if isinstance(result, Design) else (result, None)
        if isinstance(result, tuple) and len(result) == 2:
            a, u = result
        hops, sigma, a, u = _as_batch(system, hops, each_no, leading, a, u, f" from {self.name}")
        if relay_of(system).is_diagonal and (a * ~relay_of(system).free_entries).any():
            expected = "a diagonal matrix for distributed relays"
            got = Described("entries off the diagonal")
            raise ArgumentError(f"a from {self.name}", expected, got)
        out, draft = Output(system, len(hops)), Draft(a, self._within_limits(system, hops.up, a, u))
        out.write(slice(None), hops, sigma, draft, full=False)
        plain = reshaped(out.design, leading)
        if not isinstance(result, Design) or np.shape(result.sinr) != plain.sinr.shape:
            return plain
        if not np.allclose(result.sinr, plain.sinr, rtol=1e-6, atol=0):
            return plain  # its other claims are about some other design
        return dataclasses.replace(result, **{key: getattr(plain, key) for key in _RECOMPUTED})

    def design(self, system: System, hops: ChannelState, no: float | Array) -> Design:
        """Design for checked channels with one batch axis, as a sweep has them."""
        return self(system, hops.up, no, **call_keywords(hops))

    def _named_keywords(self, h: Array, given: dict[str, ArrayLike | None]) -> dict[str, object]:
        named, stand_ins = self.parameters, {"h_down": h, "age_weights": np.ones(h.shape[-2])}
        arguments: dict[str, object] = {}
        for name in named.keys() & CALL_KEYWORDS:
            stand_in = stand_ins.get(name, np.array(0.0))
            if given.get(name) is not None:
                arguments[name] = np.array(given[name], stand_in.dtype)
            elif named[name].default is named[name].empty:
                arguments[name] = stand_in.copy()
        return arguments

    def _within_limits(self, system: System, h: Array, a: Array, u: Array) -> Array:
        """Return the beams within their limits. Warn if they or the relay matrix exceed one."""
        power, limits = power_of_sender(system, energy(u)), sender_powers(system)
        u = u * np.where(power > limits, np.sqrt(ratio(limits, power)), 1)[..., None]
        over_limit = model_of(system).power_over_limit(model_of(system).antenna_powers(h, a, u))
        if (power > _EXCESS * limits).any() or (over_limit > _EXCESS).any():
            warn(f"{self.name} exceeds a power limit, and is scaled down to it")
        return u


def unknown_option(owner: str, key: str, known: list[str]) -> ArgumentError:
    expected = f"an option of {owner} ({', '.join(known) or 'it has none'})"
    return ArgumentError("option", expected, checks.misspelt(key, known))


def stream_channels(
    system: System, h: ArrayLike, h_down: ArrayLike | None = None
) -> tuple[Array, Array]:
    """Return each stream's channel to the relay, and from it, as two arrays [..., M, S].

    Column s of each belongs to ``system.streams[s]``, which a relay matrix ``a`` carries with the
    gain ``down[:, s] @ a @ up[:, s]``. The first includes the stream's power. Users with several
    antennas send and listen along their strongest singular vectors; those are also the beams of a
    precoder that returns only ``a``.

    Parameters
    ----------
    h, h_down
        The uplink [..., M, U, N], and the downlink if that differs.
    """
    hops, _, leading = check_hops(check_system(system), h, 1.0, h_down)
    model, (u, v) = model_of(system), dominant_beams(system, hops)
    up = model.arriving(hops.up, u)
    down = arrivals(model.by_receiver(hops.down), v.conj())[..., routing_of(system).destinations]
    shape = leading + up.shape[1:]
    return up.reshape(shape), down.reshape(shape)


def scale_to_limit(
    system: System, h: ArrayLike, no: ArrayLike, a: ArrayLike, u: ArrayLike | None = None
) -> Array:
    """Return the relay matrix ``a`` [..., M, M], scaled so that the relay sends at its power limit.

    Of several limits, the tightest counts. The power includes the forwarded noise and distortion.

    Parameters
    ----------
    h, no
        The uplink [..., M, U, N] and the noise variance [...].
    u
        The users' beams [..., S, N], if they are not those of :func:`stream_channels`.
    """
    hops, no, leading = check_hops(check_system(system), h, no)
    hops, sigma, a, u = _as_batch(system, hops, no, leading, a, u)
    return (evaluate(system, hops, a, u).a / sigma).reshape(leading + a.shape[1:])


def _as_batch(
    system: System,
    hops: ChannelState,
    no: Array,
    leading: tuple[int, ...],
    a: object,
    u: object,
    source: str = "",
) -> tuple[ChannelState, Array, Array, Array]:
    """Check a user's ``a`` and any ``u``, which may serve all draws. Return the channels, the
    noise's amplitude, ``a`` and ``u``, as one batch in units of the noise."""

    def checked(name: str, value: object, shape: tuple[int, int]) -> Array:
        array = checks.finite(name + source, value, complex)
        if array.shape not in (shape, leading + shape):
            expected = f"shape {list(leading + shape)}"
            raise ArgumentError(name + source, expected, checks.shape_of(array))
        return np.broadcast_to(array, leading + shape).reshape(-1, *shape)

    (m, _, n), sigma = system.channel_shape, noise_amplitude(system, hops.taken_as_true(), no)
    hops, matrices = hops.taken_as_true().in_units_of(sigma), checked("a", a, (m, m)) * sigma
    if u is None:
        return hops, sigma, matrices, dominant_beams(system, hops)[0]
    return hops, sigma, matrices, checked("u", u, (routing_of(system).size, n))
