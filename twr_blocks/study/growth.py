"""Going on from a stored sweep, so that it ends as a fresh run of the new call would."""

from collections.abc import Iterator

from ..common import ArgumentError, Described, warn
from ..model.fading.source import users_code_in
from ..options import AXES
from ..results.folder import Folder
from ..results.record import Case, Record
from ..results.tally import draws_of
from ..version import __version__
from .experiment import Sweep
from .replay import OpenPool, Stored, first_that_differs
from .rules import StoppingRules
from .schedule import Work

#: The settings that may change. All others make it another experiment.
_MAY_GROW = (*AXES, "received_db", "precoders", "batch_size", *StoppingRules._fields)


class _MixtureError(Exception):
    """An error that says how the stored sweep differs from the new one."""


def take_over(
    folder: Folder, stored: Record, fresh: Record, sweep: Sweep, open_pool: OpenPool
) -> None:
    """Put a folder's draws into an empty record, and settle which points need more."""
    rules, to_replay, is_recounted = sweep.experiments[0].rules, list[Stored](), False
    try:
        # Other code may count differently, and its counts must never pass for this version's.
        _require_same("version of twr_blocks", stored.versions["twr_blocks"], __version__)
        by_values = {frozenset(case.values.items()): k for k, case in enumerate(fresh.cases)}
        for old in stored.cases:
            k = _place_of(old, fresh, by_values.get(frozenset(old.values.items())))
            if _take_case(old, fresh.cases[k], rules):
                to_replay += _with_users_code(old, fresh.cases[k], sweep, k)
            else:
                is_recounted = True
        if other := first_that_differs(to_replay, open_pool):
            experiment, label = other.works[0].experiment, other.label
            what = "link: the model" if experiment.link else f"precoders[{label}]: the function"
            what += " or the channel model" if users_code_in(experiment.model) else ""
            what += " or a measure" if experiment.measuring.measures else ""
            raise _MixtureError(f"{what} gives other results now")
    except _MixtureError as difference:
        expected = "a new folder, or one whose settings this run repeats or adds to"
        got = f"{folder.path}, which holds a run with other settings ({difference})"
        raise ArgumentError("out", expected, Described(f"{got}; load_results opens it")) from None
    if not fresh.has_work_left:
        fresh.versions = stored.versions
    if is_recounted:
        warn(
            "a fresh run might end the stored points sooner, so they are counted again; "
            f"{folder.keep_copy()} keeps the earlier results"
        )


def _place_of(old: Case, fresh: Record, with_its_values: int | None) -> int:
    """Find the fresh case that is this experiment, even if more quantities are varied in it."""
    differences = []
    for place in range(len(fresh.cases)) if with_its_values is None else [with_its_values]:
        case = fresh.cases[place]
        try:
            _require_same("", _fixed_settings(old), _fixed_settings(case))
            _require_included("labels", old.labels, case.labels)
            for label, then in zip(old.labels, old.settings["precoders"], strict=True):
                now = case.settings["precoders"][case.labels.index(label)]
                _require_same(f"precoders[{label}]", then | {"code": None}, now | {"code": None})
            return place
        except _MixtureError as difference:
            differences.append(difference)
    if old.values and with_its_values is None:
        exactly = ", ".join(f"{name} = {value!r}" for name, value in old.values.items())
        raise _MixtureError(f"vary: {exactly} is there, and not here")
    raise differences[0]


def _fixed_settings(case: Case) -> dict[str, object]:
    fixed = {name: value for name, value in case.settings.items() if name not in _MAY_GROW}
    fixed = {"link": "built-in", "levels": case.axis} | fixed
    if case.link:  # its function may be renamed, but its random numbers depend on the batch size
        fixed |= {"link": case.link | {"name": None}, "batch_size": case.settings["batch_size"]}
    return fixed


def _take_case(old: Case, case: Case, rules: StoppingRules) -> bool:
    """Copy a stored case's tallies into a fresh one. Return False and copy none if a fresh run
    might not reach them, since it has other rules or looks at the intervals after other batches."""
    _require_included(old.axis, old.settings[old.axis], case.settings[case.axis])
    if (most := max(point.most_draws for point in old.points)) > rules.most_draws:
        raise _MixtureError(f"draws: {most} there, {rules.most_draws} here, which would drop draws")
    old_rules = StoppingRules(*map(old.settings.get, StoppingRules._fields))
    is_as_strict = rules.is_as_strict_as(old_rules)
    is_met = [rules.met_by(old, point) for point in old.points]
    if not is_as_strict and (all(is_met) or (any(is_met) and old_rules.draws is None)):
        name = "rel_width" if (rules.rel_width or 0) > (old_rules.rel_width or 0) else "min_errors"
        change = f"{getattr(old_rules, name)} there, {getattr(rules, name)} here"
        raise _MixtureError(f"{name}: {change}, which would drop draws")
    same_batches = old.settings["batch_size"] == case.settings["batch_size"]
    if most and rules.draws is None and not (is_as_strict and same_batches):
        return False

    is_repeat = old_rules == rules and len(old.labels) == len(case.labels)
    points = {point.level_db: point for point in case.points}
    for stored in old.points:
        point = points[stored.level_db]
        for label, tally in zip(old.labels, stored.tallies, strict=True):
            point.tallies[case.labels.index(label)] = dict(tally)
        if is_repeat and stored.status not in ("time", "stop-ber"):
            point.status = stored.status
    for point in case.points:
        rules.settle(case, point)
    return True


def _with_users_code(old: Case, case: Case, sweep: Sweep, place: int) -> Iterator[Stored]:
    """Yield the precoders whose stored draws rest on a user's code, then or now."""
    for before in old.settings["precoders"]:
        k = case.labels.index(before["label"])
        then, now = before.get("code", {}), case.settings["precoders"][k].get("code", {})
        points = [point for point in case.points if draws_of(point.tallies[k])]
        if points and (then or now):
            edited = [name for name in now | then if now.get(name) != then.get(name)]
            yield Stored(before["label"], k, [Work(sweep, place, p) for p in points], edited)


def _require_included(name: str, stored: list, asked: list) -> None:
    if missing := sorted(set(stored) - set(asked)):
        raise _MixtureError(f"{name}: {missing} are there, and not here")


def _require_same(name: str, stored: object, asked: object) -> None:
    """Raise if the settings differ, and name the first that does."""
    if isinstance(stored, dict) and isinstance(asked, dict) and not name.endswith("arguments"):
        for key in stored | asked:
            _require_same(f"{name}.{key}".lstrip("."), stored.get(key), asked.get(key))
    elif stored != asked:
        raise _MixtureError(f"{name}: {str(stored)[:80]} there, {str(asked)[:80]} here")
