"""Results as tables: which columns they have, and what each cell says."""

import functools
import math
from collections.abc import Callable

from ...common.tables import Table
from ..columns import Row, estimate_in, rows_of
from ..labels import as_text
from ..metrics import BLER, METRICS, OUTAGE, SUM_RATE
from ..metrics.base import Metric
from ..metrics.of_designs import OwnMeasure
from ..metrics.of_solvers import DESIGN_TIME, INFEASIBLE, OPTIMAL
from ..record import POWER_USED, Case, Record
from ..replicas import mixed
from . import layout, table_notes
from .layout import Column, Contents

#: For each heading, the function that gives the text of a row's cell.
Writers = dict[str, Callable[[Row], str]]
_LEVEL_HEADINGS = {"snr_db": "SNR dB", "ebno_db": "Eb/N0 dB", "power_dbm": "power dBm"}


def page(
    record: Record, *, brief: bool = False, wide: bool = False, how_to_widen: str
) -> tuple[list[Table], list[str]]:
    """Return a sweep's tables and their notes. They fit a page, unless they may be ``wide``. A
    ``brief`` one has only the metric that the sweep measures."""
    rows = _marked_rows(record)
    contents = _contents(record, rows)
    if brief:
        contents = contents._replace(needed=contents.needed[:1], optional=[])
    tables, left_out = ([layout.in_one_table(contents)], []) if wide else layout.fitted(contents)

    measured = contents.needed + contents.optional
    shown = [column.heading for column in measured if column not in left_out]
    notes = table_notes.notes(record, rows, shown)
    if record.first.settings.get("received_db"):
        tables += _hop_tables(record, rows)
        notes.append(table_notes.ON_HOPS)
    if left_out:
        notes.append(f"{how_to_widen} adds: {', '.join(column.heading for column in left_out)}.")
    return tables, notes


def _marked_rows(record: Record) -> list[Row]:
    """Return all rows, with ``is_sampled`` true where the BER comes from importance sampling, and
    with the text of each hop's SNR as ``received``."""
    return [
        row
        | {
            "is_sampled": mixed(point.tallies[precoder]) is not None,
            "received": _received(case, row["snr_db"]),
        }
        for precoder in range(len(record.first.labels))
        for row, (case, point) in zip(rows_of(record, precoder), record.points, strict=True)
    ]


def _received(case: Case, snr_db: float) -> dict[str, str]:
    """Return each hop's received SNR, from the weakest user's to the strongest one's."""
    return {
        hop: " to ".join(dict.fromkeys(f"{snr_db + end:z.1f}" for end in ends))
        for hop, ends in (case.settings.get("received_db") or {}).items()
    }


def _contents(record: Record, rows: list[Row]) -> Contents:
    def filled(writers: Writers) -> list[Column]:
        return [
            Column(heading, [write(row) if row["draws"] else "-" for row in rows])
            for heading, write in writers.items()
        ]

    needed = _asked_for(record)
    optional = _check_of_sampling(record) | _of_designs(record, rows) | _computed_ber(record)
    if any(row["share_infeasible"] > 0 for row in rows):
        needed |= _writer(INFEASIBLE)
    if "power" in optional and _saves_power(record):
        needed["power"] = optional.pop("power")
    own = [metric for metric in record.metrics.values() if isinstance(metric, OwnMeasure)]
    return Contents(
        keys=_keys(record, rows),
        needed=filled(needed) + [column for metric in own for column in filled(_writer(metric))],
        optional=filled({name: write for name, write in optional.items() if name not in needed}),
        tail=[Column(name, [str(row[name]) for row in rows]) for name in ("draws", "status")],
    )


def _keys(record: Record, rows: list[Row]) -> list[Column]:
    axis = record.first.axis
    headings = {name: as_text(name) for name in record.varied} | {axis: _LEVEL_HEADINGS[axis]}
    return [
        Column("precoder", [as_text(row["precoder"]) for row in rows]),
        *(
            Column(heading, [record.texts[name][row[name]] for row in rows])
            for name, heading in headings.items()
        ),
    ]


def _hop_tables(record: Record, rows: list[Row]) -> list[Table]:
    """Return the received SNRs of each point; of each precoder too, if they differ by scheme."""
    of_first, count = rows[: len(record.points)], len(record.first.labels)
    are_alike = [row["received"] for row in rows] == [row["received"] for row in of_first] * count
    rows = of_first if are_alike else rows
    precoder, *of_point = _keys(record, rows)
    keys = of_point if are_alike else [precoder, *of_point]
    hops = [
        Column(f"{hop} SNR dB", [row["received"].get(hop, "-") for row in rows])
        for hop in record.first.settings["received_db"]
    ]
    return layout.fitted(Contents(keys, needed=hops, optional=[], tail=[]))[0]


def _asked_for(record: Record) -> Writers:
    """Return the sweep's own metric, and those that a link or a threshold brings."""
    writers = _writer(record.first.metric)
    if record.first.link:
        writers |= _writer(BLER)
        if record.first.link["bits_per_channel_use"] and "throughput" not in record.varied:
            writers |= _writer(METRICS["throughput"])
    if record.first.has_threshold:
        writers |= _writer(OUTAGE, METRICS["outage_any"])
    return writers


def _of_designs(record: Record, rows: list[Row]) -> Writers:
    """Return the columns about the designs; a user's model without an optimizer has none."""
    if record.first.link and all(math.isnan(row["objective"]) for row in rows):
        return {}
    metrics: list[Metric] = [DESIGN_TIME]
    if not all(math.isnan(row["share_optimal"]) for row in rows):
        metrics.insert(0, OPTIMAL)
    if not (record.first.link and all(math.isnan(row["sum_rate"]) for row in rows)):
        power = record.metrics.get(POWER_USED) or METRICS["relay_power"]
        metrics += [SUM_RATE, METRICS["min_sinr_db"], power]
    return _writer(*metrics)


def _check_of_sampling(record: Record) -> Writers:
    is_sampled_ber = record.first.is_importance_sampled and record.first.metric.sends_bits
    return {"errors": _counted_and_expected} if is_sampled_ber else {}


def _computed_ber(record: Record) -> Writers:
    first = record.first
    if first.link or first.is_importance_sampled or not first.metric.sends_bits:
        return {}
    return _writer(METRICS["ber_computed"])


def _saves_power(record: Record) -> bool:
    """Return whether some precoder's aim is the least relay power."""
    return any(
        precoder.get("name") == "min-power" for precoder in record.first.settings["precoders"]
    )


def _writer(*metrics: Metric) -> Writers:
    """Return the metrics' cells, which show a dash in the rows that lack them."""

    def write(metric: Metric, row: Row) -> str:
        estimate = estimate_in(row, metric.column)
        return "-" if math.isnan(estimate.value) else metric.as_text(estimate)

    return {metric.heading: functools.partial(write, metric) for metric in metrics}


def _counted_and_expected(row: Row) -> str:
    expected = row["ber" if row["is_sampled"] else "ber_computed"] * row["bits"]
    return f"{row['bit_errors']} / {expected:.0f}"
