"""A user's own function as a precoder, and two steps with which it serves any system."""

import dataclasses
import functools
import inspect
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ..common import ArgumentError, Array, Described, checks, diagonal_matrix, energy, ratio, warn
from ..model import ChannelState, arrivals, check_hops, limits, model_of, noise_amplitude, relay_of
from ..model.routing import power_of_sender, routing_of, sender_powers
from ..system import IN_THE_MEAN, PER_DRAW, System, check_has_limit, check_system
from .base import Draft, Method, Output, called_on_batch, path_gain_of
from .design import Design, changed, reshaped
from .formulation import dominant_beams
from .objective import evaluate

_EXCESS = 1.001  # a power over its limit that single precision cannot explain
_RECOMPUTED = ("a", "u", "v", "sinr", "relay_power")  # the fields redone in a function's Design
#: The keywords of a precoder's call, which a function gets if it names them.
CALL_KEYWORDS = (
    "h_down",
    "err_var",
    "age_var",
    "age_weights",
    "h_direct",
    "direct_var",
    "path_gain",
)


@dataclasses.dataclass(frozen=True, eq=False)
class Custom(Method):
    """A precoder that checks the result of ``function(system, h, no)`` and enforces the limits.

    The function also gets the ``CALL_KEYWORDS`` that it names. Where the call has none, they keep
    their defaults, or else are ``h``, zeros and ones; ``path_gain`` is as for ``fixed-gain``.
    """

    needs_limit, takes_any_gain = False, True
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
        self._set(needs_path_gain="path_gain" in named)

    def holds_power(self, system: System) -> bool:
        return system.power_limit != IN_THE_MEAN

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
        if self.needs_path_gain:
            keywords["path_gain"] = path_gain_of(hops, self.name).reshape(h.shape[:-1])
        arguments = self._named_keywords(h, keywords) | self.options
        result = self.function(system, h.copy(), np.array(no, float), **arguments)

        a, u = (result.compact, result.u) if isinstance(result, Design) else (result, None)
        if isinstance(result, tuple) and len(result) == 2:
            a, u = result
        by_draw = hops.by_draw
        hops, sigma, a, u = _as_batch(system, hops, each_no, leading, a, u, f" from {self.name}")
        a = self._in_its_form(system, a)
        out = Output(system, len(hops))
        draft = self._within_limits(system, *map(by_draw, (hops.up, a, u, hops.unit)))
        out.write(slice(None), hops, sigma, draft)
        plain = reshaped(out.design, leading)
        if not isinstance(result, Design) or np.shape(result.sinr) != plain.sinr.shape:
            return plain
        if not np.allclose(result.sinr, plain.sinr, rtol=1e-6, atol=0):
            return plain  # its other claims are about some other design
        return changed(result, **{key: vars(plain)[key] for key in _RECOMPUTED})

    def design(self, system: System, hops: ChannelState, no: float | Array) -> Design:
        """Design for checked channels with one batch axis, as a sweep has them."""
        return called_on_batch(self, system, hops, no)

    def _named_keywords(self, h: Array, given: dict[str, ArrayLike | None]) -> dict[str, object]:
        named, stand_ins = self.parameters, {"h_down": h, "age_weights": np.ones(h.shape[-2])}
        stand_ins["h_direct"] = np.broadcast_to(0j, h.shape[:-3] + h.shape[-2:] * 2)
        arguments: dict[str, object] = {}
        for name in named.keys() & CALL_KEYWORDS:
            stand_in = stand_ins.get(name, np.array(0.0))
            if given.get(name) is not None:
                arguments[name] = np.array(given[name], stand_in.dtype)
            elif named[name].default is named[name].empty:
                arguments[name] = stand_in.copy()
        return arguments

    def _in_its_form(self, system: System, a: Array) -> Array:
        """Return the matrices as the relay stores them, or refuse what it cannot do."""
        relay, name = relay_of(system), f"a from {self.name}"
        if not relay.is_diagonal:
            return a if a.shape[-1] == relay.columns else diagonal_matrix(a[..., 0])
        entries = a[..., 0] if a.shape[-1] == 1 else a.diagonal(0, 1, 2)
        if np.count_nonzero(entries) < np.count_nonzero(a):
            got = Described("entries off the diagonal")
            raise ArgumentError(name, f"a diagonal matrix for {relay}", got)
        if bits := system.phase_bits:
            steps = np.angle(entries) * 2**bits / (2 * np.pi)
            if abs(steps - steps.round()).max(initial=0) > _EXCESS - 1:
                expected = f"phases that are multiples of 2 pi / {2**bits}, as phase_bits says"
                raise ArgumentError(name, expected, Described("others"))
        return entries[..., None]

    def _within_limits(self, system: System, h: Array, a: Array, u: Array, unit: Array) -> Draft:
        """Scale designs [B, subcarriers, ...] down to their limits, with a warning if they exceed
        one. A limit on the mean is checked by the sweep."""
        model = model_of(system)
        power = power_of_sender(system, energy(u))
        most = sender_powers(system)
        u = u * np.where(power > most, np.sqrt(ratio(most, power)), 1)[..., None]
        over_limit = limits.load(model, h, a, u, unit=unit)
        over_limit *= self.holds_power(system)
        if (power > _EXCESS * most).any() or (over_limit > _EXCESS).any():
            kind = "power or gain" if model.relay.most_gain else "power"
            warn(f"{self.name} exceeds a {kind} limit, and is scaled down to it")
        a = a * np.sqrt(1 / np.maximum(over_limit, 1))[..., None, None]
        return Draft(a.reshape(-1, *a.shape[2:]), u.reshape(-1, *u.shape[2:]), is_scaled=True)


