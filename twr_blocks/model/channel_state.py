"""The channels of the two hops, as a precoder is told of them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..common import checks
from ..common.arrays import Array, OnArrays, ratio
from ..common.checks import ArgumentError
from ..system import System

_ROUNDING = 1e-5  # of a mean of numbers in single precision


@dataclass(frozen=True, eq=False)
class ChannelState:
    """A batch of channels. User i sends through ``up[:, :, i]``, and hears the relay through the
    transpose of ``down[:, :, i]``."""

    up: Array  #: [B, M, U, N]: the uplink
    down: Array  #: [B, M, U, N]: the downlink; on a reciprocal link, the very same array
    err_var: Array | None = None  #: [B]: the error variance of the entries, if they are estimates
    #: [B]: the share of ``err_var`` that the receivers' estimates have too; all of it if None.
    at_receivers: Array | None = None
    #: [B, U]: each user's factor on the rest, which is due to outdated CSI; 1 for all if None.
    age_weights: Array | None = None
    #: [B, U]: each user's factor on the receivers' share; 1 for all if None.
    err_weights: Array | None = None

    @classmethod
    def of(cls, h: Array, h_down: Array | None = None) -> "ChannelState":
        """Return hops with the uplink ``h``, which are reciprocal unless ``h_down`` is given."""
        return cls(h, h if h_down is None else h_down)

    def __len__(self) -> int:
        return len(self.up)

    def __getitem__(self, rows: Array | slice) -> "ChannelState":
        hops = ChannelState.of(self.up[rows], None if self.down is self.up else self.down[rows])
        of_errors = self.err_var, self.at_receivers, self.age_weights, self.err_weights
        return hops.with_errors(*(None if f is None else f[rows] for f in of_errors))

    def is_reciprocal(self) -> Array:
        """Return whether each draw's downlink equals its uplink, [B]."""
        return np.asarray((self.up == self.down).all((1, 2, 3)))

    def with_errors(self, *of_errors: Array | None) -> "ChannelState":
        """Return the same channels as estimates, with the fields from ``err_var`` on."""
        return ChannelState(self.up, self.down, *of_errors)

    def taken_as_true(self) -> "ChannelState":
        """Return the same channels as perfect CSI, without an error variance."""
        return self if self.err_var is None else ChannelState(self.up, self.down)

    def in_units_of(self, amplitude: Array) -> "ChannelState":
        """Return the channels and their errors divided by ``amplitude`` [B, 1, 1]."""
        factor = 1 / amplitude[..., None]
        hops = ChannelState.of(
            self.up * factor, None if self.down is self.up else self.down * factor
        )
        if self.err_var is None:
            return hops
        err_var = (np.sqrt(self.err_var) * factor.ravel()) ** 2
        return hops.with_errors(err_var, self.at_receivers, self.age_weights, self.err_weights)


def is_for_each_entry(err_var: Any, h: Any) -> bool:
    """Return whether an ``err_var`` has the axes of ``h``, and not only its leading ones."""
    return len(getattr(err_var, "shape", ())) == len(h.shape)


def of_each_user(err_var: Any, xp: Any = OnArrays) -> Any:
    """Return one variance for each user [..., U], from those of the entries [..., M, U, N]. It is
    that of the user's worst antenna, since an absent one has none."""
    return xp.largest(xp.total(err_var, -3), -1) / err_var.shape[-3]


def check_channel(system: System, h: Any, name: str = "h") -> Array:
    """Check the channels, and return them as [..., M, U, N] in double precision."""
    h = checks.finite(name, h, complex)
    check_channel_shape(system, h, name)
    return h


def check_channel_shape(system: System, h: Array, name: str) -> None:
    if h.shape[-3:] != system.channel_shape:
        expected = "shape [..., M, U, N] = [..., {}, {}, {}]".format(*system.channel_shape)
        raise ArgumentError(name, expected, checks.shape_of(h))


def check_not_two_hops(name: str, given: Any) -> None:
    """Refuse a pair of arrays, which would be stacked and taken as twice as many draws."""
    if not isinstance(given, tuple | list) or len(given) != 2:
        return
    if all(len(getattr(item, "shape", ())) > 3 for item in given):  # else they are two draws
        got = checks.Described(
            "two. For a downlink that differs, give compare channels_down, or give the uplink "
            "alone with a downlink_correlation below 1. Join two sets of draws with "
            "numpy.concatenate, and two parts as real + 1j * imag"
        )
        raise ArgumentError(name, "one array, of the uplink", got)


