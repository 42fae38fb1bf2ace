"""Precoders and schemes by name, and how one is built from what a user has given."""

from collections.abc import Callable, Iterable
from dataclasses import fields
from typing import Any

import numpy as np

from ..common import ArgumentError, Array, Described, checks
from ..common.from_text import import_function, parse_options, split_options
from ..model import ChannelState, Modulation
from ..solvers.balancing.branching import decide
from ..system import System
from . import balancing, criteria
from .base import Method, Precoder
from .baselines import nulling, phases, searching, simple
from .custom import Custom, unknown_option
from .formulation import dominant_links, formulate
from .gradients.differentiable import Differentiable
from .optimizer import Optimizing
from .schemes.base import Scheme, SchemeWithLink
from .schemes.bounds import CutSet, Lattice
from .schemes.decode_forward import DecodeAndForward
from .schemes.direct import Direct
from .schemes.four_slot import FourSlot

#: Both are in the order in which ``twr precoders`` lists them.
PRECODERS: dict[str, type[Precoder]] = {
    kind.name: kind
    for module in (balancing, criteria, simple, nulling, searching, phases)
    for kind in module.PRECODERS
}
SCHEMES: dict[str, type[Scheme]] = {
    kind.name: kind for kind in (Direct, FourSlot, DecodeAndForward, Lattice, CutSet)
}
_BY_NAME = PRECODERS | SCHEMES
Built = Precoder | Custom | Scheme  #: what a sweep compares


def precoder(name: str | Callable[..., object], **options: object) -> Precoder | Custom:
    """Return a precoder: a callable ``(system, h, no) -> Design``.

    Parameters
    ----------
    name
        One of the names that ``twr precoders`` lists, optionally followed by options as on the
        command line; or your own function of ``(system, h, no)`` that returns ``a``, ``(a, u)``
        or a ``Design``, also as ``"module.function:alpha=2"``. Its result is checked, scaled down
        to the power limits, and evaluated.
    **options
        The options of the named precoder, or further arguments of your function.

    Examples
    --------
    >>> precoder("max-sum-rate:weights=[1,2,1,1]", method="brb").weights
    [1.0, 2.0, 1.0, 1.0]
    """
    built = precoder_or_scheme(name, **options)
    if isinstance(built, Scheme):
        got = f"the scheme {built.name}, which only compare and TwoWayRelayLink take"
        raise ArgumentError("precoder", "one that designs a relay matrix", Described(got))
    return built


def precoder_or_scheme(given: object, /, **options: object) -> Built:
    """Return what a name with its options, a function or a built object stands for."""
    if isinstance(given, Built):
        if options:
            raise ArgumentError("options", "none for a precoder that is already built", options)
        return given
    if not isinstance(given, str):
        if not callable(given) or isinstance(given, type):
            raise ArgumentError("precoder", "a name or a function of (system, h, no)", given)
        return Custom(given, options)
    name, text = split_options(given)
    if (function := own_function(name)) is not None:
        return precoder_or_scheme(function, **options_in(text) | options)
    kind, in_text = _BY_NAME[known_name(name)], options_in(text)
    for key in sorted((in_text | options).keys() - set(option_names(kind))):
        raise unknown_option(name, key, option_names(kind))
    for key in sorted(in_text.keys() & options.keys()):
        if not np.array_equal(in_text[key], np.asarray(options[key])):
            raise ArgumentError(key, f"none beside that after the name {name}", options[key])
    return kind(**in_text | options)


def build(
    given: object,
    system: System,
    modulation: Modulation,
    /,
    *,
    metric: str = "ber",
    rate_weights: Array | None = None,
    **options: object,
) -> Built:
    """Return a precoder or a scheme that is checked for the system, and takes what it leaves unset
    from its link or sweep: the criterion, the modulation, and the weights of the sum rate."""
    built = precoder_or_scheme(given, **options).fitted(metric, modulation, rate_weights)
    built.check(system)
    if metric == "ber" and isinstance(built, SchemeWithLink):
        built.check_link(system)
    return built


def known_name(name: str) -> str:
    if name not in _BY_NAME:
        got = checks.misspelt(name, _BY_NAME)
        if name.partition(",")[0] in _BY_NAME:
            got = Described(f"{name!r}; give each by itself")
        raise ArgumentError("precoder", f"one of {', '.join(_BY_NAME)}, or your own function", got)
    return name


def own_function(name: str) -> Callable[..., object] | None:
    """Import a user's precoder from ``module.function``; return None for any other name."""
    return import_function("precoder", name) if "." in name else None


def options_in(text: str) -> dict[str, Any]:
    options = parse_options(text)
    if "utility" in options:
        options["utility"] = import_function("utility", str(options["utility"]))
    return options


def option_names(kind: type[Precoder | Scheme]) -> list[str]:
    """Return a class's options, its own before those that all optimising precoders share."""
    shared = [field.name for field in fields(Optimizing)]
    return sorted((field.name for field in fields(kind)), key=shared.__contains__)


def check_keywords(owner: str, own: Iterable[str], name: object, options: Iterable[str]) -> None:
    """Refuse a keyword that is neither one of a block's own, nor an option of any precoder."""
    kind = PRECODERS.get(name.partition(":")[0]) if isinstance(name, str) else None
    known = [*own, *(option_names(kind) if kind else ())]
    for key in sorted(set(options).difference(known, *map(option_names, PRECODERS.values()))):
        expected = f"an option of {owner} or of its precoder"
        raise ArgumentError("option", expected, checks.misspelt(key, known))


def is_users_own(built: Method) -> bool:
    """Return whether it runs a user's code: a function, a subclass or a utility."""
    return type(built) not in _BY_NAME.values() or any(map(callable, vars(built).values()))


def compile_all() -> None:
    """Compile every kernel by tiny designs that need it, or load it if the cache has it."""
    system, h = System(1, 1), np.ones((1, 1, 2, 1), complex)
    for name in (
        *("max-min-sinr", "max-min-sinr:method=dinkelbach", "max-min-sinr:power_control=true"),
        *("min-power", "max-sum-rate:method=brb", "max-sum-rate:power_control=true"),
        *("min-sum-mse", "min-ber", "min-ber:modulation=bpsk"),
    ):
        precoder(name)(system, h, 0.01)
    precoder("max-sum-rate")(system, h, 1e-14)  # a very strong user
    precoder("max-min-sinr")(System(1, 1, surface="passive", phase_bits=1), h, 0.01)
    Differentiable(precoder("min-ber"), system).design(h, 0.01)
    # No relaxation of one pair is loose, so no design above branches on the phases.
    problem = formulate(system, dominant_links(system, ChannelState(h, h))[1]).problem
    decide(problem, np.ones(2), np.ones((1, 1), complex), level=1.0, max_boxes=1)