def unknown_option(owner: str, key: str, known: list[str]) -> ArgumentError:
    expected = f"an option of {owner} ({', '.join(known) or 'it has none'})"
    return ArgumentError("option", expected, checks.misspelt(key, known))


def stream_channels(
    system: System, h: ArrayLike, h_down: ArrayLike | None = None, h_direct: ArrayLike | None = None
) -> tuple[Array, ...]:
    """Return each stream's channel to the relay, and from it, as two arrays [..., M, S].

    Column s of each belongs to ``system.streams[s]``, which a relay matrix ``a`` carries with the
    gain ``down[:, s] @ a @ up[:, s]``. The first includes the stream's power. Users with several
    antennas send and listen along their strongest singular vectors; those are also the beams of a
    precoder that returns only ``a``.

    Parameters
    ----------
    h, h_down
        The uplink [..., M, U, N], and the downlink if that differs.
    h_direct
        With this, a third array [..., S, S] has the direct gains to each stream from each stream.
    """
    system = check_system(system) if h_direct is not None else _through_relay(system)
    hops, _, leading = check_hops(system, h, 1.0, h_down, h_direct=h_direct)
    model, (u, v) = model_of(system), dominant_beams(system, hops)
    up = model.arriving(hops.up, u)
    down = arrivals(model.by_receiver(hops.down), v.conj())[..., routing_of(system).destinations]
    found = [up, down]
    if hops.direct is not None:
        gains = model.between_users(hops.direct, u) * model.listens
        direct = (v.conj()[..., None] * gains).sum(2)
        found.append(direct[:, routing_of(system).destinations])
    return tuple(array.reshape(leading + array.shape[1:]) for array in found)


def scale_to_limit(
    system: System, h: ArrayLike, no: ArrayLike, a: ArrayLike, u: ArrayLike | None = None
) -> Array:
    """Return the relay matrix ``a`` [..., M, M], scaled so that the relay sends at its power limit.

    Of several limits, the tightest counts, and a cap on the gain is one. The power includes the
    forwarded noise, distortion and any loop. A diagonal may be [..., M, 1].

    Parameters
    ----------
    h, no
        The uplink [..., M, U, N] and the noise variance [...].
    u
        The users' beams [..., S, N], if they are not those of :func:`stream_channels`.
    """
    system = _through_relay(system)
    check_has_limit(system, "scale_to_limit")
    hops, no, leading = check_hops(system, h, no)
    hops, sigma, a, u = _as_batch(system, hops, no, leading, a, u)
    return (evaluate(system, hops, a, u).a / sigma).reshape(leading + a.shape[1:])


def _through_relay(system: System) -> System:
    """Return the system without any direct path, and with its limit on every channel."""
    is_so = not check_system(system).direct_path and system.power_limit == PER_DRAW
    return system if is_so else dataclasses.replace(system, direct_path=False, power_limit=PER_DRAW)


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
        if name == "a" and array.shape[-1:] == (1,):  # a diagonal
            shape = shape[0], 1
        if array.shape not in (shape, leading + shape):
            expected = f"shape {list(leading + shape)}"
            expected += f", or a diagonal as {[*leading, shape[0], 1]}" * (name == "a")
            raise ArgumentError(name + source, expected, checks.shape_of(array))
        return np.broadcast_to(array, leading + shape).reshape(-1, *shape)

    (m, _, n), sigma = system.channel_shape, noise_amplitude(system, hops.taken_as_true(), no)
    hops, matrices = hops.taken_as_true().in_units_of(sigma), checked("a", a, (m, m)) * sigma
    if u is None:
        return hops, sigma, matrices, dominant_beams(system, hops)[0]
    return hops, sigma, matrices, checked("u", u, (routing_of(system).size, n))
