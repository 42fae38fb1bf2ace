"""Precoders by name."""

import dataclasses
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ..common import checks
from ..common.checks import ArgumentError
from ..common.from_text import import_function, parse_options, split_options
from ..model.modulation import Modulation, as_arguments
from ..system import System
from .balancing import MaxMinSINR, MinPower
from .baselines.maximum_ratio import MaximumRatio
from .baselines.mmse import MMSE
from .baselines.nulling import (
    InterferenceAlignment,
    ProBaSeMO,
    ZeroForcing,
    ZFDistributed,
    ZFNetworkCoding,
)
from .baselines.rate_profile import RateProfile
from .baselines.simple import AntennaSelection, ScaledIdentity
from .core.base import Precoder
from .custom import Custom
from .design import Design
from .monotonic import MaxSumRate, MaxUtility, MinBER, MinSER, MinSumMSE

#: Every named precoder, in the order in which ``twr precoders`` lists them.
_KINDS: tuple[Any, ...] = (
    MaxMinSINR,
    MinPower,
    MaxSumRate,
    MinSumMSE,
    MinBER,
    MinSER,
    MaxUtility,
    ScaledIdentity,
    AntennaSelection,
    MaximumRatio,
    ZeroForcing,
    MMSE,
    ZFNetworkCoding,
    ProBaSeMO,
    ZFDistributed,
    InterferenceAlignment,
    RateProfile,
)
PRECODERS: dict[str, Any] = {kind.name: kind for kind in _KINDS}

#: The names that ``schemes.table`` has, so that an error here can tell what they are.
SCHEME_NAMES = ("direct", "four-slot", "df", "lattice", "cut-set")

#: What :func:`precoder` returns.
Checked = Precoder | Custom


def precoder(name: str | Callable[..., Any], **options: Any) -> Checked:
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
    if not isinstance(name, str):
        if not callable(name) or isinstance(name, type):
            raise ArgumentError("precoder", "a name or a function of (system, h, no)", name)
        if not isinstance(name, Precoder | Custom):
            return Custom(name, options)
        if options:
            raise ArgumentError("options", "none for a precoder that is already built", options)
        return name
    name, text = split_options(name)
    if (function := own_function(name)) is not None:
        return precoder(function, **options_in(text) | options)
    if name in SCHEME_NAMES:
        got = checks.Described(f"the scheme {name}, which only compare and TwoWayRelayLink take")
        raise ArgumentError("precoder", "one that designs a relay matrix", got)
    return built_from(PRECODERS[known_name(name)], text, options)


def known_name(name: str) -> str:
    known = [*PRECODERS, *SCHEME_NAMES]
    if name not in known:
        expected = f"one of {', '.join(known)}, or a function of your own"
        is_a_list = name.partition(",")[0] in known
        got = checks.Described(f"{name!r}; give each by itself")
        raise ArgumentError(
            "precoder", expected, got if is_a_list else checks.misspelt(name, known)
        )
    return name


def built_from(kind: Any, text: str, options: dict[str, Any]) -> Any:
    """Build a dataclass from the options in the text after its name, and further ones."""
    name, in_text, known = kind.name, options_in(text), option_names(kind)
    for key in sorted((in_text | options).keys() - set(known)):
        expected = f"an option of {name} ({', '.join(known) or 'it has none'})"
        raise ArgumentError("option", expected, checks.misspelt(key, known))
    for key in sorted(in_text.keys() & options.keys()):
        if not np.array_equal(in_text[key], options[key]):
            raise ArgumentError(key, f"none beside that after the name {name}", options[key])
    return kind(**in_text | options)


def own_function(name: str) -> Any:
    """Import a user's precoder from ``module.function``; return None for any other name."""
    return import_function("precoder", name) if "." in name else None


def check_keywords(owner: str, its_own: Iterable[str], name: Any, options: dict[str, Any]) -> None:
    """Refuse a keyword that is neither one of a block's own, nor an option of its precoder."""
    kind = PRECODERS.get(name.partition(":")[0]) if isinstance(name, str) else None
    known = [*its_own, *(option_names(kind) if kind else ())]
    for key in sorted(options.keys() - set(known)):
        is_option_of_some = any(key in option_names(other) for other in _KINDS)
        if not is_option_of_some:  # else ``precoder`` says why this one does not take it
            expected = f"an option of {owner} or of its precoder"
            raise ArgumentError("option", expected, checks.misspelt(key, known))


def for_link(
    given: Any,
    modulation: Modulation,
    rate_weights: Any = None,
    *,
    metric: str = "ber",
    **options: Any,
) -> Checked:
    """Return a :func:`precoder` that takes what it leaves unset from its link or sweep: the
    criterion of antenna selection, the modulation, and the weights of the sum rate."""
    built: Any = precoder(given, **options)
    if isinstance(built, AntennaSelection) and built.criterion is None:
        built = dataclasses.replace(built, criterion=_criterion_for(built, metric))
    if seeks_few_errors(built) and _leaves_modulation_unset(built):
        return dataclasses.replace(built, **as_arguments(modulation))
    if seeks_sum_rate(built) and built.weights is None:
        return dataclasses.replace(built, weights=rate_weights)
    return built


def _criterion_for(selection: AntennaSelection, metric: str) -> str:
    """Return the criterion that suits the metric, among those that take the options given."""
    if selection.targets is not None:
        return MaxMinSINR.name
    if metric == "ber" or not _leaves_modulation_unset(selection):
        return MinBER.name
    has_weights = selection.weights is not None
    return MaxSumRate.name if metric == "rate" or has_weights else MaxMinSINR.name


def _leaves_modulation_unset(built: AntennaSelection | MinBER | MinSER) -> bool:
    has_no_bits = isinstance(built.num_bits_per_symbol, checks.NotGiven | None)
    return has_no_bits and built.modulation is None


def run(built: Checked, system: System, h: Any, no: Any, **further: Any) -> Design:
    """Call a precoder with only the keywords that it uses; a user's subclass may take no others."""
    counts_errors = isinstance(built, Custom) or getattr(built, "robust", False)
    given = {name: value for name, value in further.items() if value is not None}
    return built(
        system, h, no, **{k: v for k, v in given.items() if counts_errors or k == "h_down"}
    )


def is_users_own(built: Checked) -> bool:
    """Return whether the precoder runs a user's code: a function, a subclass or a utility."""
    return type(built) not in _KINDS or any(map(callable, vars(built).values()))


def seeks_few_errors(given: Any) -> bool:
    """Return whether ``given`` is a built precoder whose criterion depends on the modulation."""
    return _criterion(given) in (MinBER.name, MinSER.name)


def seeks_sum_rate(given: Any) -> bool:
    """Return whether ``given`` is a built precoder whose ``weights`` are those of the sum rate."""
    return _criterion(given) in (MaxSumRate.name, RateProfile.name)


def _criterion(given: Any) -> str | None:
    if isinstance(given, AntennaSelection):
        return given.criterion
    return given.name if isinstance(given, _KINDS) else None


def option_names(kind: Any) -> list[str]:
    """Return a precoder class's options, its own before those that all optimisers share."""
    shared = ("robust", "beams", "power_control", "max_rounds", "history")
    return sorted((field.name for field in dataclasses.fields(kind)), key=shared.__contains__)


def options_in(text: str) -> dict[str, Any]:
    options = parse_options(text)
    if "utility" in options:
        options["utility"] = import_function("utility", str(options["utility"]))
    return options
