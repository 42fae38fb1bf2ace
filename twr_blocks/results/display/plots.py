"""Curves with their interval bands. A point without errors is a hollow arrow at its upper limit."""

import functools
import io
import itertools
import math
import os
import weakref
from pathlib import Path
from typing import Any

import numpy as np

from ...common import checks
from ...common.arrays import Array
from ..labels import as_text, texts_of
from ..metrics import METRICS, Metric
from ..record import Record
from ..storage.files import write_whole
from . import captions
from .facets import Facets, Key, Place, arrange

FORMATS = ("png", "pdf", "svg")
_MARKERS = "osD^Px*h"
_STYLES = ("-", "--", ":", "-.", (0, (8, 2)), (0, (3, 1, 1, 1, 1, 1)), (0, (1, 3)), (0, (6, 5)))
_ARROW = {"marker": "v", "linestyle": "none", "markerfacecolor": "none"}
_NO_ERRORS = "no errors: upper limit"
_MOST_TICKS = 12  # the most varied values that each get a tick
_FEW_TICKS = 8  # the number of ticks that name some of many labels
_LEAST_STEP = 0.005  # the least share of the axis between ticks, so that labels do not overlap
#: Each legend entry's label as it was given. Matplotlib would hide "_x", and typeset "$x$".
_LABELS: weakref.WeakKeyDictionary[Any, str] = weakref.WeakKeyDictionary()


def plot(record: Record, quantity: str | None, ax: Any, x: str | None, panels: Any) -> Any:
    """Draw and return the figure of :meth:`Results.plot`."""
    column = checks.choice("quantity", quantity or record.first.metric.column, _measured(record))
    metric = METRICS[column]
    facets = arrange(record, x, panels, one_panel=ax is not None)
    if len(facets.styles) > len(_STYLES):
        expected = f"enough to leave at most {len(_STYLES)} line styles, and no ax"
        raise checks.refuse("panels", expected, panels)
    all_axes = [ax] if ax is not None else _new_axes(record, facets)
    for ax, curves in zip(all_axes, facets.panels.values(), strict=True):
        _draw_panel(ax, record, facets, curves, metric)
        ax.set_xlabel(captions.x_label(facets.x), parse_math=False)
        ax.set_ylabel(metric.axis_label(record.first.settings))
        if len(all_axes) > 1 and not ax.get_subplotspec().is_first_col():
            ax.set_ylabel("")
    if metric.is_probability:
        _make_logarithmic(all_axes)
    _draw_legend(all_axes, facets.styles)
    figure = all_axes[0].figure.figure  # the whole one, also from the axes of a subfigure
    # A notebook would not draw it until pyplot has drawn something.
    vars(figure)["_repr_png_"] = functools.partial(_image, figure, "png")
    return figure


def save(figure: Any, path: str | os.PathLike[str]) -> None:
    """Save the figure in the format that the path's suffix names."""
    kind = checks.choice("path's suffix", Path(path).suffix.lower().lstrip("."), FORMATS)
    write_whole(Path(path), _image(figure, kind))


def _image(figure: Any, kind: str) -> bytes:
    image = io.BytesIO()
    figure.savefig(image, format=kind, dpi=130)
    return image.getvalue()


def _measured(record: Record) -> list[str]:
    """Return the columns of the metrics that a point has, or could have if none has draws."""
    tallies = [tally for _, point in record.points for tally in point.tallies if tally]
    if not tallies:
        return [c for c, m in METRICS.items() if record.first.metric.sends_bits or not m.sends_bits]
    return [column for column, m in METRICS.items() if any(m.entry in tally for tally in tallies)]


def _new_axes(record: Record, facets: Facets) -> list[Any]:
    """Return titled axes. If several quantities have panels, the last one runs along a row."""
    from matplotlib.figure import Figure  # slow to import, and a sweep needs no plot

    title, keys = captions.title(record, facets.fixed), list(facets.panels)
    if len(keys) == 1:
        ax = Figure((6.4, 4.6), layout="constrained").subplots()
        ax.set_title(title, fontsize="medium", parse_math=False)
        return [ax]
    columns = len({key[-1] for key in keys})
    if len(keys[0]) == 1 and columns > 3:
        columns = math.ceil(math.sqrt(columns))
    rows = math.ceil(len(keys) / columns)
    figure = Figure((1.6 + 3.6 * columns, 0.4 + 3.4 * rows), layout="constrained")
    figure.suptitle(title, fontsize="medium", parse_math=False)
    grid = figure.subplots(rows, columns, sharey=True, squeeze=False).ravel()
    for ax, key in itertools.zip_longest(grid, keys):
        if key is None:
            ax.remove()
        else:
            ax.set_title(captions.of_values(key), fontsize="medium", parse_math=False)
    return list(grid[: len(keys)])


