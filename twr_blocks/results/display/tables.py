"""Results as text."""

import io
import itertools
import math
from collections.abc import Callable

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from ...common.notebooks import html_table
from ..columns import UNMIXED, Row, estimate_in, rows_of
from ..labels import as_text
from ..metrics import BLER, METRICS, OUTAGE, SUM_RATE
from ..metrics.base import Metric
from ..metrics.of_designs import OwnMeasure
from ..record import Case, Record
from ..replicas import mixed
from ..selection import NOT_STORED
from . import accounting

#: For each heading, the function that gives the text of a row's cell.
Columns = dict[str, Callable[[Row], str]]
_LEVEL_HEADINGS = {"snr_db": "SNR dB", "ebno_db": "Eb/N0 dB", "power_dbm": "power dBm"}
_RULE = box.Box("    \n    \n -- \n    \n    \n    \n    \n    \n", ascii=True)


def plain_table(headers: list[str], rows: list[list[str]]) -> str:
    """Return aligned text with an ASCII rule for any terminal. No cell is cut or read as markup."""
    table = Table(box=_RULE, show_edge=False, pad_edge=False, collapse_padding=True)
    for header in headers:
        table.add_column(Text(header))
    for row in rows:
        table.add_row(*map(Text, row))
    text = io.StringIO()
    Console(file=text, width=10**6, force_jupyter=False, color_system=None).print(table)
    return "\n".join(line.rstrip() for line in text.getvalue().splitlines())


def as_table(record: Record, *, brief: bool = False) -> str:
    """Return a sweep's main columns as text; with ``brief``, only the metric that it measures."""
    headers, lines, notes = _contents(record, brief=brief)
    return plain_table(headers, lines) + "\n" + notes


def as_html(record: Record) -> str:
    return html_table(*_contents(record, brief=False))


def _contents(record: Record, *, brief: bool) -> tuple[list[str], list[list[str]], str]:
    rows, axis = _marked_rows(record), record.first.axis
    columns = _main_columns(record) | _design_columns(record, rows)
    if brief:
        columns = dict(itertools.islice(columns.items(), 1))
    lines, hops = [], list(record.first.settings.get("received_db") or ())
    for row in rows:
        point = [
            as_text(row["precoder"]),
            *(record.texts[n][row[n]] for n in (*record.varied, axis)),
        ]
        point += row["received"] if hops else []
        measured = [cell(row) if row["draws"] else "-" for cell in columns.values()]
        lines.append([*point, *measured, str(row["draws"]), row["status"]])
    of_point = ["precoder", *map(as_text, record.varied), _LEVEL_HEADINGS[axis]]
    headers = [*of_point, *(f"{hop} SNR dB" for hop in hops), *columns, "draws", "status"]
    return (
        headers,
        lines,
        "\n".join([" ".join(_notes(record, rows, columns)), *accounting.notes(record)]),
    )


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


def _received(case: Case, snr_db: float) -> list[str]:
    """Return each hop's received SNR, from the weakest user's to the strongest one's."""
    return [
        " to ".join(dict.fromkeys(f"{snr_db + end:z.1f}" for end in ends))
        for ends in (case.settings.get("received_db") or {}).values()
    ]


def _notes(record: Record, rows: list[Row], columns: Columns) -> list[str]:
    notes = ["Brackets hold 95% intervals."]
    is_gaussian = any(row["ber_computed_kind"] == "gaussian" for row in rows)
    if record.first.is_importance_sampled:
        notes += _notes_on_sampling(
            record.first.metric, rows, is_gaussian=is_gaussian, is_brief=len(columns) == 1
        )
    elif is_gaussian and "computed BER" in columns:
        notes.append(
            "The computed BER takes interference as Gaussian; "
            "its interval leaves out the error of that."
        )
    if record.first.link and "sum rate" in columns:
        notes.append("Sum rate, SINR and power are what the designs promise, with a linear relay.")
    if "design ms" in columns and any(_lacks_rate(row) for row in rows):
        notes.append(
            "Sum rate, SINR and power are left out, as the model replaces a block that they assume."
        )
    if record.first.settings.get("received_db"):
        notes.append(
            "A hop's SNR is received at one antenna, from the weakest user to the strongest; it "
            "leaves out fading and shadowing, and takes a dropped user's median path loss."
        )
    if any(
        math.isnan(row.get("min_rate_low", math.nan)) and not math.isnan(row["sum_rate"])
        for row in rows
    ):
        notes.append(f"The users' rates and the distributions are empty: {NOT_STORED}.")
    if within := record.first.axes_within_draw:
        notes.append(f"Each draw holds {math.prod(within)} channels.")
    if any(len(case.counted_streams) < case.routing.size for case in record.cases):
        notes.append("Only the streams of users with power count.")
    return notes


