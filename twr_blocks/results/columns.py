"""The rows of results.csv, from the sums."""

from typing import Any

import numpy as np

from .. import qam
from ..intervals import UNCOUNTED, Estimate, counted_rate, mean_estimate, rate_estimate
from .record import Point, Record
from .tally import Tally, sample_of

Row = dict[str, Any]
_FIRST_COLUMNS = (
    *("precoder", "snr_db", "ber", "ber_low", "ber_high", "bit_errors", "bits", "draws", "status"),
    *("ser", "ser_low", "ser_high", "ber_computed", "ber_computed_kind"),
    *("sum_rate", "sum_rate_low", "sum_rate_high", "min_sinr_db", "relay_power"),
    *("objective", "bound", "share_optimal", "share_infeasible", "design_seconds"),
)
_LAST_COLUMNS = ("ber_computed_low", "ber_computed_high")  # after the users', so those stay put


def all_rows(record: Record) -> list[Row]:
    """By precoder, and then by SNR."""
    precoders = range(len(record.labels))
    return [row_of(record, point, precoder) for precoder in precoders for point in record.points]


def row_of(record: Record, point: Point, precoder: int) -> Row:
    """A value that was not measured is NaN."""
    tally, users = point.tallies[precoder], [f"ber_user_{i}" for i in range(record.num_users)]
    row: Row = dict.fromkeys((*_FIRST_COLUMNS, *users, *_LAST_COLUMNS), np.nan)
    row |= {
        "precoder": record.labels[precoder],
        "snr_db": float(point.snr_db),
        "draws": point.draws,
        "status": point.status if point.draws else "skipped",
        "bit_errors": 0,
        "bits": 0,
        "ber_computed_kind": "",
    }
    if point.draws:
        row |= _design_columns(tally, point.draws)
    if "bit_errors" in tally:
        row |= _error_columns(record, tally, point.draws)
        user_rates = tally["user_errors"] * record.num_users / row["bits"]
        row |= zip(users, user_rates.tolist(), strict=True)
    return row


def _design_columns(tally: Tally, draws: int) -> Row:
    with np.errstate(divide="ignore"):
        min_sinr_db = float(10 * np.log10(sample_of(tally, "min_sinr").mean))
    return {
        **_with_interval("sum_rate", mean_estimate(sample_of(tally, "sum_rate"))),
        **{name: sample_of(tally, name).mean for name in ("relay_power", "objective", "bound")},
        "min_sinr_db": min_sinr_db,
        "share_optimal": sample_of(tally, "optimal").mean,
        "share_infeasible": sample_of(tally, "infeasible").mean,
        "design_seconds": float(tally["seconds"] / draws),
    }


def _error_columns(record: Record, tally: Tally, draws: int) -> Row:
    bits, width = record.bits_per_draw, record.settings["num_bits_per_symbol"]
    bit_errors = sample_of(tally, "bit_errors")
    ber = counted_rate(bit_errors, bits)._replace(value=bit_errors.total / (draws * bits))
    ser = counted_rate(sample_of(tally, "symbol_errors"), bits // width, guessing=1 - 2.0**-width)
    estimated = record.settings["pilot_power"] is not None
    enumerated = qam.can_enumerate(record.num_users, width, estimated=estimated)
    return {
        **_with_interval("ber", ber),
        **_with_interval("ser", ser),
        **_with_interval(
            "ber_computed", rate_estimate(sample_of(tally, "ber_computed"), UNCOUNTED)
        ),
        "bit_errors": int(bit_errors.total),
        "bits": draws * bits,
        "ber_computed_kind": "exact" if enumerated else "gaussian",
    }


def _with_interval(name: str, estimate: Estimate) -> Row:
    value, low, high = map(float, estimate)
    return {name: value, f"{name}_low": low, f"{name}_high": high}


def estimate_in(row: Row, name: str) -> Estimate:
    """A column with its interval."""
    return Estimate(row[name], row[f"{name}_low"], row[f"{name}_high"])
