"""Curves with their interval bands. A rate of zero is a hollow arrow at its upper limit."""

from __future__ import annotations

import functools
import math
import os
import textwrap
import weakref
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..common import ArgumentError, Array, checks
from . import curves, exports
from .curves import Facets, Key
from .exports import Settings
from .labels import as_text, texts_of
from .printing import scheme_legend
from .record import Record
from .selection import check_one_criterion, metric_named, not_measured

if TYPE_CHECKING:  # Matplotlib is slow to import, and a sweep needs no plot
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.legend import Legend
    from matplotlib.lines import Line2D

Look = dict[str, Any]  #: the properties of a Matplotlib line or text
KINDS = ("mean", "cdf")
#: Matplotlib's settings for the screen, and for one column of a paper.
_SCREEN: Settings = {
    "legend.fontsize": "small",
    "lines.markersize": 4.5,
    "savefig.dpi": 130,
}
STYLES: dict[str, Settings] = {
    "ieee": {
        **dict.fromkeys(["font.size", "axes.labelsize", "legend.fontsize"], 8),
        **dict.fromkeys(["xtick.labelsize", "ytick.labelsize"], 8),
        **{"font.family": "STIXGeneral", "mathtext.fontset": "stix", "text.usetex": False},
        **{"lines.linewidth": 1.0, "lines.markersize": 4, "lines.markeredgewidth": 0.8},
        **{"axes.linewidth": 0.6, "grid.linewidth": 0.4},
        **{"xtick.direction": "in", "ytick.direction": "in"},
        **{"legend.handlelength": 3.0, "legend.columnspacing": 1.2, "legend.labelspacing": 0.3},
        **{"legend.frameon": False, "legend.borderpad": 0.0},
        **{"savefig.dpi": 600, "savefig.bbox": None},  # a tight box would change the width
    }
}
#: Dark colours, which print as distinct lines in grey too.
_PRINT_COLOURS = ("000000", "B2182B", "2166AC", "1B7837", "762A83", "8C510A", "01665E", "555555")
_MARKERS = "osD^Px*h"
_DASHES = ("-", "--", ":", "-.", (0, (8, 2)), (0, (3, 1, 1, 1, 1, 1)), (0, (1, 3)), (0, (6, 5)))
_ARROW: Look = {"marker": "v", "markersize": 6, "linestyle": "", "fillstyle": "none"}
_LITERAL: Look = {"parse_math": False, "usetex": False}  #: for text that users may give
_LIMIT = ": upper limit"  # ends the label of the arrows, which comes last in a legend
_TITLE_LETTERS_PER_INCH = 11.5
_MARKER_GAP = 0.12  # between the markers of a CDF, as a share of the diagonal of the axes
_MOST_TICKS = 12  # the most varied values that each get a tick
_LEAST_STEP = 0.005  # the least share of the axis between ticks, so that labels do not overlap
#: The line that stands for each precoder on some axes, also from earlier calls.
_PRECODERS: weakref.WeakSet[Line2D] = weakref.WeakSet()
#: The values along each x axis of varied values so far, and whether they have even steps.
_X_VALUES: weakref.WeakKeyDictionary[Axes, tuple[list[Any], bool]] = weakref.WeakKeyDictionary()


def plot(
    record: Record,
    path: str | os.PathLike[str] | None,
    quantity: str | None,
    ax: Axes | None,
    x: str | None,
    panels: str | Sequence[str] | None,
    kind: str,
    style: str | None,
    bands: bool,
) -> Figure:
    """Draw, save and return the figure of :meth:`Results.plot`."""
    import matplotlib

    is_cdf, for_print = checks.choice("kind", kind, KINDS) == "cdf", style is not None
    settings = _SCREEN if style is None else STYLES[checks.choice("style", style, STYLES)]
    if is_cdf and x is not None:
        raise ArgumentError("x", "none for a CDF, which has the quantity there", x)
    if for_print and ax is not None:
        raise ArgumentError("style", "none beside an ax, whose figure has its own", style)
    facets = curves.arrange(record, x, panels, one_panel=ax is not None, has_x=not is_cdf)
    if len(facets.styles) > len(_DASHES):
        expected = f"enough to leave at most {len(_DASHES)} line styles, and no ax"
        raise ArgumentError("panels", expected, panels)
    shown = _CDFs(record, quantity) if is_cdf else _Means(record, quantity, facets)
    bands = checks.flag("bands", bands) and shown.has_intervals
    title = ", ".join(curves.description(record) + facets.fixed)
    title += "; bands are 95% intervals" if bands else ""

    with matplotlib.rc_context(settings):
        axes = [ax] if ax is not None else _new_axes(title, list(facets.panels), for_print)
        for ax, panel in zip(axes, facets.panels.values(), strict=True):
            shown.prepare(ax, [point for points in panel.values() for point in points])
            for precoder, label in enumerate(record.first.labels):
                look = _look(sum(line in _PRECODERS for line in ax.lines), for_print)
                for index, (key, points) in enumerate(panel.items()):
                    if key:
                        look["linestyle"] = _DASHES[facets.styles.index(key)]
                    line = shown.draw(ax, precoder, points, look, bands)
                    if not index:  # the precoder's first curve stands for all of them
                        line.set_label(as_text(label))
                        _PRECODERS.add(line)
                        look["color"] = line.get_color()
            ax.grid(True, color="0.9")
            ax.set_axisbelow(True)
            if len(axes) > 1 and (place := ax.get_subplotspec()) and not place.is_first_col():
                ax.set_ylabel("")
        figure = axes[0].figure.figure  # the whole one, also from the axes of a subfigure
        _draw_legend(figure, axes, facets.styles, scheme_legend(record), for_print)
        if for_print:
            figure.draw_without_rendering()  # which makes the ticks, while the settings hold
    # A notebook would not draw it until pyplot has drawn something.
    vars(figure)["_repr_png_"] = functools.partial(exports.image, figure, "png", settings)
    if path is not None:
        exports.save_figure(figure, path, settings)
    return figure


