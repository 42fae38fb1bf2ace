"""The one container of channels, and its making from the arguments of a public call."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..common import ArgumentError, Array, Described, OnArrays, Operations, Values, checks, ratio
from ..system import System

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

    @classmethod
    def of(cls, h: Values, h_down: Values = None) -> "ChannelState":
        """Return exact channels with the uplink ``h``, reciprocal unless ``h_down`` is given."""
        return cls(h, h if h_down is None else h_down)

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
        named = {"h_down": None if self.down is self.up else self.down, "err_var": self.err_var}
        named |= {"age_var": self.age_var, "age_weights": self.age_weights}
        return {name: values for name, values in named.items() if values is not None}

    def __len__(self) -> int:
        return len(self.up)

    def __getitem__(self, rows: Array | slice) -> "ChannelState":
        hops = [h[rows] for h in self.hops]
        errors = self.err_var, self.age_var, self.age_weights, self.err_weights
        return ChannelState(hops[0], hops[-1], *(e if e is None else e[rows] for e in errors))

    def is_reciprocal(self) -> Array:
        """Return whether each draw's downlink equals its uplink, [B]."""
        return np.asarray((self.up == self.down).all((1, 2, 3)))

    def taken_as_true(self) -> "ChannelState":
        """Return the same channels as perfect CSI, without an error variance."""
        return self if self.err_var is None else ChannelState(self.up, self.down)

    def in_units_of(self, amplitude: Array) -> "ChannelState":
        """Return the channels and their errors per draw divided by ``amplitude`` [B, 1, 1]."""
        factor = 1 / amplitude[..., None]
        hops = [h * factor for h in self.hops]
        err_var, age_var = (
            variance if variance is None else (np.sqrt(variance) * factor.ravel()) ** 2
            for variance in (self.err_var, self.age_var)
        )
        return ChannelState(hops[0], hops[-1], err_var, age_var, self.age_weights, self.err_weights)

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
    state, no = ChannelState.of(h.reshape(flat), h_down), _per_draw("no", no, leading)
    if age_weights is not None and age_var is None:
        raise ArgumentError("age_weights", "none without age_var", Described("some"))
    if err_var is None and age_var is None:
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
    state = ChannelState(state.up, state.down, err_var, age_var, age_weights).with_errors_per_draw()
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
