"""Curves with their interval bands. A rate of zero is a hollow arrow at its upper limit."""

import functools
import itertools
import math
import textwrap
from collections.abc import Callable
from typing import Any

import numpy as np

from ...common import checks, doubts
from ...common.arrays import Array
from ...common.checks import ArgumentError
from ..labels import as_text
from ..metrics.base import Metric
from ..record import Record
from ..selection import check_one_criterion, empty, why_empty
from ..summaries import with_distribution
from . import accounting, captions, images
from .curves import Column, cdf_at
from .facets import Facets, Key, Place, arrange
from .legends import LABELS, UPPER_LIMITS, draw_legend
from .styles import DASHES, Style
from .x_axis import prepare_x_axis

KINDS = ("mean", "cdf")
_ARROW = {"marker": "v", "linestyle": "none", "markerfacecolor": "none"}
_TITLE_LETTERS_PER_INCH = 11.5
_MARKER_GAP = 0.12  # between the markers of a CDF, as a share of the diagonal of the axes
#: A function that draws one precoder's curve through some places with a look, and returns its line.
Painter = Callable[[int, list[Place], dict[str, Any]], Any]


def plot(
    record: Record,
    quantity: str | None,
    ax: Any,
    *,
    x: str | None,
    panels: Any,
    kind: str,
    style: Style,
    bands: bool,
) -> Any:
    """Draw and return the figure of :meth:`Results.plot`."""
    import matplotlib  # slow to import, and a sweep needs no plot

    is_cdf = checks.choice("kind", kind, KINDS) == "cdf"
    if is_cdf and x is not None:
        raise ArgumentError("x", "none for a CDF, which has the quantity there", x)
    if style.is_for_print and ax is not None:
        raise ArgumentError("style", "none beside an ax, whose figure has its own", "ieee")
    shown = _CDF(record, quantity, bands) if is_cdf else _Means(record, quantity, bands)
    facets = arrange(record, x, panels, one_panel=ax is not None, has_x=not is_cdf)
    if len(facets.styles) > len(DASHES):
        expected = f"enough to leave at most {len(DASHES)} line styles, and no ax"
        raise ArgumentError("panels", expected, panels)

    with matplotlib.rc_context(style.settings):
        title = captions.title(record, facets.fixed, has_bands=shown.has_bands)
        all_axes = [ax] if ax is not None else _new_axes(title, list(facets.panels), style)
        for ax, curves in zip(all_axes, facets.panels.values(), strict=True):
            _draw_panel(ax, record, facets, curves, shown.painter(ax, facets, curves), style)
            if len(all_axes) > 1 and not ax.get_subplotspec().is_first_col():
                ax.set_ylabel("")
        if shown.is_logarithmic:
            _make_logarithmic(all_axes)
        draw_legend(all_axes, facets.styles, style, accounting.for_legend(record))
        figure = all_axes[0].figure.figure  # the whole one, also from the axes of a subfigure
        if style.settings:
            figure.draw_without_rendering()  # which makes the ticks, while the settings hold
    # A notebook would not draw it until pyplot has drawn something.
    vars(figure)["_repr_png_"] = functools.partial(images.image, figure, "png", style)
    return figure


class _Means:
    """A column over the x axis."""

    def __init__(self, record: Record, quantity: str | None, bands: bool) -> None:
        self._record, self._column = record, Column(record, quantity)
        self.is_logarithmic = self._column.is_probability
        self.has_bands = bands and self._column.has_intervals

    def painter(self, ax: Any, facets: Facets, curves: dict[Key, list[Place]]) -> Painter:
        values = [place.x for places in curves.values() for place in places]
        position = prepare_x_axis(ax, values, is_varied=facets.x in self._record.varied)
        ax.set_xlabel(captions.x_label(facets.x), parse_math=False)
        ax.set_ylabel(captions.y_label(self._record, self._column.name), parse_math=False)

        def paint(precoder: int, places: list[Place], look: dict[str, Any]) -> Any:
            places = sorted(places, key=lambda place: position[place.x])
            x = np.array([position[place.x] for place in places], float)
            return self._draw(ax, x, self._column.estimates(precoder, places), look)

        return paint

    def _draw(self, ax: Any, x: Array, estimates: Array, look: dict[str, Any]) -> Any:
        value, low, high = estimates.T
        is_zero = self.is_logarithmic & (value == 0)
        (line,) = ax.plot(x, np.where(is_zero, np.nan, value), **look)
        colour, limit = line.get_color(), UPPER_LIMITS[not self._column.sends_bits]
        if self.has_bands:
            low = np.maximum(low, value / 100) if self.is_logarithmic else low  # for the axis
            _draw_band(ax, x, low, high, np.isfinite(value) & ~is_zero, colour)
        if (has_limit := is_zero & np.isfinite(high)).any():
            ax.plot(x[has_limit], high[has_limit], color=colour, **_ARROW)
            if all(other.get_label() != limit for other in ax.lines):
                ax.plot([], [], color="grey", label=limit, **_ARROW)
        return line


