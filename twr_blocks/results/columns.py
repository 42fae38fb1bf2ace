"""The rows of results.csv, from the sums."""

from typing import Any

import numpy as np

from ..common import checks
from ..stats.intervals import Estimate
from .metrics import BER, BLER
from .metrics.base import UNKNOWN
from .record import POWER_USED, Case, Point, Record
from .replicas import Mixed, mixed
from .tally import Tally, draws_of, ordinary_draws_of, sample_of

Row = dict[str, Any]
UNMIXED = "unmixed"  #: the status of a row whose importance sampling has ended without a result
#: The leading columns. The users' BERs follow, then the last ones, then the other metrics'.
_FIRST_COLUMNS = (
    *("precoder", "snr_db", "ber", "ber_low", "ber_high", "bit_errors", "bits", "draws", "status"),
    *("ser", "ser_low", "ser_high", "ber_computed", "ber_computed_kind"),
    *("sum_rate", "sum_rate_low", "sum_rate_high", "min_sinr_db", "relay_power"),
    *("objective", "bound", "share_optimal", "share_infeasible", "design_seconds"),
)
_LAST_COLUMNS = (
    *("ber_computed_low", "ber_computed_high", "ebno_db"),
    *("bler", "bler_low", "bler_high", "block_errors", "blocks", "objective_kind"),
)


def is_reserved(name: str) -> bool:
    """Return whether a link's varied argument of this name would hide one of the first or last
    columns. It may hide a later metric's, so that a new metric breaks no program."""
    is_column = name in (*_FIRST_COLUMNS, *_LAST_COLUMNS) or name.startswith("ber_user_")
    return name == POWER_USED or (is_column and name != "relay_power")


def all_rows(record: Record) -> list[Row]:
    """Return all rows, ordered by precoder, then by case, and then by level."""
    return [row for index in range(len(record.first.labels)) for row in rows_of(record, index)]


def rows_of(record: Record, precoder: int) -> list[Row]:
    """Return a precoder's row for each point of the record. An unmeasured value is NaN."""
    users = [f"ber_user_{i}" for i in range(max(case.num_users for case in record.cases))]
    rows: list[Row] = []
    for case, point in record.points:
        row = dict.fromkeys((*_FIRST_COLUMNS, *users, *_LAST_COLUMNS), np.nan)
        if POWER_USED in record.metrics:
            del row["relay_power"]
        row |= _measured(record, case, point, precoder)
        rows.append(checks.Named({"precoder": row["precoder"], **case.values, **row} | case.values))
    return rows


def _measured(record: Record, case: Case, point: Point, precoder: int) -> Row:
    tally, label = point.tallies[precoder], case.labels[precoder]
    criterion, case = case.criterion(precoder), case.of_precoder(precoder)
    row: Row = {
        "precoder": label,
        **case.levels(point),
        "draws": draws_of(tally),
        "status": status_of(case, point, precoder),
        "ber_computed_kind": _computed_kind(case) if "ber_computed" in tally else "",
        "objective_kind": criterion if "objective" in tally else "",
        **_count(tally, "bit_errors", "bits", BER.trials(case.bits)),
        **_count(tally, "block_errors", "blocks", BLER.trials(case.bits)),
    }
    for column, metric in record.metrics.items():
        row |= _with_interval(column, metric.estimate(tally, case.bits))
    if "user_errors" in tally:  # all releases have stored these, by stream
        errors = tally["user_errors"][case.counted_streams]
        for user, places in case.counted_by_user.items():
            row[f"ber_user_{user}"] = float(errors[places].mean() * len(errors) / row["bits"])
    if case.metric is BER and (sampled := mixed(tally)):
        row |= _sampled_columns(case, sampled, is_enumerated=row["ber_computed_kind"] == "exact")
        if row["ber_computed_kind"] == "sampled":  # in place of the sampler's Gaussian guide
            row |= _with_interval("ber_computed", sampled.ber)
    return row


def status_of(case: Case, point: Point, precoder: int) -> str:
    if not draws_of(tally := point.tallies[precoder]):
        return "skipped"
    has_run_out = case.is_importance_sampled and point.status in ("fixed-draws", "max-draws")
    return UNMIXED if has_run_out and not mixed(tally) else point.status


def _sampled_columns(case: Case, sampled: Mixed, *, is_enumerated: bool) -> Row:
    """Return the columns of importance sampling, which replace those of the ordinary draws. The
    users' BERs need enumeration: a Gaussian guide is corrected only for the mean over the users."""
    by_user: Row = {}
    for user, places in case.counted_by_user.items():
        estimate = sampled.of_user(places) if is_enumerated else UNKNOWN
        by_user |= _with_interval(f"ber_user_{user}", estimate)
    return {
        **by_user,
        "bit_errors": int(sampled.replicas.errors_counted.sum()),
        "bits": sampled.bits_stood_for,
    }


def _count(tally: Tally, errors: str, trials: str, per_draw: int) -> Row:
    if errors not in tally:
        return {errors: 0, trials: 0}
    return {
        errors: int(sample_of(tally, errors).total),
        trials: ordinary_draws_of(tally) * per_draw,
    }


def _computed_kind(case: Case) -> str:
    estimated = bool(case.settings["pilot_power"])
    others = case.routing.most_disturbing(estimated=estimated)
    if case.modulation.can_enumerate(others, estimated=estimated):
        return "exact"
    return "sampled" if "patterns_per_draw" in case.settings else "gaussian"  # before format 7


def _with_interval(name: str, estimate: Estimate) -> Row:
    value, low, high = map(float, estimate)
    return {name: value, f"{name}_low": low, f"{name}_high": high}


def estimate_in(row: Row, name: str) -> Estimate:
    return Estimate(row[name], row[f"{name}_low"], row[f"{name}_high"])
