"""Curves with their interval bands."""

import io
import os
import weakref
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .. import checks
from ..arrays import Array
from .columns import estimate_in, row_of
from .files import write_whole
from .record import Record

FORMATS = ("png", "pdf", "svg")
QUANTITIES = {
    "ber": "Bit error rate",
    "ser": "Symbol error rate",
    "sum_rate": "Sum rate (bit per channel use)",
}
_MARKERS = "osD^Px*h"
_ARROW = {"marker": "v", "linestyle": "none", "markerfacecolor": "none"}
_NO_ERRORS = "no errors: upper limit"
#: Each curve's label as it was given. Matplotlib would hide "_x", and typeset "$x$".
_LABELS: weakref.WeakKeyDictionary[Any, str] = weakref.WeakKeyDictionary()


class Curve(NamedTuple):
    """One precoder's values and their intervals, by rising SNR."""

    value: Array
    low: Array
    high: Array


def plot(record: Record, path: str | os.PathLike[str] | None, quantity: str | None, ax: Any) -> Any:
    """See :meth:`Results.plot`. A point without errors is a hollow arrow at its upper limit."""
    measured = QUANTITIES if record.settings["metric"] == "ber" else ["sum_rate"]
    quantity = checks.choice("quantity", quantity or record.main_quantity, measured)
    if ax is None:
        from matplotlib.figure import Figure  # slow to import, and a sweep needs no plot

        ax = Figure((6.4, 4.6), layout="constrained").subplots()
        ax.set_title(_title(record.settings), fontsize="medium")
    is_error_rate = quantity != "sum_rate"
    points = sorted(record.points, key=lambda point: point.snr_db)
    snr_db = np.array([point.snr_db for point in points], float)
    for precoder, label in enumerate(record.labels):
        estimates = [estimate_in(row_of(record, point, precoder), quantity) for point in points]
        _draw_curve(ax, label, snr_db, Curve(*np.transpose(estimates)), is_error_rate=is_error_rate)

    weighted = not is_error_rate and set(record.settings["weights"]) != {1}
    name = "Weighted sum rate (bit per channel use)" if weighted else QUANTITIES[quantity]
    if is_error_rate and not np.isfinite(ax.dataLim.y0):  # an empty logarithmic axis has no range
        ax.set_ylim(1e-3, 1, auto=True)
    ax.set(xlabel="SNR (dB)", ylabel=name, yscale="log" if is_error_rate else "linear")
    ax.grid(True, alpha=0.3)
    _draw_legend(ax)
    figure = ax.figure.figure  # the whole one, also from the axes of a subfigure
    if path is not None:
        kind = checks.choice("path's suffix", Path(path).suffix.lower().lstrip("."), FORMATS)
        image = io.BytesIO()
        figure.savefig(image, format=kind, dpi=130)
        write_whole(Path(path), image.getvalue())
    return figure


def _draw_curve(ax: Any, label: str, snr_db: Array, curve: Curve, *, is_error_rate: bool) -> None:
    no_errors = is_error_rate & (curve.value == 0)
    marker = _MARKERS[sum(line in _LABELS for line in ax.lines) % len(_MARKERS)]
    (line,) = ax.plot(
        snr_db, np.where(no_errors, np.nan, curve.value), marker=marker, markersize=4.5
    )
    line.set_label(label.replace("$", r"\$"))
    _LABELS[line], colour = label, line.get_color()
    low = np.maximum(curve.low, curve.value / 100)  # an end near zero would stretch the axis
    ax.fill_between(snr_db, low, curve.high, where=~no_errors, color=colour, alpha=0.2, linewidth=0)
    if no_errors.any():
        ax.plot(snr_db[no_errors], curve.high[no_errors], color=colour, **_ARROW)
        if all(other.get_label() != _NO_ERRORS for other in ax.lines):
            ax.plot([], [], color="grey", label=_NO_ERRORS, **_ARROW)


def _draw_legend(ax: Any) -> None:
    """Of all that the axes hold: our curves, also from earlier calls, and then the rest."""
    ours = [line for line in ax.lines if line in _LABELS]
    others = [handle for handle in ax.get_legend_handles_labels()[0] if handle not in ours]
    texts = [""] * len(ours) + [handle.get_label() for handle in others]
    legend = ax.legend(ours + others, texts, fontsize="small")
    for text, line in zip(legend.get_texts(), ours, strict=False):
        text.set(text=_LABELS[line], parse_math=False, usetex=False)


def _title(settings: dict[str, Any]) -> str:
    system, width = settings["system"], settings["num_bits_per_symbol"]
    relays = " distributed relays" if system["distributed"] else ""
    parts = [f"K = {system['num_pairs']}", f"M = {system['num_relay_ant']}{relays}"]
    if system["num_user_ant"] > 1:
        parts.append(f"N = {system['num_user_ant']}")
    if settings["metric"] == "ber":
        parts.append("QPSK" if width == 2 else f"{2**width}-QAM")
    return ", ".join(parts) + "; bands are 95% intervals"
