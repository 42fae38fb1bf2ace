"""What a design prints: a few lines, however many draws it holds."""

from typing import Any

import numpy as np

from ..common.arrays import Array
from ..common.tables import Table


def summary(design: Any) -> tuple[list[Table], list[str]]:
    """Return a table of a ``Design``'s values or of their ranges, and a note on its arrays."""
    status = np.asarray(design.status)
    quantities = {
        "objective": design.objective,
        "bound": design.bound,
        "gap": design.gap,
        "least SINR": np.min(design.sinr, axis=-1),
        "relay power": design.relay_power,
    }
    shapes = (f"{name} {list(np.shape(getattr(design, name)))}" for name in ("a", "u", "v", "sinr"))
    notes = [f"Arrays: {', '.join(shapes)}. SINRs are linear."]
    if status.size == 1:
        row = [_figure(np.ravel(values)[0]) for values in quantities.values()]
        return [Table(list(quantities), [row], f"Design of 1 draw: {status.item()}")], notes

    counts = (f"{n} {name}" for name, n in zip(*np.unique(status, return_counts=True), strict=True))
    caption = f"Design of {status.size} draws: {', '.join(counts)}".removesuffix(": ")
    rows = [[name, *map(_figure, _extremes(values))] for name, values in quantities.items()]
    return [Table(["over the draws", "least", "most"], rows, caption)], notes


def _extremes(values: Array) -> tuple[float, float]:
    known = values[~np.isnan(values)]
    return (known.min(), known.max()) if known.size else (np.nan, np.nan)


def _figure(value: float) -> str:
    return "-" if np.isnan(value) else f"{value:.4g}"
