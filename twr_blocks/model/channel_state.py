"""The one container of channels, and its making from the arguments of a public call."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..common import ArgumentError, Array, Described, OnArrays, Operations, Values, checks, ratio
from ..system import OVER_SUBCARRIERS, System

#: The axes of each field behind the leading ones, and the fields that a call names otherwise.
_AXES = {"up": 3, "down": 3, "err_var": 0, "age_var": 0, "age_weights": 1, "err_weights": 1}
_AXES |= {"direct": 4, "direct_var": 2, "path_gain": 2, "unit": 0}
_KEYWORDS = {"down": "h_down", "direct": "h_direct"}
_ROUNDING = 1e-5  # of a mean of numbers in single precision


@dataclass(frozen=True, eq=False)
class ChannelState:
    """The channels of both hops, true or as some node knows them, as arrays or as tensors.

    User i sends through ``up[..., i, :]``, and hears the relay through the transpose of
    ``down[..., i, :]``. A precoder gets arrays with one batch axis, and one ``err_var`` per draw.
    """

    up: Values  #: [..., M, U, N]: the uplink
    down: Values  #: [..., M, U, N]: the downlink; on a reciprocal link, the very same array
    #: [...] or [..., M, U, N]: the variance of the entries' errors; None if there are none.
    err_var: Values = None
    #: [...]: the part of it that is due to outdated CSI, which the receivers do not share.
    age_var: Values = None
    age_weights: Values = None  #: [..., U]: each user's factor on that part; 1 if None
    err_weights: Values = None  #: [..., U]: each user's factor on the rest; 1 if None
    direct: Values = None  #: [..., U, N, U, N]: any direct path, to each user from each user
    direct_var: Values = None  #: [..., U, U]: the variance of its errors, like ``err_var``
    path_gain: Values = None  #: [..., M or 1, U]: the uplink's mean powers, for a fixed gain
    unit: Values = None  #: [...]: the noise's amplitude, if the channels have been divided by that
    subcarriers: int = 1  #: so many adjacent channels of a batch may share the relay's power

    @classmethod
    def of(cls, h: Values, h_down: Values = None, h_direct: Values = None) -> "ChannelState":
        """Return exact channels with the uplink ``h``, reciprocal unless ``h_down`` is given."""
        return cls(h, h if h_down is None else h_down, direct=h_direct)

    @classmethod
    def from_parts(cls, parts: dict[str, Values]) -> "ChannelState":
        return cls(**{"down": parts["up"]} | parts)

    def parts(self) -> dict[str, Values]:
        """Return the arrays that it has by name, the downlink only if that differs."""
        parts = {name: values for name in _AXES if (values := getattr(self, name)) is not None}
        return parts if self.down is not self.up else {n: parts[n] for n in parts if n != "down"}

    @property
    def hops(self) -> list[Values]:
        """The uplink, and then the downlink unless that is the same."""
        return [self.up] if self.down is self.up else [self.up, self.down]

    def mapped(self, function: Callable[[Values], Values]) -> "ChannelState":
        """Return the state with this function of each hop, and the same errors."""
        hops = [function(h) for h in self.hops]
        return replace(self, up=hops[0], down=hops[-1])

    def keywords(self) -> dict[str, Values]:
        """Return all but the uplink, as the keywords of a precoder's or the optimizer's call."""
        named = (name for name in self.parts() if name not in ("up", "err_weights", "unit"))
        return {_KEYWORDS.get(name, name): getattr(self, name) for name in named}

    def as_batch(self) -> "ChannelState":
        """Return arrays with any leading axes as one batch, in double precision."""
        leading, flat = self.up.shape[:-3], {}
        for name, values in self.parts().items():
            axes = 3 if name == "err_var" and is_for_each_entry(values, self.up) else _AXES[name]
            own, kind = values.shape[values.ndim - axes :], np.result_type(values, float)
            flat[name] = np.broadcast_to(values, leading + own).reshape(-1, *own).astype(kind)
        return ChannelState(**{"down": flat["up"]} | flat, subcarriers=(1, *leading)[-1] or 1)

    def __len__(self) -> int:
        return len(self.up)

    def __getitem__(self, rows: Array | slice) -> "ChannelState":
        return self.from_parts({name: values[rows] for name, values in self.parts().items()})

    def by_draw(self, values: Array) -> Array:
        """Return values [B, ...] of this batch as [B / subcarriers, subcarriers, ...]."""
        return values.reshape(len(values) // self.subcarriers, self.subcarriers, *values.shape[1:])

    def receiving_antennas(self) -> Array:
        """Return the mask [U, N] of the user antennas that hear anything in some draw."""
        overhears = False if self.direct is None else self.direct.any((0, 3, 4))
        return np.asarray(self.down.any((0, 1)) | overhears)

    def is_reciprocal(self) -> Array:
        """Return whether each draw's downlink equals its uplink, [B]."""
        return np.asarray((self.up == self.down).all((1, 2, 3)))

    def taken_as_true(self) -> "ChannelState":
        """Return the same channels as perfect CSI, without an error variance."""
        if self.err_var is None:
            return self
        exact = ChannelState(self.up, self.down, direct=self.direct, path_gain=self.path_gain)
        return replace(exact, unit=self.unit, subcarriers=self.subcarriers)

    def has_errors(self) -> Array:
        """Return whether each draw has an error variance above zero, [B]."""
        direct = 0 if self.direct_var is None else self.direct_var.max((1, 2))
        return np.asarray(self.err_var + direct > 0)

    def in_units_of(self, amplitude: Array) -> "ChannelState":
        """Return the channels and their errors per draw divided by ``amplitude`` [B, 1, 1]."""
        parts, factor = self.parts(), 1 / amplitude.ravel()
        for name, values in parts.items():
            each = factor.reshape(-1, *[1] * _AXES[name])
            if name in ("up", "down", "direct"):
                parts[name] = values * each
            elif not name.endswith("weights"):
                parts[name] = (np.sqrt(values) * each) ** 2
        return self.from_parts(parts | {"unit": amplitude.ravel()})

    def with_errors_per_draw(self) -> "ChannelState":
        """Return a batch of arrays with one ``err_var`` per draw. If it has one for each entry, the
        users' shares of that become the ``err_weights``."""
        if not is_for_each_entry(self.err_var, self.up):
            return self
        per_user = user_variances(self.err_var)
        aged = 0 if self.age_var is None else self.age_var[:, None]
        unknown = np.maximum(per_user - aged, 0)
        weights = ratio(unknown, unknown.mean(1, keepdims=True))
        return replace(self, err_var=per_user.mean(1), err_weights=weights)

    def error_variances(self) -> tuple[Array, Array]:
        """Return the two parts [B, U] of each user's ``err_var``: that which the receivers share,
        and that of outdated CSI."""
        aged = np.minimum(0 if self.age_var is None else self.age_var, self.err_var)
        unknown, ones = self.err_var - aged, np.ones(self.up.shape[-2])
        return (
            unknown[:, None] * (ones if self.err_weights is None else self.err_weights),
            aged[:, None] * (ones if self.age_weights is None else self.age_weights),
        )


