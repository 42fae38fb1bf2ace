"""How many dB one precoder saves over another at a given error rate."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .. import checks
from ..arrays import Array
from ..intervals import Estimate, jackknife
from .record import Case, Record, in_words
from .tally import GROUPS, draws_of


def one_case(record: Record, where: Mapping[str, Any] | None) -> Case:
    """The case with these varied values."""
    wanted = {} if where is None else where
    matching = [
        case
        for case in record.cases
        if isinstance(wanted, Mapping)
        and all(name in case.values and case.values[name] == wanted[name] for name in wanted)
    ]
    if len(matching) != 1:
        expected = f"a dict with one value of each of {in_words(record.varied)}"
        raise checks.refuse("where", expected if record.varied else "none without vary", where)
    return matching[0]


def gain(case: Case, label: str, over: str, rate: str, target: float) -> Estimate:
    """See :meth:`Results.gain`. ``rate`` is "ber" or "bler"."""
    target = checked_target(rate, rate, target)
    if case.main_quantity != "ber":
        raise checks.refuse("results", "those of a BER sweep", case.settings["metric"])
    ours, theirs = (_needed_level_db(case, name, rate, target) for name in (label, over))
    gains = theirs - ours
    groups_with_draws = min(GROUPS, max(point.most_draws for point in case.points))
    return jackknife(float(gains[0]), gains[1:][:groups_with_draws])


def checked_target(name: str, rate: str, target: Any) -> float:
    """An error rate below that of guessing."""
    return checks.number(name, target, below=0.5 if rate == "ber" else 1)


def _needed_level_db(case: Case, label: str, rate: str, target: float) -> Array:
    """The level of the target on all draws, and then without each group of them."""
    precoder = case.labels.index(checks.choice("label", label, case.labels))
    entry = "group_errors" if rate == "ber" else "group_block_errors"
    trials = case.bits_per_draw if rate == "ber" else case.blocks_per_draw
    points = sorted(case.points, key=lambda point: point.level_db)
    tallies = {p.level_db: p.tallies[precoder] for p in points if entry in p.tallies[precoder]}
    levels_db = np.array(list(tallies), float)
    # [point, group]
    errors = np.array([tally[entry] for tally in tallies.values()]).reshape(-1, GROUPS)
    total_draws = np.array([draws_of(tally) for tally in tallies.values()], int)[:, None]
    draws = (total_draws - np.arange(GROUPS) + GROUPS - 1) // GROUPS

    def crossing_with(groups: Array) -> float:
        kept = np.maximum(draws[:, groups].sum(1), 1)
        return _crossing(levels_db, errors[:, groups].sum(1) / kept / trials, target)

    groups = np.arange(GROUPS)
    if np.isnan(on_all := crossing_with(groups)):
        expected = f"a {rate.upper()} that two adjacent points of {label} with errors enclose"
        raise checks.refuse(rate, expected, target)
    return np.array([on_all, *(crossing_with(groups[groups != group]) for group in groups)])


def _crossing(levels_db: Array, rates: Array, target: float) -> float:
    """The level at which a curve first falls through the target, interpolated in the rate's log.

    NaN unless two adjacent points with errors enclose it.
    """
    for k in range(len(rates) - 1):
        if rates[k] >= target >= rates[k + 1] > 0 and rates[k] > rates[k + 1]:
            share = np.log(rates[k] / target) / np.log(rates[k] / rates[k + 1])
            return float(levels_db[k] + share * (levels_db[k + 1] - levels_db[k]))
    return np.nan
