"""Going on from a stored sweep, so that it ends as a fresh run of the new call would."""

import itertools
from typing import Any, NoReturn

import numpy as np

from ...common import doubts
from ...model.fading.source import users_code_in
from ...results.record import Case, Point, Record
from ...results.storage.folder import Folder
from ...results.tally import SHARPEST, Tally, draws_of
from ...version import __version__
from ..config.cases import Plans
from ..config.levels import AXES
from ..config.rules import StoppingRules
from ..execution.workers import Workers
from .rerun import Stored, first_that_differs

#: The settings that may change. All others make it another experiment.
_MAY_GROW = (*AXES, "received_db", "precoders", "batch_size", *StoppingRules.names())


class _MixtureError(Exception):
    """An error that says how the stored sweep differs from the new one."""


def take_over(
    folder: Folder, fresh: Record, planned: Plans, rules: StoppingRules, where: Workers
) -> None:
    """Put the folder's draws into an empty record, and settle which points need more."""
    if (stored := folder.stored()) is None:
        return
    try:
        # Other code may count differently, and its counts must never pass for this version's.
        _require_same("version of twr_blocks", stored.versions["twr_blocks"], __version__)
        places = _places(stored, fresh)
        pairs = [(old, fresh.cases[k]) for old, k in zip(stored.cases, places, strict=True)]
        recounted = sum(_take_case(old, case, rules) for old, case in pairs)
        same_batches = stored.first.settings["batch_size"] == fresh.first.settings["batch_size"]
        if same_batches and 0 < recounted == sum(p.most_draws > 0 for _, p in stored.points):
            raise _MixtureError("these rules could end every point sooner, which would drop draws")
        if not fresh.has_work_left:
            fresh.versions = stored.versions
        _require_same_code(stored, fresh, places, planned, where)
    except _MixtureError as difference:
        raise ValueError(
            f"out: {folder.path} holds a run with other settings ({difference}); "
            "repeat them or add to them, or choose another folder. load_results opens it as it is"
        ) from None
    if recounted:
        doubts.warn(
            f"a fresh run might end {recounted} of the stored points sooner, so they are counted "
            f"again; {folder.keep_copy()} keeps the earlier results"
        )


def _require_same_code(
    stored: Record, fresh: Record, places: list[int], planned: Plans, where: Workers
) -> None:
    everything = [
        Stored(
            planned.plans[k],
            planned.samples[k],
            fresh.cases[k],
            fresh.cases[k].labels.index(precoder["label"]),
            precoder.get("code", {}),
        )
        for old, k in zip(stored.cases, places, strict=True)
        for precoder in old.settings["precoders"]
    ]
    if other := first_that_differs(everything, where):
        what = "link: the model" if other.case.link else f"precoders[{other.label}]: the function"
        what += " or the channel model" * bool(users_code_in(other.plan.source.model))
        what += " or a measure" * bool(other.plan.wanted.measures)
        raise _MixtureError(f"{what} gives other results now")


def _places(stored: Record, fresh: Record) -> list[int]:
    """Return, for each stored case, the index of the fresh one that is the same experiment."""
    by_values = {frozenset(case.values.items()): k for k, case in enumerate(fresh.cases)}
    places = []
    for old in stored.cases:
        likely = by_values.get(frozenset(old.values.items()))
        places.append(_place_of(old, fresh, [] if likely is None else [likely]))
    return places


def _place_of(old: Case, fresh: Record, likely: list[int]) -> int:
    """Find the fresh case that is this experiment, even if more quantities are varied now."""
    differences = []
    for place in itertools.chain(likely, range(len(fresh.cases))):
        try:
            _require_same("", _experiment(old), _experiment(fresh.cases[place]))
            _require_same_precoders(old, fresh.cases[place])
        except _MixtureError as difference:
            differences.append(difference)
        else:
            return place
    if old.values and not likely:
        exactly = ", ".join(f"{name} = {value!r}" for name, value in old.values.items())
        raise _MixtureError(f"vary: {exactly} is there, and not here")
    raise differences[0]


