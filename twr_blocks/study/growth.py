"""Going on from a stored sweep, so that it ends as a fresh run of the new call would."""

import contextlib
from collections.abc import Iterator
from typing import NoReturn

from ..common import ArgumentError, Described, warn
from ..model.fading.source import users_code_in
from ..options import AXES
from ..results.folder import CSV_NAME, JSON_NAME, Folder, write_whole
from ..results.record import Case, Point, Record
from ..results.tally import SHARPEST, draws_of
from ..version import __version__
from .planning import Sweep
from .replay import Stored, first_that_differs
from .rules import StoppingRules
from .user_link import DependenceError
from .workers import Workers

#: The settings that may change. All others make it another experiment.
_MAY_GROW = (*AXES, "received_db", "precoders", "batch_size", *StoppingRules.names())


class _MixtureError(Exception):
    """An error that says how the stored sweep differs from the new one."""


def take_over(folder: Folder, fresh: Record, sweep: Sweep, where: Workers) -> None:
    """Put the folder's draws into an empty record, and settle which points need more."""
    if (stored := folder.stored()) is None:
        return
    try:
        # Other code may count differently, and its counts must never pass for this version's.
        _require_same("version of twr_blocks", stored.versions["twr_blocks"], __version__)
        by_values = {frozenset(case.values.items()): k for k, case in enumerate(fresh.cases)}
        recounted, to_replay = 0, list[Stored]()
        for old in stored.cases:
            k = _place_of(old, fresh, by_values.get(frozenset(old.values.items())))
            recounted += _take_case(old, fresh.cases[k], sweep.experiments[k].rules)
            to_replay += _with_users_code(old, fresh.cases[k], sweep, k)
        same_batches = stored.first.settings["batch_size"] == fresh.first.settings["batch_size"]
        if same_batches and 0 < recounted == sum(p.most_draws > 0 for _, p in stored.points):
            raise _MixtureError("these rules could end every point sooner, which would drop draws")
        if other := first_that_differs(to_replay, where):
            what = f"precoders[{other.label}]: the function"
            what = "link: the model" if other.experiment.link else what
            what += " or the channel model" if users_code_in(other.experiment.model) else ""
            what += " or a measure" if other.experiment.measuring.measures else ""
            raise _MixtureError(f"{what} gives other results now")
    except _MixtureError as difference:
        expected = "a new folder, or one whose settings this run repeats or adds to"
        got = f"{folder.path}, which holds a run with other settings ({difference})"
        raise ArgumentError("out", expected, Described(f"{got}; load_results opens it")) from None
    if not fresh.has_work_left:
        fresh.versions = stored.versions
    if recounted:
        warn(
            f"a fresh run might end {recounted} of the stored points sooner, so they are counted "
            f"again; {folder.keep_copy()} keeps the earlier results"
        )


@contextlib.contextmanager
def undone_if_dependent(folder: Folder) -> Iterator[None]:
    """Put the folder's results back as they are, if a link's draws turn out to be dependent."""
    paths = [folder.path / name for name in (JSON_NAME, CSV_NAME)]
    before = {path: path.read_bytes() for path in paths if path.exists()}
    try:
        yield
    except DependenceError:
        for path in paths:
            if path in before:
                write_whole(path, before[path])
            else:
                path.unlink(missing_ok=True)
        raise


def _place_of(old: Case, fresh: Record, with_its_values: int | None) -> int:
    """Find the fresh case that is this experiment, even if more quantities are varied now."""
    differences = []
    for place in range(len(fresh.cases)) if with_its_values is None else [with_its_values]:
        case = fresh.cases[place]
        try:
            _require_same("", _experiment(old), _experiment(case))
            _require_included("labels", old.labels, case.labels)
            for label, then in zip(old.labels, old.settings["precoders"], strict=True):
                now = case.settings["precoders"][case.labels.index(label)]
                _require_same(f"precoders[{label}]", then | {"code": None}, now | {"code": None})
        except _MixtureError as difference:
            differences.append(difference)
        else:
            return place
    if old.values and with_its_values is None:
        exactly = ", ".join(f"{name} = {value!r}" for name, value in old.values.items())
        raise _MixtureError(f"vary: {exactly} is there, and not here")
    raise differences[0]


def _experiment(case: Case) -> dict[str, object]:
    """Return the settings of a case that must stay the same for it to be resumed."""
    fixed = {name: value for name, value in case.settings.items() if name not in _MAY_GROW}
    fixed = {"link": "built-in", "levels": case.axis} | fixed
    if case.link:  # its function may be renamed, but its random numbers depend on the batch size
        fixed |= {"link": case.link | {"name": None}, "batch_size": case.settings["batch_size"]}
    return fixed


def _take_case(old: Case, case: Case, rules: StoppingRules) -> int:
    """Copy a stored case's tallies into a fresh one, and return how many points start again."""
    _require_included(old.axis, old.settings[old.axis], case.settings[case.axis])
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
        for label, tally in zip(old.labels, stored.tallies, strict=True):
            kept = {name: sums for name, sums in tally.items() if same_batches or name != SHARPEST}
            point.tallies[case.labels.index(label)] = kept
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


def _with_users_code(old: Case, case: Case, sweep: Sweep, place: int) -> Iterator[Stored]:
    """Yield the precoders whose stored draws rest on a user's code, then or now."""
    for before in old.settings["precoders"]:
        index = case.labels.index(before["label"])
        then, now = before.get("code", {}), case.settings["precoders"][index].get("code", {})
        points = [point for point in case.points if draws_of(point.tallies[index])]
        if points and (then or now):
            edited = [name for name in now | then if now.get(name) != then.get(name)]
            yield Stored(sweep.experiments[place], sweep.samples[place], index, points, edited)


def _refuse_fewer(name: str, stored: object, asked: object) -> NoReturn:
    raise _MixtureError(f"{name}: {stored} there, {asked} here, which would drop draws")


def _require_included(name: str, stored: list, asked: list) -> None:
    present = set(asked)
    if missing := [item for item in stored if item not in present]:
        raise _MixtureError(f"{name}: {missing} are there, and not here")


def _require_same(name: str, stored: object, asked: object) -> None:
    """Raise if the settings differ, and name the first that does."""
    if isinstance(stored, dict) and isinstance(asked, dict) and not name.endswith("arguments"):
        for key in stored | asked:
            _require_same(f"{name}.{key}".lstrip("."), stored.get(key), asked.get(key))
    elif stored != asked:
        raise _MixtureError(f"{name}: {str(stored)[:80]} there, {str(asked)[:80]} here")
