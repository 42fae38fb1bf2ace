"""Checks of arguments. Each error names the argument, what came and what was expected."""

import dataclasses
import difflib
import functools
import inspect
import reprlib
from collections.abc import Callable, Collection, Iterable, Mapping
from numbers import Integral
from typing import Any, NoReturn

import numpy as np

from .arrays import Array, Values, adjoint

#: The asymmetry of a covariance that single precision explains, and the least eigenvalue that
#: double precision resolves. Both are relative to its largest entry.
_ASYMMETRY, _LEAST_EIGENVALUE = 1e-5, 1e-14


class ArgumentError(ValueError):
    """A refusal of one argument: "name: expected ..., got ...".

    ``expected`` is in the library's words, and may name other arguments. ``got`` is the value, or a
    :class:`Described` text in its place. ``case`` has the varied values for which it was refused.
    """

    def __init__(self, name: str, expected: str, got: object) -> None:
        if isinstance(got, np.ndarray | np.generic):
            got = got.tolist()
        if not isinstance(got, Described):
            got = Described(reprlib.repr(got).replace("\n", " "))
        super().__init__(name, expected, got)
        self.name, self.expected, self.got, self.case = name, expected, str(got), ""

    def __str__(self) -> str:
        where = f" (where vary has {self.case})" if self.case else ""
        return f"{self.name}: expected {self.expected}, got {self.got}{where}"


class Described(str):
    """Words about a value, in place of the value."""


class NotGiven(int):
    """A default that can be told from the same number when a user gives it."""


class Named(dict[str, Any]):
    """A dict whose ``KeyError`` lists the names that it has."""

    def __missing__(self, name: object) -> NoReturn:
        raise KeyError(f"expected one of {', '.join(self)}; got {misspelt(str(name), self)}")


def shape_of(value: Values) -> Described:
    return Described(f"shape {list(value.shape)}")


def count(name: str, value: Any, least: int = 1, most: int | None = None) -> int:
    """Check and return a whole number in a range, which may be written as 1e4."""
    whole = isinstance(value, Integral) and not isinstance(value, bool)
    whole = whole or (isinstance(value, float) and value.is_integer() and abs(value) <= 2**53)
    if not whole or value < least or (most is not None and value > most):
        span = f"of at least {least}" if most is None else f"from {least} to {most}"
        raise ArgumentError(name, f"a whole number {span}", value)
    return int(value)


def flag(name: str, value: object) -> bool:
    """Check and return True or False, refusing what merely converts to one."""
    if not isinstance(value, bool | np.bool_):
        raise ArgumentError(name, "True or False", value)
    return bool(value)


def choice(name: str, value: object, options: Iterable[str]) -> str:
    if not isinstance(value, str) or value not in options:
        got = misspelt(value, options) if isinstance(value, str) else Described(repr(value))
        raise ArgumentError(name, "one of " + ", ".join(options), got)
    return value


def finite(name: str, value: object, kind: type = float) -> Array:
    """Check and return finite numbers in double precision, real unless ``kind`` is complex."""
    wanted = "numbers" if kind is complex else "real numbers"
    try:
        array = np.asarray(value)
    except (ValueError, TypeError):
        raise ArgumentError(name, f"a regular array of {wanted}", value) from None
    if array.dtype.kind not in ("iufc" if kind is complex else "iuf"):
        got = Described(f"dtype {array.dtype}") if array.ndim else value
        raise ArgumentError(name, wanted, got)
    good = np.isfinite(array)
    if not good.all():
        index = np.unravel_index(good.argmin(), array.shape)
        where = f" at index {[int(i) for i in index]}" if array.ndim else ""
        raise ArgumentError(name, f"finite {wanted}", Described(f"{array[index]}{where}"))
    return array.astype(kind, copy=False)


def positive(name: str, value: object, *, or_zero: bool = False) -> Array:
    """Check and return an array of finite numbers above zero, or from zero with ``or_zero``."""
    array = finite(name, value)
    if not (array >= 0 if or_zero else array > 0).all():
        expected = "non-negative numbers" if or_zero else "positive numbers"
        raise ArgumentError(name, expected, array.min())
    return array


