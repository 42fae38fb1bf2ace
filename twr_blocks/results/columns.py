"""The rows of results.csv, from the sums."""

from typing import Any

import numpy as np
from scipy.special import stdtrit

from ..common import ArgumentError, checks
from ..stats.intervals import UNKNOWN, Estimate, Sample
from .metric import BER, BLER, METRICS
from .record import POWER_USED, Case, Point, Record
from .replicas import mixed
from .tally import LOAD, draws_of, ordinary_draws_of, sample_of, with_prefix

Row = dict[str, Any]
ENDS = ("", "_low", "_high")  #: the suffixes of a mean's column, and of those of its interval
UNMIXED = "unmixed"  #: the status of a row whose importance sampling has ended without a result
OVER_LIMIT = "over-limit"  #: that of one whose relay surely spends more than its mean limit
#: A mean load is surely too high if chance explains it so rarely, and rounding does not.
_BY_CHANCE, _ROUNDING = 1e-5, 1e-3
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


def check_new_column(name: object, taken: list[str]) -> None:
    """Refuse the name of a user's measure if it is that of a column, or one of those ``taken``."""
    if not isinstance(name, str) or not name:
        raise ArgumentError("measures", "a text as each name", name)
    is_like_ours = name.endswith(ENDS[1:]) or name.startswith("rate_user_")
    if is_like_ours or name in (*METRICS, *taken, "power_dbm") or is_reserved(name):
        raise ArgumentError("measures", "a name that is not also a column", name)


def all_rows(record: Record) -> list[Row]:
    """Return all rows, ordered by precoder, then by case, and then by level."""
    return [row for index in range(len(record.first.labels)) for row in rows_of(record, index)]


def rows_of(record: Record, precoder: int) -> list[Row]:
    """Return a precoder's row for each point of the record. An unmeasured value is NaN."""
    users = [column for column in record.metrics if column.startswith("ber_user_")]
    rows: list[Row] = []
    for case, point in record.points:
        order = dict.fromkeys(["precoder", *case.values, *_FIRST_COLUMNS, *users, *_LAST_COLUMNS])
        rows.append(checks.Named(order | _measured(record, case, point, precoder) | case.values))
    return rows


def _measured(record: Record, case: Case, point: Point, precoder: int) -> Row:
    tally, own = point.tallies[precoder], case.for_precoder(precoder)
    row: Row = {
        "precoder": case.labels[precoder],
        **own.levels(point),
        "draws": draws_of(tally),
        "status": status_of(case, point, precoder),
        "ber_computed_kind": _computed_kind(own) if "ber_computed" in tally else "",
        "objective_kind": case.criterion(precoder) if "objective" in tally else "",
    }
    for metric, trials in ((BER, "bits"), (BLER, "blocks")):
        row[metric.entry] = row[trials] = 0
        if metric.entry in tally:
            row[metric.entry] = int(tally[metric.entry][0])
            row[trials] = ordinary_draws_of(tally) * metric.trials(own.bits)
    estimates = {name: metric.estimate(tally, own.bits) for name, metric in record.metrics.items()}
    if case.metric is BER and (sampled := mixed(tally)):
        row["bit_errors"] = int(sampled.replicas.errors_counted.sum())
        # These are the bits of ordinary fading that hold as many errors as those sent.
        row["bits"] = float(sampled.replicas.errors_expected.sum() / estimates["ber"].value)
        for user in set(receivers := own.bits.receivers):  # a Gaussian guide is right only in all
            is_exact, places = row["ber_computed_kind"] == "exact", np.equal(receivers, user)
            estimates[f"ber_user_{user}"] = sampled.user_ber(places) if is_exact else UNKNOWN
        if row["ber_computed_kind"] == "sampled":  # in place of the sampler's Gaussian guide
            estimates["ber_computed"] = estimates["ber"]
    for column, estimate in estimates.items():
        row.update(zip((column + end for end in ENDS), map(float, estimate), strict=True))
    return row


def status_of(case: Case, point: Point, precoder: int) -> str:
    if not draws_of(tally := point.tallies[precoder]):
        return "skipped"
    if any(_is_over_limit(sample_of(tally, name)) for name in with_prefix(tally, LOAD)):
        return OVER_LIMIT
    has_run_out = case.is_importance_sampled and point.status in ("fixed-draws", "max-draws")
    return UNMIXED if has_run_out and not mixed(tally) else point.status


def _is_over_limit(load: Sample) -> bool:
    variance = max(load.squares / load.draws - load.mean**2, 0) / max(load.draws - 1, 1)
    return bool(load.mean + stdtrit(load.draws - 1, _BY_CHANCE) * variance**0.5 > 1 + _ROUNDING)


def _computed_kind(case: Case) -> str:
    estimated = bool(case.settings["pilot_power"])
    others = case.routing.most_disturbing(estimated=estimated)
    if case.modulation.can_enumerate(others, estimated=estimated):
        return "exact"
    return "sampled" if case.settings["patterns_per_draw"] else "gaussian"


def estimate_in(row: Row, name: str) -> Estimate:
    """Return a column with its interval, which is NaN if it has none."""
    return Estimate(*(row.get(name + end, np.nan) for end in ENDS))