def check_hops(
    system: System,
    h: Any,
    no: Any,
    h_down: Any = None,
    err_var: Any = None,
    age_var: Any = None,
    age_weights: Any = None,
) -> tuple[ChannelState, Array, tuple[int, ...]]:
    """Check a precoder's arguments. Return hops and ``no`` as one batch, and the leading axes."""
    h = check_channel(system, h)
    leading, flat = h.shape[:-3], (-1, *system.channel_shape)
    if h_down is not None:
        h_down = checks.finite("h_down", h_down, complex)
        if h_down.shape != h.shape:
            expected = f"the shape of h, {list(h.shape)}"
            raise ArgumentError("h_down", expected, checks.shape_of(h_down))
        h_down = h_down.reshape(flat)
    hops, no = ChannelState.of(h.reshape(flat), h_down), _variances("no", no, leading)
    if age_weights is not None:
        age_weights = _checked_weights(age_weights, age_var, (*leading, system.num_users))
    if err_var is None and age_var is None:
        return hops, no, leading
    age_var, err_weights = _variances("age_var", 0.0 if age_var is None else age_var, leading), None
    if err_var is not None and is_for_each_entry(np.asarray(err_var), h):
        of_users = of_each_user(_of_entries(err_var, h.shape).reshape(flat))
        unknown = np.maximum(of_users - age_var[:, None], 0)
        err_weights = ratio(unknown, unknown.mean(1, keepdims=True))
        err_var = of_users.mean(1)
        age_var = np.where(
            age_var < err_var * (1 + _ROUNDING), np.minimum(age_var, err_var), age_var
        )
    else:
        err_var = _variances("err_var", 0.0 if err_var is None else err_var, leading)
    if (age_var > err_var).any():
        expected = "at most err_var, which includes it"
        raise ArgumentError("age_var", expected, age_var[age_var > err_var][0])
    at_receivers = 1 - ratio(age_var, err_var)
    return hops.with_errors(err_var, at_receivers, age_weights, err_weights), no, leading


def _of_entries(err_var: Any, shape: tuple[int, ...]) -> Array:
    err_var = checks.positive("err_var", err_var, or_zero=True)
    if any(size not in (1, wanted) for size, wanted in zip(err_var.shape, shape, strict=True)):
        expected = f"one number per draw, or the shape of h, {list(shape)}"
        raise ArgumentError("err_var", expected, checks.shape_of(err_var))
    return np.broadcast_to(err_var, shape)


def _checked_weights(age_weights: Any, age_var: Any, shape: tuple[int, ...]) -> Array:
    weights = checks.positive("age_weights", age_weights, or_zero=True)
    if age_var is None:
        raise ArgumentError("age_weights", "none without age_var", checks.Described("some"))
    try:
        return np.broadcast_to(weights, shape).reshape(-1, shape[-1])
    except ValueError:
        expected = f"a shape that broadcasts to {list(shape)}, with one per user"
        raise ArgumentError("age_weights", expected, checks.shape_of(weights)) from None


def _variances(name: str, value: Any, leading: tuple[int, ...]) -> Array:
    """Check a variance, and return one value per draw."""
    if isinstance(value, float) and 0 <= value < np.inf:  # the usual case, at a tenth of the cost
        return np.full(leading, value).reshape(-1)
    value = checks.positive(name, value, or_zero=True)
    refuse_if_either_way(name, list(value.shape), list(leading))
    try:
        return np.broadcast_to(value, leading).reshape(-1)
    except ValueError:
        expected = f"a shape that broadcasts to the leading axes of h, {list(leading)}"
        raise ArgumentError(name, expected, checks.shape_of(value)) from None


def refuse_if_either_way(name: str, its_axes: list[Any], leading: list[Any]) -> None:
    """Refuse leading axes that fit both the first and the last of more such axes. NumPy's rule,
    which we follow, takes the last; Sionna's own blocks take the first."""
    count = len(its_axes)
    if not 0 < count < len(leading) or None in its_axes or max(its_axes) < 2:
        return
    ends = leading[:count], leading[-count:]
    if all(n in (1, other) for end in ends for n, other in zip(its_axes, end, strict=True)):
        ones = [1] * (len(leading) - count)
        got = checks.Described(
            f"{its_axes}, which fit both the first and the last of {leading}; say which with the "
            f"axes {its_axes + ones} or {ones + its_axes}"
        )
        raise ArgumentError(name, "leading axes that fit in one way", got)