def _notes_on_sampling(
    metric: Metric, rows: list[Row], *, is_gaussian: bool, is_brief: bool
) -> list[str]:
    beside = (
        "; beside it are the errors that the link counted, over those computed for the same "
        "channels"
    )
    beside = f"{beside * metric.sends_bits}. All else is a mean over ordinary fading"
    notes = [f"The {metric.heading} is importance sampled{'' if is_brief else beside}."]
    if is_gaussian:
        notes.append(
            "The sampler's guide, ber_computed, takes interference as Gaussian; "
            "the BER is corrected for that with random interfering symbols."
        )
    if any(row["status"] == UNMIXED for row in rows):
        notes.append(
            f"Where the status is {UNMIXED}, the sampler has no result that can be trusted, and "
            f"the {metric.heading} is that of the ordinary draws. More draws may mend that."
        )
    return notes


def _main_columns(record: Record) -> Columns:
    """Return the sweep's own metric, a check of an error rate, and what was asked for."""
    columns = _column_of(record.first.metric)
    if record.first.link:
        columns |= _column_of(BLER)
        has_throughput = record.has_later_columns and "throughput" not in record.varied
        if record.first.link["bits_per_channel_use"] and has_throughput:
            columns |= _column_of(METRICS["throughput"])
    elif record.first.is_importance_sampled and record.first.metric.sends_bits:
        columns["errors"] = _counted_and_expected
    elif record.first.metric.sends_bits:
        columns["computed BER"] = _where(
            "ber_computed", lambda row: f"{estimate_in(row, 'ber_computed'):.1e}"
        )
    if record.first.has_threshold:
        columns |= _column_of(OUTAGE) | _column_of(METRICS["outage_any"])
    for metric in record.metrics.values():
        columns |= _column_of(metric) if isinstance(metric, OwnMeasure) else {}
    return columns


def _column_of(metric: Metric) -> Columns:
    return {metric.heading: lambda row: metric.as_text(estimate_in(row, metric.column))}


def _counted_and_expected(row: Row) -> str:
    expected = row["ber" if row["is_sampled"] else "ber_computed"] * row["bits"]
    return f"{row['bit_errors']} / {expected:.0f}"


def _design_columns(record: Record, rows: list[Row]) -> Columns:
    """Return the columns about the designs; a user's model without an optimizer has none."""
    if record.first.link and all(math.isnan(row["objective"]) for row in rows):
        return {}
    of_signal: Columns = {
        **_column_of(SUM_RATE),
        "least SINR dB": lambda row: f"{row['min_sinr_db']:.1f}",
        "power": lambda row: f"{row.get('relay_power_used', row['relay_power']):.3g}",
    }
    has_none = record.first.link and all(math.isnan(row["sum_rate"]) for row in rows)
    columns = {} if has_none else {n: _where("sum_rate", cell) for n, cell in of_signal.items()}
    columns["optimal"] = _where("share_optimal", lambda row: _share(row["share_optimal"]))
    if any(row["share_infeasible"] > 0 for row in rows):
        columns["infeasible"] = _where("objective", lambda row: _share(row["share_infeasible"]))
    columns["design ms"] = _where("objective", lambda row: f"{1e3 * row['design_seconds']:.3g}")
    return columns


def _where(column: str, cell: Callable[[Row], str]) -> Callable[[Row], str]:
    """Return a cell that shows a dash in the rows where ``column`` is NaN."""
    return lambda row: "-" if math.isnan(row[column]) else cell(row)


def _lacks_rate(row: Row) -> bool:
    return math.isnan(row["sum_rate"]) and not math.isnan(row["objective"])


def _share(share: float) -> str:
    """Return a share as a percentage, which reads as none or all only if it is."""
    if 0 < share < 0.001 or 0.999 < share < 1:
        return "<0.1%" if share < 0.5 else ">99.9%"
    return f"{share:.1%}"
