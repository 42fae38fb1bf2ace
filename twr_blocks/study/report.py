"""Tables and the progress bar."""

import contextlib
import io
import math
from collections.abc import Callable, Iterator
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from .results import Results


@contextlib.contextmanager
def progress_bar(shown: bool) -> Iterator[Callable[[int, int], None]]:
    """Yields a function of the work done and the most that there may be."""
    columns = "Sweeping", BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    with Progress(*columns, console=Console(stderr=True), disable=not shown) as bar:
        task = bar.add_task("", total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def plain_table(headers: list[str], rows: list[list[str]], width: int = 1000) -> str:
    """Aligned text. No cell is read as markup, or cut short."""
    table = Table(
        *headers, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True
    )
    for row in rows:
        table.add_row(*map(Text, row))
    text = io.StringIO()
    Console(file=text, width=width, force_jupyter=False, color_system=None).print(table)
    return "\n".join(line.rstrip() for line in text.getvalue().splitlines())


def as_text(results: Results) -> str:
    """The main columns of a sweep."""
    rows = results.rows()
    columns: dict[str, Callable[[dict[str, Any]], str]] = {"SNR dB": _cell("{snr_db:g}")}
    if results.settings["metric"] == "ber":
        gaussian = any(row["ber_computed_kind"] == "gaussian" for row in rows)
        columns |= {
            "BER": lambda row: _cell("{ber:.2e}" if row["bit_errors"] else "<{ber_high:.2e}")(row),
            "95% interval": _cell("{ber_low:.1e} {ber_high:.1e}"),
            "Gaussian BER" if gaussian else "exact BER": _cell("{ber_computed:.2e}"),
            "sum rate": _cell("{sum_rate:.3f}"),
        }
    else:
        columns["sum rate"] = _cell("{sum_rate:.3f}")
        columns["95% interval"] = _cell("{sum_rate_low:.3f} {sum_rate_high:.3f}")
    columns |= {"least SINR dB": _cell("{min_sinr_db:.1f}"), "power": _cell("{relay_power:.3g}")}
    columns["optimal"] = lambda row: (
        "-"
        if math.isnan(row["bound"]) and not row["share_optimal"]
        else _cell("{share_optimal:.1%}")(row)
    )
    if any(row["share_infeasible"] > 0 for row in rows):
        columns["infeasible"] = _cell("{share_infeasible:.1%}")
    columns["design ms"] = lambda row: _cell("{ms:.3g}")(row | {"ms": 1e3 * row["design_seconds"]})
    cells = [
        [
            row["precoder"],
            *(cell(row) for cell in columns.values()),
            str(row["draws"]),
            row["status"],
        ]
        for row in rows
    ]
    return plain_table(["precoder", *columns, "draws", "status"], cells)


def _cell(template: str) -> Callable[[dict[str, Any]], str]:
    return lambda row: template.format(**row) if row["draws"] or "snr_db" in template else "-"


def gain_lines(results: Results, ber: float) -> list[str]:
    """The gain of the first precoder over each of the others."""
    first, *others = results.labels
    lines = []
    for other in others:
        try:
            gain = "{:+.2f} dB (95% interval {:+.2f} to {:+.2f})".format(
                *results.gain(first, other, ber)
            )
        except ValueError:
            gain = "unknown, as the points with errors do not enclose that BER for both"
        lines.append(f"Gain of {first} over {other} at a BER of {ber:g}: {gain}")
    return lines