class _Means:
    """A column over the x axis."""

    def __init__(self, record: Record, quantity: str | None, facets: Facets) -> None:
        self._quantity, self._facets = curves.quantity_named(record, quantity), facets
        self._is_varied = facets.x_name in record.varied
        self.has_intervals = self._quantity.has_intervals

    def prepare(self, ax: Axes, points: list[int]) -> None:
        values = [self._facets.x[point] for point in points]
        self._places = _mark_x_axis(ax, values) if self._is_varied else {v: v for v in values}
        ax.set_xlabel(curves.x_title(self._facets.x_name), **_LITERAL)
        ax.set_ylabel(self._quantity.title, **_LITERAL)
        if self._quantity.metric.is_probability:
            if not (self._quantity.estimates > 0).any() and not ax.has_data():
                ax.set_ylim(1e-3, 1, auto=True)  # as there is no range to go by
            ax.set_yscale("log")

    def draw(self, ax: Axes, precoder: int, points: list[int], look: Look, bands: bool) -> Line2D:
        x = np.array([self._places[self._facets.x[point]] for point in points], float)
        value, low, high = self._quantity.estimates[precoder, points][x.argsort()].T
        x, metric = np.sort(x), self._quantity.metric
        is_zero = metric.is_probability & (value == 0)
        (line,) = ax.plot(x, np.where(is_zero, np.nan, value), **look)
        if bands:
            low = np.maximum(low, value / 100) if metric.is_probability else low  # for the axis
            _draw_band(ax, line, low, high)
        if (has_limit := is_zero & np.isfinite(high)).any():
            ax.plot(x[has_limit], high[has_limit], color=line.get_color(), **_ARROW)
            label = f"no {'errors' if metric.sends_bits else 'outage'}{_LIMIT}"
            ax.plot([], [], color="grey", label=label, **_ARROW)
        return line


class _CDFs:
    """The distribution of a quantity over the draws of each point."""

    has_intervals = True

    def __init__(self, record: Record, quantity: str | None) -> None:
        self._record, self._points = record, record.points
        self._metric = metric_named(record, quantity or "sum_rate", lambda m: m.per_octave)
        check_one_criterion(self._metric, record.cases, range(len(record.first.labels)))
        tallies = [tally for _, point in self._points for tally in point.tallies if tally]
        if tallies and not any(map(self._metric.histogram, tallies)):
            raise not_measured(record.first, self._metric)

    def prepare(self, ax: Axes, points: list[int]) -> None:
        ax.set_xlabel(curves.metric_title(self._record, self._metric), **_LITERAL)
        ax.set(ylabel="CDF", ylim=(0, 1))

    def draw(self, ax: Axes, precoder: int, points: list[int], look: Look, bands: bool) -> Line2D:
        case, point = self._points[points[0]]
        histogram = self._metric.histogram(point.tallies[precoder])
        x, shares = histogram.cdf() if histogram else (np.empty(0), np.empty((0, 3)))
        x = self._metric.shown(x, case.bits)
        share, low, high = shares[np.isfinite(x)].T
        first_marker = _MARKER_GAP * (0.2 + 0.29 * precoder % 0.8)  # so that they do not meet
        (line,) = ax.plot(x[np.isfinite(x)], share, markevery=(first_marker, _MARKER_GAP), **look)
        if bands:
            _draw_band(ax, line, low, high)
        return line


def _look(number: int, for_print: bool) -> Look:
    """Return what all curves of a precoder share. In print, nothing depends on colour alone."""
    rounds, index = divmod(number, len(_MARKERS))
    if not for_print:
        return {"marker": _MARKERS[index]}
    look = {"marker": _MARKERS[index], "markerfacecolor": "auto" if rounds else "white"}
    return look | {"color": f"#{_PRINT_COLOURS[index]}", "linestyle": _DASHES[index]}