def not_all_zero(name: str, value: object) -> Array:
    """Check and return non-negative numbers, such as weights, of which at least one is positive."""
    array = positive(name, value, or_zero=True)
    if not array.any():
        raise ArgumentError(name, f"at least one positive {name.removesuffix('s')}", array)
    return array


def number(name: str, value: object, *, below: float = np.inf) -> float:
    """Check and return one number between zero and ``below``, both excluded."""
    array = positive(name, value)
    if array.ndim or not array < below:
        expected = f"one number below {below:g}" if below < np.inf else "one number"
        raise ArgumentError(name, expected, value)
    return float(array)


def within(name: str, value: object, least: float, most: float, expected: str = "") -> float:
    """Check and return one number in a range, with both ends included."""
    array = finite(name, value)
    if array.ndim or not least <= array <= most:
        raise ArgumentError(name, expected or f"one number from {least:g} to {most:g}", value)
    return float(array)


def correlation(name: str, value: object) -> float:
    return within(name, value, -1, 1)


def one_or_each(name: str, values: Array, size: int, each: str) -> Array:
    """Return ``size`` numbers, from one number or from ``size`` of them."""
    if values.shape not in ((), (size,)):
        raise ArgumentError(name, f"one number or {size}, one per {each}", shape_of(values))
    return np.broadcast_to(values, size).copy()


def covariance(name: str, value: object, shape: tuple[int, ...]) -> Array:
    """Check and return Hermitian, positive definite matrices."""
    array = finite(name, value, complex)
    if array.shape != shape:
        raise ArgumentError(name, f"shape {list(shape)}", shape_of(array))
    size = np.abs(array).max((-1, -2), keepdims=True)
    if (np.abs(array - adjoint(array)) > _ASYMMETRY * size).any():
        got = Described("one that differs from its adjoint")
        raise ArgumentError(name, "a Hermitian matrix", got)
    array = (array + adjoint(array)) / 2
    eigenvalues = np.linalg.eigvalsh(array)
    if not (eigenvalues > _LEAST_EIGENVALUE * size[..., 0]).all():
        got = Described(f"one with the eigenvalue {eigenvalues.min():.3g}")
        raise ArgumentError(name, "a positive definite matrix", got)
    return array


def misspelt(name: str, known: Iterable[str]) -> Described:
    """Describe an unknown name, and suggest the known one that is most like it."""
    alike = difflib.get_close_matches(name, list(known), 1)
    return Described(repr(name) + "".join(f"; did you mean {other}?" for other in alike))


def accepts(function: Callable[..., object], /, *args: object, **kwargs: object) -> bool:
    """Return whether a call with these arguments fits the signature, as far as that is known."""
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):
        return True
    try:
        signature.bind(*args, **kwargs)
    except TypeError:
        return False
    return True


def takes(name: str, function: object, arguments: list[str], keywords: Iterable[str] = ()) -> None:
    """Refuse a user's function that cannot be called with these arguments."""
    expected = f"a function of ({', '.join(arguments)})"
    if not callable(function):
        raise ArgumentError(name, expected, function)
    is_decorated = hasattr(function, "__wrapped__")  # so its signature may be that of another
    if not is_decorated and not accepts(function, *arguments, **dict.fromkeys(keywords)):
        its_name = getattr(function, "__name__", type(function).__name__)
        got = Described(f"{its_name}({', '.join(parameters_of(function))})")
        raise ArgumentError(name, expected, got)


def parameters_of(function: Any, skipped: int = 0) -> dict[str, inspect.Parameter]:
    """Return a function's parameters after the first few, but none that a partial binds."""
    try:
        parameters = list(inspect.signature(function).parameters.values())[skipped:]
    except (TypeError, ValueError):  # compiled functions may have no signature
        return {}
    bound = function.keywords if isinstance(function, functools.partial) else {}
    return {parameter.name: parameter for parameter in parameters if parameter.name not in bound}


def takes_any_keyword(parameters: Mapping[str, inspect.Parameter]) -> bool:
    return any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())


def fields_set_beyond(instance: Any, listed: Collection[str]) -> list[str]:
    """Return the fields of a dataclass that are not listed, and yet are not at their defaults."""
    unlisted: Any = (field for field in dataclasses.fields(instance) if field.name not in listed)
    return [f.name for f in unlisted if not np.array_equal(getattr(instance, f.name), f.default)]