def is_for_each_entry(err_var: Values, h: Values) -> bool:
    """Return whether an ``err_var`` has the axes of ``h``, and not only its leading ones."""
    return len(getattr(err_var, "shape", ())) == len(h.shape)


def user_variances(err_var: Values, xp: Operations = OnArrays) -> Values:
    """Return one variance for each user [..., U], from those of the entries [..., M, U, N]. It is
    that of the user's worst antenna, since an absent one has none."""
    return xp.largest(xp.total(err_var, -3), -1) / err_var.shape[-3]


def check_channel_shape(system: System, h: Array, name: str) -> None:
    if h.shape[-3:] != system.channel_shape:
        expected = "shape [..., M, U, N] = [..., {}, {}, {}]".format(*system.channel_shape)
        raise ArgumentError(name, expected, checks.shape_of(h))


def check_direct_shape(system: System, direct: Array, leading: tuple[int, ...], name: str) -> None:
    if direct.shape != (shape := (*leading, *system.channel_shape[1:] * 2)):
        expected = f"shape [..., U, N, U, N] = {list(shape)}, to each user from each user"
        raise ArgumentError(name, expected, checks.shape_of(direct))


def check_has_direct(system: System, name: str, given: object) -> None:
    """Refuse an argument of the direct path that is missing, or that would have no effect."""
    if system.direct_path and given is None:
        raise ArgumentError(name, "an array, since the system has a direct_path", None)
    if given is not None and not system.direct_path:
        raise ArgumentError(name, "none unless the system has a direct_path", Described("some"))


def check_not_two_hops(name: str, given: object) -> None:
    """Refuse a pair of arrays, which would be stacked and taken as twice as many draws."""
    if not isinstance(given, tuple | list) or len(given) != 2:
        return
    if all(len(getattr(item, "shape", ())) > 3 for item in given):  # else they are two draws
        got = Described(
            "two. For a downlink that differs, give compare channels_down, or give the uplink "
            "alone with a downlink_correlation below 1. Join two sets of draws with "
            "numpy.concatenate, and two parts as real + 1j * imag"
        )
        raise ArgumentError(name, "one array, of the uplink", got)


