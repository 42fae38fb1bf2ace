"""Refusing a user's link that ignores what it is given, since its results would bear wrong names.

Equal outcomes alone prove nothing, as two values may well decide a few bits alike. So a suspect
argument is replaced by one that cannot be used, and the link is refused if it runs just as before.
"""

import contextlib
import copy
import dataclasses
import functools
import warnings
from typing import Any, NoReturn

import numpy as np

from ...blocks.link import TwoWayRelayLink
from ...blocks.support.reports import Designed
from ...common import checks, doubts
from ...common.checks import ArgumentError
from ...precoders.core.base import Precoder
from ...system import System
from .model import Model

#: Some arguments of a link, by name, or by place for the first two.
_Arguments = dict[int | str, object]
_SYSTEM, _PRECODER = 0, 1
_FIELDS: dict[str, Any] = {field.name: field.default for field in dataclasses.fields(System)}
_POWERS = ("user_power", "relay_power")
_DERIVE = "pass it to the blocks, or derive theirs with dataclasses.replace(system, ...)"


class _Unusable:
    """A value that raises when it is computed with, compared or tested."""

    def __bool__(self, *_: object) -> NoReturn:
        raise TypeError("the value was used")

    __eq__ = __hash__ = __bool__


def _unusable_precoder(system: System, h: object, no: object) -> NoReturn:
    raise TypeError("the precoder was called")


def check_uses_system(model: Model, of_blocks: list[System]) -> None:
    """Refuse a model whose blocks, which have these systems, are not built from the given one. It
    may derive others from that, as for a design that does not know the hardware."""
    given = model.plan.system
    if of_blocks and given not in of_blocks and _runs_alike(model, {_SYSTEM: _Unusable()}):
        _refuse(model, "its System", f"which has another of its own; {_DERIVE}")
    for name, default in _FIELDS.items():
        is_set = not np.array_equal(getattr(given, name), default)
        if of_blocks and is_set and not any(_agree(given, s, name) for s in of_blocks):
            _check_uses_field(model, name)
    # No other block knows the powers, so those of the designs are the ones that are sent.
    designed = _systems_of_designs(model)
    if designed and not any(_agree(given, system, *_POWERS) for system in designed):
        _, users, n = given.channel_shape
        changes = {name: 2 * getattr(given, name) for name in _POWERS}
        changes["user_noise_cov"] = np.full((users, 1, 1), np.pi) * np.eye(n)
        other = _rebuilt(model, {_SYSTEM: dataclasses.replace(given, **changes)})
        if other is not None and _systems_of_designs(other) == designed:
            _refuse(model, "its System", f"which designs for the powers of another; {_DERIVE}")


def check_follows_powers(model: Model) -> Model | None:
    """Under a fixed noise, refuse a link whose powers do not change from point to point. Return the
    model of a point whose powers are not the given ones, if there is any."""
    plan = model.plan
    point = next((p for p in map(plan.at, plan.levels_db) if p is not plan), None)
    if point is None:
        return None
    other = Model(point, model.label, len(model.first.sent), model.channels)
    assert isinstance(model.built, TwoWayRelayLink)
    if _agree(other.built.system, model.built.system, "user_power"):
        _refuse(model, "its System", f"whose powers are the same at every point; {_DERIVE}")
    return other


def check_uses_precoder(models: list[Model]) -> None:
    """Refuse the models of one case if they do not design with their precoders. A model without an
    optimizer may stand under any one name."""
    why = "so the results would bear wrong names; pass it on to the link or the optimizer"
    given_for: dict[str, str] = {}
    for model in models:
        given = model.plan.precoders[model.label]
        used = [report.precoder for report in model.first.reports if isinstance(report, Designed)]
        if not used:
            continue
        is_unseen = all(precoder.name != given.name for precoder in used)
        is_shared = given_for.setdefault(repr(used), repr(given)) != repr(given)
        # A user's function may call any precoder.
        are_ours = all(isinstance(precoder, Precoder) for precoder in used)
        if is_shared or (is_unseen and (are_ours or _ignores_precoder(model))):
            _refuse(model, "its precoder", f"which designs with {used[0].name}, {why}")
    first, differ = models[0], len({repr(p) for p in models[0].plan.precoders.values()}) > 1
    if differ and all(first.first.is_like(m.first) for m in models) and _ignores_precoder(first):
        _refuse(first, "its precoder", f"which never calls it, {why}, or list only one")


def check_uses_varied(models: list[Model], varied: dict[str, list[str]]) -> None:
    """Refuse a link that ignores a varied argument of its own, or a varied System. There is a model
    for each case, and ``varied`` has the cases' values as text."""
    for name, values in varied.items():
        by_others: dict[tuple[str, ...], Model] = {}
        is_suspect = len(set(values)) > 1
        for case, model in enumerate(models):
            others = tuple(varied[other][case] for other in varied if other != name)
            is_suspect = is_suspect and model.first.is_like(
                by_others.setdefault(others, model).first
            )
        if not is_suspect:
            continue
        model = models[-1]
        if name in model.link.arguments:
            if _runs_alike(model, {name: _Unusable()}):
                _refuse(model, f"the varied {name}", "which never reads it")
        elif name == "system" or name in _FIELDS:
            for field in _FIELDS.keys() & {name} or _FIELDS:
                if not all(_agree(model.plan.system, m.plan.system, field) for m in models):
                    _check_uses_field(model, field)


def _check_uses_field(model: Model, name: str) -> None:
    system = dataclasses.replace(model.plan.system)
    vars(system)[name] = _Unusable()
    if _runs_alike(model, {_SYSTEM: system}):
        _refuse(model, "its System", f"which never reads its {name}; {_DERIVE}")


def _ignores_precoder(model: Model) -> bool:
    return _runs_alike(model, {_PRECODER: _unusable_precoder})


def _runs_alike(model: Model, arguments: _Arguments) -> bool:
    other = _rebuilt(model, arguments)
    return other is not None and model.first.is_like(other.first)


def _rebuilt(model: Model, arguments: _Arguments) -> Model | None:
    """Return the model that the link builds with these arguments replaced, or None if it fails."""

    @functools.wraps(model.link.function, updated=())
    def link(*positional: object, **named: object) -> object:
        return model.link.function(
            *(arguments.get(place, value) for place, value in enumerate(positional)),
            **{name: arguments.get(name, value) for name, value in named.items()},
        )

    plan = copy.copy(model.plan)
    plan.link = dataclasses.replace(model.link, function=link)
    with (
        contextlib.suppress(Exception),
        doubts.held_back(),
        warnings.catch_warnings(action="ignore"),
    ):
        return Model(plan, model.label, len(model.first.sent), model.channels)
    return None


def _agree(first: System, second: System, *names: str) -> bool:
    return all(np.array_equal(getattr(first, name), getattr(second, name)) for name in names)


def _systems_of_designs(model: Model) -> list[System]:
    return [report.system for report in model.first.reports]


def _refuse(model: Model, what: str, why: str) -> NoReturn:
    got = checks.Described(f"{model.link.name}, {why}")
    raise ArgumentError("link", f"one that uses {what}", got)