def _experiment(case: Case) -> dict[str, Any]:
    """Return the settings of a case that must stay the same for it to be resumed."""
    fixed = {name: value for name, value in case.settings.items() if name not in _MAY_GROW}
    fixed |= {"link": "built-in", "levels": case.axis}
    if case.link:  # its function may be renamed, but its random numbers depend on the batch size
        fixed |= {"link": case.link | {"name": None}, "batch_size": case.settings["batch_size"]}
    return fixed


def _take_case(old: Case, case: Case, rules: StoppingRules) -> int:
    """Copy a stored case's tallies into a fresh one, and return how many points start again."""
    _require_included(old.axis, old.settings[old.axis], case.settings[case.axis])
    places = [case.labels.index(label) for label in old.labels]

    old_rules = StoppingRules.among(old.settings)
    same_batches = old.settings["batch_size"] == case.settings["batch_size"]
    is_repeat = old_rules == rules and len(old.labels) == len(case.labels)
    points, recounted = {point.level_db: point for point in case.points}, 0
    for stored in old.points:
        if stored.most_draws > rules.most_draws:
            _refuse_fewer("draws", stored.most_draws, rules.most_draws)
        if not _is_on_the_way(case, stored, old_rules, rules, same_batches=same_batches):
            for name in rules.weaker_than(old_rules):
                _refuse_fewer(name, getattr(old_rules, name), getattr(rules, name))
            recounted += 1
            continue
        point = points[stored.level_db]
        for place, tally in zip(places, stored.tallies, strict=True):
            point.tallies[place] = tally if same_batches else _without_history(tally)
        if is_repeat and stored.status not in ("time", "stop-ber"):
            point.status = stored.status
    for point in case.points:
        rules.settle(case, point)
    return recounted


def _is_on_the_way(
    case: Case, point: Point, old: StoppingRules, new: StoppingRules, *, same_batches: bool
) -> bool:
    """Return whether a fresh run would reach the stored draws. More precoders end none sooner."""
    if new.draws is not None or not point.most_draws:
        return True
    if not same_batches:  # it would look at the intervals at other moments
        return False
    longest = [tally for tally in point.tallies if draws_of(tally) == point.most_draws]
    return new.is_as_strict_as(old) or any(new.never_met_by(case, tally) for tally in longest)


def _without_history(tally: Tally) -> Tally:
    return {name: sums for name, sums in tally.items() if name != SHARPEST}


def _refuse_fewer(name: str, stored: Any, asked: Any) -> NoReturn:
    raise _MixtureError(f"{name}: {stored} there, {asked} here, which would drop draws")


def _require_included(name: str, stored: list[Any], asked: list[Any]) -> None:
    present = set(asked)
    if missing := [item for item in stored if item not in present]:
        raise _MixtureError(f"{name}: {missing} are there, and not here")


def _require_same_precoders(old: Case, case: Case) -> None:
    _require_included("labels", old.labels, case.labels)
    for before in old.settings["precoders"]:
        now = case.settings["precoders"][case.labels.index(before["label"])]
        _require_same_precoder(old, before, now)


def _require_same_precoder(old: Case, stored: dict[str, Any], asked: dict[str, Any]) -> None:
    name = f"precoders[{stored['label']}]"
    of_code = dict.fromkeys(("fingerprint", "code"))
    _require_same(name, stored | of_code, asked | of_code)
    for level, before in stored["fingerprint"].items() if old.link else ():
        now = asked["fingerprint"].get(level, [])
        # They may differ by single precision on another machine.
        if len(before) != len(now) or not np.allclose(before, now, rtol=1e-4, atol=1e-12):
            raise _MixtureError("link: the model gives other results now")


def _require_same(name: str, stored: Any, asked: Any) -> None:
    """Raise if the settings differ, and name the first that does."""
    if isinstance(stored, dict) and isinstance(asked, dict) and not name.endswith("arguments"):
        for key in stored | asked:
            _require_same(f"{name}.{key}".lstrip("."), stored.get(key), asked.get(key))
    elif stored != asked:
        raise _MixtureError(f"{name}: {str(stored)[:80]} there, {str(asked)[:80]} here")