class _CDF:
    """The distribution of a quantity over the draws of each point."""

    is_logarithmic = False

    def __init__(self, record: Record, quantity: str | None, bands: bool) -> None:
        self._record, self.has_bands = record, bands
        self._metric: Metric = with_distribution(record, quantity or "sum_rate")
        case, point = record.points[0]
        check_one_criterion(self._metric, record.cases, range(len(case.labels)))
        tallies = [tally for _, point in record.points for tally in point.tallies if tally]
        lacking = [self._metric.histogram(tally) is None for tally in tallies]
        if lacking and all(lacking):
            raise empty(case, point, self._metric, case.labels[0])
        if any(lacking) and not self._metric.may_be_empty:
            reason = why_empty(case, self._metric)
            doubts.warn(f"{self._metric.column} is empty at some points: {reason}")

    def painter(self, ax: Any, facets: Facets, curves: dict[Key, list[Place]]) -> Painter:
        ax.set_xlabel(captions.y_label(self._record, self._metric.column), parse_math=False)
        ax.set(ylabel="CDF", ylim=(0, 1))

        def paint(precoder: int, places: list[Place], look: dict[str, Any]) -> Any:
            x, estimates = cdf_at(places[0], precoder, self._metric)
            first_marker = _MARKER_GAP * (0.2 + 0.29 * precoder % 0.8)  # so that they do not meet
            (line,) = ax.plot(x, estimates[:, 0], markevery=(first_marker, _MARKER_GAP), **look)
            if self.has_bands:
                _, low, high = estimates.T
                _draw_band(ax, x, low, high, np.ones(len(x), bool), line.get_color())
            return line

        return paint


def _new_axes(title: str, keys: list[Key], style: Style) -> list[Any]:
    """Return titled axes. If several quantities have panels, the last one runs along a row."""
    from matplotlib.figure import Figure

    columns = len({key[-1:] for key in keys})
    if len(keys[0]) == 1 and columns > 3:
        columns = math.ceil(math.sqrt(columns))
    rows, columns, size = style.grid(len(keys), columns)
    figure, font = Figure(size, layout="constrained"), {"fontsize": "medium", "parse_math": False}
    grid = figure.subplots(rows, columns, sharey=True, squeeze=False).ravel()
    if not style.is_for_print:  # a paper has its caption
        lines = textwrap.fill(title, round(_TITLE_LETTERS_PER_INCH * size[0]))
        (grid[0].set_title if len(keys) == 1 else figure.suptitle)(lines, **font)
    for ax, key in itertools.zip_longest(grid, keys):
        if key is None:
            ax.remove()
        elif len(keys) > 1:
            ax.set_title(captions.of_values(key), **font)
    return list(grid[: len(keys)])


def _draw_panel(
    ax: Any,
    record: Record,
    facets: Facets,
    curves: dict[Key, list[Place]],
    paint: Painter,
    style: Style,
) -> None:
    for precoder, label in enumerate(map(as_text, record.first.labels)):
        number = sum(line in LABELS for line in ax.lines)  # earlier calls count too
        look = style.look(number)
        for index, (values, places) in enumerate(curves.items()):
            dashes = style.dashes(number, facets.styles.index(values), len(facets.styles))
            line = paint(precoder, places, look | {"linestyle": dashes})
            if not index:  # the precoder's first curve stands for all of them
                line.set_label(label.replace("$", r"\$"))
                LABELS[line], look["color"] = label, line.get_color()
    ax.grid(True, alpha=0.3)


def _draw_band(ax: Any, x: Array, low: Array, high: Array, where: Array, colour: Any) -> None:
    ax.fill_between(x, low, high, where=where, color=colour, alpha=0.2, linewidth=0)
    in_band = np.r_[False, where, False]
    if (alone := where & ~in_band[:-2] & ~in_band[2:]).any():  # its band has no width
        ax.vlines(x[alone], low[alone], high[alone], color=colour, alpha=0.3, linewidth=5)


def _make_logarithmic(all_axes: list[Any]) -> None:
    """Make the y axis logarithmic, which all the axes share."""
    if not any(np.isfinite(ax.dataLim.y0) for ax in all_axes):  # there is no range to go by
        all_axes[0].set_ylim(1e-3, 1, auto=True)
    all_axes[0].set_yscale("log")