def check_hops(
    system: System,
    h: ArrayLike,
    no: ArrayLike,
    h_down: ArrayLike | None = None,
    err_var: ArrayLike | None = None,
    age_var: ArrayLike | None = None,
    age_weights: ArrayLike | None = None,
    h_direct: ArrayLike | None = None,
    direct_var: ArrayLike | None = None,
    path_gain: ArrayLike | None = None,
) -> tuple[ChannelState, Array, tuple[int, ...]]:
    """Check a precoder's arguments. Return the state and ``no`` as one batch, and the leading axes
    of ``h``."""
    h = checks.finite("h", h, complex)
    check_channel_shape(system, h, "h")
    leading, flat = h.shape[:-3], (-1, *system.channel_shape)
    if h_down is not None:
        h_down = checks.finite("h_down", h_down, complex)
        if h_down.shape != h.shape:
            expected = f"the shape of h, {list(h.shape)}"
            raise ArgumentError("h_down", expected, checks.shape_of(h_down))
        h_down = h_down.reshape(flat)
    check_has_direct(system, "h_direct", h_direct)
    if h_direct is not None:
        h_direct = checks.finite("h_direct", h_direct, complex)
        check_direct_shape(system, h_direct, leading, "h_direct")
        h_direct = h_direct.reshape(-1, *h_direct.shape[-4:])
    state, no = ChannelState.of(h.reshape(flat), h_down, h_direct), _per_draw("no", no, leading)
    if system.power_limit == OVER_SUBCARRIERS and leading:
        state = replace(state, subcarriers=leading[-1] or 1)
    if path_gain is not None:
        shape: tuple[int, ...] = system.channel_shape[:2]
        gains = _broadcast("path_gain", path_gain, leading + shape, "[..., M, U]")
        state = replace(state, path_gain=gains.reshape(-1, *shape))
    if age_weights is not None and age_var is None:
        raise ArgumentError("age_weights", "none without age_var", Described("some"))
    if direct_var is not None:
        check_has_direct(system, "direct_var", direct_var)
        shape = system.num_users, system.num_users
        variances = _broadcast("direct_var", direct_var, leading + shape, "[..., U, U]")
        state = replace(state, direct_var=variances.reshape(-1, *shape))
    elif err_var is None and age_var is None:
        return state, no, leading

    if is_for_each_entry(np.asarray(err_var), h):
        err_var = _broadcast("err_var", err_var, h.shape, "the shape of h").reshape(flat)
    else:
        err_var = _per_draw("err_var", 0.0 if err_var is None else err_var, leading)
    if age_var is not None:
        age_var = _per_draw("age_var", age_var, leading)
    if age_weights is not None:
        shape = (*leading, system.num_users)
        age_weights = _broadcast("age_weights", age_weights, shape, "one per draw and user")
        age_weights = age_weights.reshape(-1, system.num_users)
    state = replace(state, err_var=err_var, age_var=age_var, age_weights=age_weights)
    state = state.with_errors_per_draw()
    if age_var is not None and (too_large := age_var > state.err_var * (1 + _ROUNDING)).any():
        raise ArgumentError("age_var", "at most err_var, which includes it", age_var[too_large][0])
    return state, no, leading


def _per_draw(name: str, variance: ArrayLike, leading: tuple[int, ...]) -> Array:
    if isinstance(variance, float) and 0 <= variance < np.inf:  # the common case, and much faster
        return np.full(leading, variance).reshape(-1)
    variances = _broadcast(name, variance, leading, "the leading axes of h")
    refuse_if_either_way(name, list(np.shape(variance)), list(leading))
    return variances.reshape(-1)


def _broadcast(name: str, given: object, shape: tuple[int, ...], meaning: str) -> Array:
    values = checks.positive(name, given, or_zero=True)
    try:
        return np.broadcast_to(values, shape)
    except ValueError:
        expected = f"a shape that broadcasts to {meaning}, {list(shape)}"
        raise ArgumentError(name, expected, checks.shape_of(values)) from None


def refuse_if_either_way(name: str, its_axes: list[Any], leading: list[Any]) -> None:
    """Refuse leading axes that fit both the first and the last of more such axes. NumPy's rule,
    which we follow, takes the last; Sionna's own blocks take the first."""
    count = len(its_axes)
    if not 0 < count < len(leading) or None in its_axes or max(its_axes) < 2:
        return
    ends = leading[:count], leading[-count:]
    if all(n in (1, other) for end in ends for n, other in zip(its_axes, end, strict=True)):
        ones = [1] * (len(leading) - count)
        got = Described(
            f"{its_axes}, which fit both the first and the last of {leading}; say which with the "
            f"axes {its_axes + ones} or {ones + its_axes}"
        )
        raise ArgumentError(name, "leading axes that fit in one way", got)