def _draw_band(ax: Axes, line: Line2D, low: Array, high: Array) -> None:
    x, y = np.transpose(line.get_xydata())
    where, colour = np.isfinite(y), line.get_color()
    ax.fill_between(x, low, high, where=where, color=colour, alpha=0.2, linewidth=0)
    in_band = np.r_[False, where, False]
    if (alone := where & ~in_band[:-2] & ~in_band[2:]).any():  # its band has no width
        ax.vlines(x[alone], low[alone], high[alone], color=colour, alpha=0.3, linewidth=5)


def _new_axes(title: str, keys: list[Key], for_print: bool) -> list[Axes]:
    """Return titled axes. The last quantity with panels runs along a row; in print, none does."""
    from matplotlib.figure import Figure

    columns = 1 if for_print else len({key[-1:] for key in keys})
    if len(keys[0]) == 1 and columns > 3:
        columns = math.ceil(math.sqrt(columns))
    rows = math.ceil(len(keys) / columns)
    if for_print:
        size = 3.5, max(2.4, 0.3 + 1.8 * rows)
    else:
        size = (6.4, 4.6) if len(keys) == 1 else (1.6 + 3.6 * columns, 0.4 + 3.4 * rows)
    figure = Figure(size, layout="constrained")
    axes = list(figure.subplots(rows, columns, sharey=True, squeeze=False).flat)
    if not for_print:  # a paper has its caption
        lines = textwrap.fill(title, round(_TITLE_LETTERS_PER_INCH * size[0]))
        (figure.suptitle if keys[0] else axes[0].set_title)(lines, size="medium", **_LITERAL)
    for ax, key in zip(axes, filter(None, keys), strict=False):
        ax.set_title(", ".join(key), size="medium", **_LITERAL)
    for ax in axes[len(keys) :]:
        ax.remove()
    return axes[: len(keys)]


def _mark_x_axis(ax: Axes, values: list[Any]) -> dict[object, float]:
    """Return the place of each varied value. All but finite numbers that lie apart get even steps.
    The values of sweeps that were drawn on these axes before keep their places and their ticks."""
    earlier, has_steps = _X_VALUES.get(ax, ([], False)) if ax.lines else ([], False)
    values = list(dict.fromkeys(earlier + values))
    if has_steps or not (curves.are_numbers(values) and np.isfinite(values).all()):
        has_steps = True
    else:
        values.sort()
        is_log = values[0] > 0 and (ax.get_xscale() == "log" or _is_spaced_by_factors(values))
        places = np.log(values) if is_log else np.array(values)
        is_few = 2 < len(values) <= _MOST_TICKS and not earlier
        has_steps = is_few and np.diff(places).min() < _LEAST_STEP * np.ptp(places)
    _X_VALUES[ax] = values, has_steps
    if has_steps:
        step = 1 if len(values) <= 2 * _MOST_TICKS else math.ceil(len(values) / 8)
        names = list(texts_of(values).values())
        ax.set_xticks(range(0, len(values), step), names[::step], **_LITERAL)
        return {value: place for place, value in enumerate(values)}
    if is_log or ax.get_xscale() in ("linear", "log"):
        ax.set_xscale("log" if is_log else "linear")  # which also renews the ticks
    if len(values) <= _MOST_TICKS:
        ax.set_xticks(values, texts_of(values, digits=4).values())
        ax.set_xticks([], minor=True)
    return {value: value for value in values}


def _is_spaced_by_factors(values: list[float]) -> bool:
    steps, log_steps = np.diff(values), np.diff(np.log(values))
    return len(values) > 2 and log_steps.max() / log_steps.min() < steps.max() / steps.min()


def _draw_legend(
    figure: Figure, axes: list[Axes], styles: list[Key], title: str, for_print: bool
) -> None:
    """Draw the legend: each precoder once, each line style once, and all else on the axes."""
    for key, dashes in zip(filter(None, styles), _DASHES, strict=False):
        axes[0].plot([], [], color="grey", linestyle=dashes, label=", ".join(key))
    ours = [line for line in axes[0].lines if line in _PRECODERS]
    labelled = [handle for ax in axes for handle in ax.get_legend_handles_labels()[0]]
    others = {handle.get_label(): handle for handle in labelled if handle not in _PRECODERS}
    handles = ours + sorted(others.values(), key=lambda h: str(h.get_label()).endswith(_LIMIT))
    literal = {line.get_label() for line in ours} | {", ".join(key) for key in styles}

    def draw(owner: Axes | Figure, **options: Any) -> Legend:
        legend = owner.legend(handles=handles, title=title or None, **options)
        legend.get_title().set(size=legend.prop.get_size(), **_LITERAL)
        for text in legend.get_texts():
            if text.get_text() in literal:
                text.set(**_LITERAL)
        return legend

    if not for_print:
        owner, place = (axes[0], None) if len(axes) == 1 else (figure, "outside right center")
        draw(owner, loc=place)
        return
    for columns in (3, 2, 1):  # above the axes it hides no curve; as many columns as fit
        legend = draw(figure, loc="outside upper center", ncols=columns)
        size = legend.get_window_extent()
        if size.width < 0.97 * figure.bbox.width or columns == 1:
            break
        legend.remove()
    figure.set_figheight(figure.get_figheight() + size.height / figure.dpi)
