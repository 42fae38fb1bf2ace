"""Curves with their interval bands."""

import io
import os
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from .. import checks
from .results import Results
from .store import write_whole

FORMATS = ("png", "pdf", "svg")
QUANTITIES = {
    "ber": "Bit error rate",
    "ser": "Symbol error rate",
    "sum_rate": "Sum rate (bit per channel use)",
}
_MARKERS = "osD^Px*h"


def main_quantity(results: Results) -> str:
    """What a sweep set out to measure."""
    return "ber" if results.settings["metric"] == "ber" else "sum_rate"


def plot(
    results: Results, path: str | os.PathLike[str] | None, quantity: str | None, ax: Any
) -> Any:
    """See :meth:`Results.plot`. A point without errors is a hollow arrow at its upper limit."""
    measured = QUANTITIES if results.settings["metric"] == "ber" else ["sum_rate"]
    quantity = checks.choice("quantity", quantity or main_quantity(results), measured)
    if ax is None:
        ax = Figure((6.4, 4.6), layout="constrained").subplots()
        ax.set_title(_title(results.settings), fontsize="medium")
    errors, order = quantity != "sum_rate", np.argsort(results.snr_db)
    snr, handles, labels = results.snr_db[order], [], list(results.labels)
    limit = {"marker": "v", "linestyle": "none", "markerfacecolor": "none"}
    for index, label in enumerate(results.labels):
        value, low, high = (results[label][quantity + end][order] for end in ("", "_low", "_high"))
        none = errors & (value == 0)
        marker = _MARKERS[index % len(_MARKERS)]
        (line,) = ax.plot(snr, np.where(none, np.nan, value), marker=marker, markersize=4.5)
        line.set_label(label.replace("$", r"\$"))
        low = np.maximum(low, value / 100)  # an end near zero would stretch a logarithmic axis
        ax.fill_between(snr, low, high, where=~none, color=line.get_color(), alpha=0.2, linewidth=0)
        ax.plot(snr[none], high[none], color=line.get_color(), **limit)
        handles.append(line)
    if errors and any((results[label][quantity] == 0).any() for label in results.labels):
        labels.append("no errors: upper limit")
        handles += ax.plot([], [], color="grey", label=labels[-1], **limit)
    weighted = not errors and set(results.settings["weights"]) != {1}
    name = "Weighted sum rate (bit per channel use)" if weighted else QUANTITIES[quantity]
    ax.set(xlabel="SNR (dB)", ylabel=name, yscale="log" if errors else "linear")
    ax.grid(True, alpha=0.3)
    legend = ax.legend(handles, [""] * len(labels), fontsize="small")
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, parse_math=False, usetex=False)
    if path is not None:
        kind = checks.choice("path's suffix", Path(path).suffix.lower().lstrip("."), FORMATS)
        image = io.BytesIO()
        ax.figure.savefig(image, format=kind, dpi=130)
        write_whole(Path(path), image.getvalue())
    return ax.figure


def _title(settings: dict[str, Any]) -> str:
    system, width = settings["system"], settings["num_bits_per_symbol"]
    parts = [f"K = {system['num_pairs']}", f"M = {system['num_relay_ant']}"]
    parts[-1] += " distributed relays" * system["distributed"]
    if system["num_user_ant"] > 1:
        parts.append(f"N = {system['num_user_ant']}")
    if settings["metric"] == "ber":
        parts.append("QPSK" if width == 2 else f"{2**width}-QAM")
    return ", ".join(parts) + "; bands are 95% intervals"
