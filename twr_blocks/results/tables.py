"""Results as text."""

import io
import math
from collections.abc import Callable

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from .columns import Row, all_rows, estimate_in
from .gains import gain
from .record import Record

_RULE = box.Box("    \n    \n -- \n    \n    \n    \n    \n    \n", ascii=True)


def plain_table(headers: list[str], rows: list[list[str]]) -> str:
    """Aligned text with an ASCII rule, for any terminal. No cell is read as markup, or cut."""
    table = Table(*headers, box=_RULE, show_edge=False, pad_edge=False, collapse_padding=True)
    for row in rows:
        table.add_row(*map(Text, row))
    text = io.StringIO()
    Console(file=text, width=1000, force_jupyter=False, color_system=None).print(table)
    return "\n".join(line.rstrip() for line in text.getvalue().splitlines())


def as_text(record: Record) -> str:
    """The main columns of a sweep."""
    rows = all_rows(record)
    columns: dict[str, Callable[[Row], str]] = {}
    notes = ["Brackets hold 95% intervals."]
    if record.settings["metric"] == "ber":
        columns["BER"] = _counted_ber
        columns["computed BER"] = lambda row: f"{estimate_in(row, 'ber_computed'):.1e}"
        if any(row["ber_computed_kind"] == "gaussian" for row in rows):
            notes.append(
                "The computed BER takes interference as Gaussian; "
                "its interval leaves out the error of that."
            )
    columns["sum rate"] = lambda row: f"{estimate_in(row, 'sum_rate'):.3f}"
    columns["least SINR dB"] = lambda row: f"{row['min_sinr_db']:.1f}"
    columns["power"] = lambda row: f"{row['relay_power']:.3g}"
    columns["optimal"] = _share_optimal
    if any(row["share_infeasible"] > 0 for row in rows):
        columns["infeasible"] = lambda row: f"{row['share_infeasible']:.1%}"
    columns["design ms"] = lambda row: f"{1e3 * row['design_seconds']:.3g}"

    lines = []
    for row in rows:
        measured = [cell(row) if row["draws"] else "-" for cell in columns.values()]
        point = [row["precoder"], f"{row['snr_db']:g}"]
        lines.append([*point, *measured, str(row["draws"]), row["status"]])
    table = plain_table(["precoder", "SNR dB", *columns, "draws", "status"], lines)
    return table + "\n" + " ".join(notes)


def _counted_ber(row: Row) -> str:
    if not row["bit_errors"]:
        return f"no errors: <{row['ber_high']:.2e}"
    return f"{estimate_in(row, 'ber'):.2e}"


def _share_optimal(row: Row) -> str:
    proves_nothing = math.isnan(row["bound"]) and not row["share_optimal"]
    return "-" if proves_nothing else f"{row['share_optimal']:.1%}"


def gain_lines(record: Record, ber: float) -> list[str]:
    """The gain of the first precoder over each of the others."""
    first, *others = record.labels
    lines = []
    for other in others:
        try:
            text = f"{gain(record, first, other, ber):+.2f} dB"
        except ValueError:
            text = "unknown, as the points with errors do not enclose that BER for both"
        lines.append(f"Gain of {first} over {other} at a BER of {ber:g}: {text}")
    return lines
