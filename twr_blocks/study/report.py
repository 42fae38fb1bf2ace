"""Tables and the progress bar."""

import contextlib
import io
import math
import sys
from collections.abc import Callable, Iterator
from typing import IO, Any, cast

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from ..intervals import Estimate
from .results import Results

Row = dict[str, Any]
_RULE = box.Box("    \n    \n -- \n    \n    \n    \n    \n    \n", ascii=True)


class _Forgiving:
    """A stream that drops what it cannot write, so that a closed terminal ends no sweep."""

    def __init__(self, stream: Any) -> None:
        self.stream = stream
        self.encoding = getattr(stream, "encoding", None) or "ascii"

    def _try(self, method: str, *args: Any) -> Any:
        with contextlib.suppress(OSError, ValueError, AttributeError):
            return getattr(self.stream, method)(*args)

    def write(self, text: str) -> None:
        self._try("write", text)

    def flush(self) -> None:
        self._try("flush")

    def isatty(self) -> bool:
        return bool(self._try("isatty"))


@contextlib.contextmanager
def progress_bar(shown: bool) -> Iterator[Callable[[int, int], None]]:
    """Yields a function of the work done and the most that there may be."""
    columns = "Sweeping", BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    console = Console(stderr=True)
    if not console.is_jupyter:
        console.file = cast(IO[str], _Forgiving(sys.stderr))
    with Progress(*columns, console=console, disable=not shown) as bar:
        task = bar.add_task("", total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def plain_table(headers: list[str], rows: list[list[str]]) -> str:
    """Aligned text with an ASCII rule, for any terminal. No cell is read as markup, or cut."""
    table = Table(*headers, box=_RULE, show_edge=False, pad_edge=False, collapse_padding=True)
    for row in rows:
        table.add_row(*map(Text, row))
    text = io.StringIO()
    Console(file=text, width=1000, force_jupyter=False, color_system=None).print(table)
    return "\n".join(line.rstrip() for line in text.getvalue().splitlines())


def as_text(metric: str, rows: list[Row]) -> str:
    """The main columns of a sweep."""
    columns: dict[str, Callable[[Row], str]] = {}
    notes = ["Brackets hold 95% intervals."]
    if metric == "ber":
        columns["BER"] = _counted_ber
        columns["computed BER"] = lambda row: f"{_estimate(row, 'ber_computed'):.1e}"
        if any(row["ber_computed_kind"] == "gaussian" for row in rows):
            notes.append(
                "The computed BER takes interference as Gaussian; "
                "its interval leaves out the error of that."
            )
    columns["sum rate"] = lambda row: f"{_estimate(row, 'sum_rate'):.3f}"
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


def _estimate(row: Row, name: str) -> Estimate:
    return Estimate(row[name], row[f"{name}_low"], row[f"{name}_high"])


def _counted_ber(row: Row) -> str:
    if not row["bit_errors"]:
        return f"no errors: <{row['ber_high']:.2e}"
    return f"{_estimate(row, 'ber'):.2e}"


def _share_optimal(row: Row) -> str:
    proves_nothing = math.isnan(row["bound"]) and not row["share_optimal"]
    return "-" if proves_nothing else f"{row['share_optimal']:.1%}"


def gain_lines(results: Results, ber: float) -> list[str]:
    """The gain of the first precoder over each of the others."""
    first, *others = results.labels
    lines = []
    for other in others:
        try:
            gain = f"{results.gain(first, other, ber):+.2f} dB"
        except ValueError:
            gain = "unknown, as the points with errors do not enclose that BER for both"
        lines.append(f"Gain of {first} over {other} at a BER of {ber:g}: {gain}")
    return lines