def _draw_panel(
    ax: Any, record: Record, facets: Facets, curves: dict[Key, list[Place]], metric: Metric
) -> None:
    values = [place.x for places in curves.values() for place in places]
    position = _prepare_x_axis(ax, values, is_varied=facets.x in record.varied)
    for precoder, label in enumerate(map(as_text, record.first.labels)):
        look = {"marker": _MARKERS[sum(line in _LABELS for line in ax.lines) % len(_MARKERS)]}
        for style, places in curves.items():
            places = sorted(places, key=lambda place: position[place.x])
            estimates = [metric.estimate(p.point.tallies[precoder], p.case.bits) for p in places]
            x = np.array([position[place.x] for place in places], float)
            line = _draw_curve(ax, x, np.array(estimates), metric, look)
            line.set_linestyle(_STYLES[facets.styles.index(style)])
            if "color" not in look:  # the precoder's first curve stands for all of them
                line.set_label(label.replace("$", r"\$"))
                _LABELS[line], look["color"] = label, line.get_color()
    ax.grid(True, alpha=0.3)


def _prepare_x_axis(ax: Any, values: list[Any], *, is_varied: bool) -> dict[Any, float]:
    """Return each value's position. All but finite numbers that lie apart get even steps."""
    values = list(dict.fromkeys(values))
    are_numbers = all(type(value) in (int, float) and math.isfinite(value) for value in values)
    if not are_numbers or (is_varied and _would_overlap(np.sort(values))):
        values = sorted(values) if are_numbers else values
        step = 1 if len(values) <= 2 * _MOST_TICKS else math.ceil(len(values) / _FEW_TICKS)
        ticks = range(0, len(values), step)
        texts = texts_of(values)
        ax.set_xticks(ticks, [texts[values[k]] for k in ticks], parse_math=False)
        return {value: index for index, value in enumerate(values)}
    if is_varied:
        if _is_spaced_by_factors(np.sort(values)):
            ax.set_xscale("log")
        if len(values) <= _MOST_TICKS:
            ax.set_xticks(values, texts_of(values, digits=4).values())
            ax.set_xticks([], minor=True)
    return {value: value for value in values}


def _would_overlap(values: Array) -> bool:
    """Return whether two of a few rising values share a place, as 0.99999 and 1 do beside 0.9."""
    places = np.log(values) if _is_spaced_by_factors(values) else values
    return 2 < len(values) <= _MOST_TICKS and np.diff(places).min() < _LEAST_STEP * np.ptp(places)


def _is_spaced_by_factors(values: Array) -> bool:
    if len(values) < 3 or values[0] <= 0:
        return False
    steps, log_steps = np.diff(values), np.diff(np.log(values))
    return bool(log_steps.max() / log_steps.min() < steps.max() / steps.min())


def _draw_curve(ax: Any, x: Array, estimates: Array, metric: Metric, look: dict[str, Any]) -> Any:
    value, low, high = estimates.T
    no_errors = metric.is_probability & (value == 0)
    (line,) = ax.plot(x, np.where(no_errors, np.nan, value), markersize=4.5, **look)
    colour = line.get_color()
    low = np.maximum(low, value / 100)  # an end near zero would stretch the axis
    ax.fill_between(x, low, high, where=~no_errors, color=colour, alpha=0.2, linewidth=0)
    in_band = np.r_[False, np.isfinite(value) & ~no_errors, False]
    if (alone := in_band[1:-1] & ~in_band[:-2] & ~in_band[2:]).any():  # its band has no width
        ax.vlines(x[alone], low[alone], high[alone], color=colour, alpha=0.3, linewidth=5)
    if no_errors.any():
        ax.plot(x[no_errors], high[no_errors], color=colour, **_ARROW)
        if all(other.get_label() != _NO_ERRORS for other in ax.lines):
            ax.plot([], [], color="grey", label=_NO_ERRORS, **_ARROW)
    return line


def _make_logarithmic(all_axes: list[Any]) -> None:
    """Make the y axis logarithmic, which all the axes share."""
    if not any(np.isfinite(ax.dataLim.y0) for ax in all_axes):  # there is no range to go by
        all_axes[0].set_ylim(1e-3, 1, auto=True)
    all_axes[0].set_yscale("log")


def _draw_legend(all_axes: list[Any], styles: list[Key]) -> None:
    """Draw the legend: our curves, also from earlier calls, and then all else on the axes."""
    first = all_axes[0]
    named = {other.get_label() for other in first.lines}
    for style, dashes in zip(styles, _STYLES, strict=False):
        if style and (text := captions.of_values(style).replace("$", r"\$")) not in named:
            first.plot([], [], color="grey", linestyle=dashes, label=text)
    ours = [line for line in first.lines if line in _LABELS]
    others = [handle for handle in first.get_legend_handles_labels()[0] if handle not in _LABELS]
    arrows = [line for ax in all_axes for line in ax.lines if line.get_label() == _NO_ERRORS]
    others = [handle for handle in others if handle not in arrows] + arrows[:1]

    entries = ours + others, [""] * len(ours) + [handle.get_label() for handle in others]
    if len(all_axes) == 1:
        legend = first.legend(*entries, fontsize="small")
    else:
        legend = first.figure.legend(*entries, fontsize="small", loc="outside right center")
    for text, line in zip(legend.get_texts(), ours, strict=False):
        text.set(text=_LABELS[line], parse_math=False, usetex=False)
