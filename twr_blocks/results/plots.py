"""Curves with their interval bands. A rate of zero is a hollow arrow at its upper limit."""

from __future__ import annotations

import contextlib
import functools
import io
import math
import os
import shutil
import textwrap
import weakref
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..common import ArgumentError, Array, Described, checks
from .curves import CDFs, Key, Means, are_numbers, description
from .folder import format_of, write_whole
from .labels import as_latex, texts_of
from .metric import Metric
from .printing import none_seen, scheme_legend

if TYPE_CHECKING:  # Matplotlib is slow to import, and a sweep needs no plot
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D

Look = dict[str, Any]  #: the properties of a Matplotlib line or text
Settings = dict[Any, object]  #: Matplotlib's, by name
#: Those for the screen, and for one column of a paper.
_SCREEN: Settings = {"legend.fontsize": "small", "lines.markersize": 4.5, "savefig.dpi": 130}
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
#: Fonts are embedded as TrueType, since Matplotlib's usual Type 3 fails IEEE's check.
_FONTS: Settings = {
    **{"pdf.fonttype": 42, "ps.fonttype": 42, "pdf.use14corefonts": False, "ps.useafm": False},
    **{"svg.fonttype": "none", "pgf.texsystem": "pdflatex", "pgf.rcfonts": False},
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
    curves: Means | CDFs,
    path: str | os.PathLike[str] | None,
    ax: Axes | None,
    style: str | None,
    bands: bool,
) -> Figure:
    """Draw, save and return the figure of :meth:`Results.plot`."""
    import matplotlib

    layout, for_print, bands = curves.layout, style is not None, bands and curves.has_intervals
    settings = _SCREEN if style is None else STYLES[checks.choice("style", style, STYLES)]
    if for_print and ax is not None:
        raise ArgumentError("style", "none beside an ax, whose figure has its own", style)
    if len(layout.styles) > len(_DASHES):
        expected = f"enough to leave at most {len(_DASHES)} line styles, and no ax"
        raise ArgumentError("panels", expected, Described(f"{len(layout.styles)} styles"))
    title = ", ".join(description(layout.record) + layout.fixed)
    title += "; bands are 95% intervals" if bands else ""

    with matplotlib.rc_context(settings):
        axes = [ax] if ax is not None else _new_axes(title, list(layout.panels), for_print)
        for ax, panel in zip(axes, layout.panels.values(), strict=True):
            _draw_panel(ax, curves, panel, for_print, bands)
            if len(axes) > 1 and (place := ax.get_subplotspec()) and not place.is_first_col():
                ax.set_ylabel("")
        figure = axes[0].figure.figure  # the whole one, also from the axes of a subfigure
        _draw_legend(figure, axes, layout.styles, scheme_legend(layout.record), for_print)
        if for_print:
            figure.draw_without_rendering()  # which makes the ticks, while the settings hold
    # A notebook would not draw it until pyplot has drawn something.
    vars(figure)["_repr_png_"] = functools.partial(_image, figure, "png", settings)
    if path is not None:
        kind = format_of(path, ("png", "pdf", "svg", "eps", "pgf"))
        write_whole(Path(path), _image(figure, kind, settings))
    return figure


def _draw_panel(
    ax: Axes, curves: Means | CDFs, panel: dict[Key, list[int]], for_print: bool, bands: bool
) -> None:
    """Draw each precoder's curves through the points that the panel has for each line style."""
    layout, steps = curves.layout, None
    if layout.x_name in layout.record.varied:
        steps = _mark_x_axis(ax, [x for points in panel.values() for x in layout.x[points]])
    ax.set_xlabel(curves.x_title, **_LITERAL)
    ax.set_ylabel(curves.y_title, **_LITERAL)
    ax.grid(True, color="0.9")
    ax.set_axisbelow(True)
    if isinstance(curves, CDFs):
        ax.set_ylim(0, 1)
    elif curves.metric.is_probability:
        if not (curves.estimates > 0).any() and not ax.has_data():
            ax.set_ylim(1e-3, 1, auto=True)  # as there is no range to go by
        ax.set_yscale("log")

    for precoder in range(len(layout.record.first.labels)):
        look = _look(sum(line in _PRECODERS for line in ax.lines), for_print)
        if isinstance(curves, CDFs):  # the precoders' markers should not meet
            look["markevery"] = _MARKER_GAP * (0.2 + 0.29 * precoder % 0.8), _MARKER_GAP
        for index, (key, points) in enumerate(panel.items()):
            if key:
                look["linestyle"] = _DASHES[layout.styles.index(key)]
            x, estimates = curves.curve(precoder, points)
            x = np.array(list(map(steps.index, x)) if steps else x, float)
            order = x.argsort(stable=True)
            line = _draw_curve(ax, curves.metric, x[order], estimates[order], look, bands)
            if not index:  # the precoder's first curve stands for all of them
                line.set_label(layout.label(precoder))
                _PRECODERS.add(line)
                look["color"] = line.get_color()


def _draw_curve(
    ax: Axes, metric: Metric, x: Array, estimates: Array, look: Look, bands: bool
) -> Line2D:
    value, low, high = estimates.T
    is_zero = metric.is_probability & (value == 0)
    (line,) = ax.plot(x, np.where(is_zero, np.nan, value), **look)
    colour, is_drawn = line.get_color(), np.isfinite(value) & ~is_zero
    if bands:
        low = np.maximum(low, value / 100) if metric.is_probability else low  # for the axis
        ax.fill_between(x, low, high, where=is_drawn, color=colour, alpha=0.2, linewidth=0)
        in_band = np.r_[False, is_drawn, False]
        if (alone := is_drawn & ~in_band[:-2] & ~in_band[2:]).any():  # its band has no width
            ax.vlines(x[alone], low[alone], high[alone], color=colour, alpha=0.3, linewidth=5)
    if (has_limit := is_zero & np.isfinite(high)).any():
        ax.plot(x[has_limit], high[has_limit], color=colour, **_ARROW)
        ax.plot([], [], color="grey", label=none_seen(metric) + _LIMIT, **_ARROW)
    return line


def _look(number: int, for_print: bool) -> Look:
    """Return what all curves of a precoder share. In print, nothing depends on colour alone."""
    rounds, index = divmod(number, len(_MARKERS))
    if not for_print:
        return {"marker": _MARKERS[index]}
    look = {"marker": _MARKERS[index], "markerfacecolor": "auto" if rounds else "white"}
    return look | {"color": f"#{_PRINT_COLOURS[index]}", "linestyle": _DASHES[index]}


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


def _mark_x_axis(ax: Axes, values: list[Any]) -> list[object] | None:
    """Set the ticks for varied values, with those of sweeps that were drawn on these axes before.
    All but finite numbers that lie apart get even steps; then return the value at each step."""
    earlier, has_steps = _X_VALUES.get(ax, ([], False)) if ax.lines else ([], False)
    values = list(dict.fromkeys(earlier + values))
    if not (has_steps := has_steps or not (are_numbers(values) and np.isfinite(values).all())):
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
        return values
    if is_log or ax.get_xscale() in ("linear", "log"):
        ax.set_xscale("log" if is_log else "linear")  # which also renews the ticks
    if len(values) <= _MOST_TICKS:
        ax.set_xticks(values, texts_of(values, digits=4).values())
        ax.set_xticks([], minor=True)
    return None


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

    owner, place = axes[0] if len(axes) == 1 and not for_print else figure, Look()
    if owner is figure:  # outside the axes it hides no curve
        place["loc"] = "outside upper center" if for_print else "outside right center"
    for columns in (3, 2, 1) if for_print else (1,):  # as many as fit
        legend = owner.legend(handles=handles, title=title or None, ncols=columns, **place)
        legend.get_title().set(size=legend.prop.get_size(), **_LITERAL)
        for text in legend.get_texts():
            if text.get_text() in literal:
                text.set(**_LITERAL)
        if columns == 1 or legend.get_window_extent().width < 0.97 * figure.bbox.width:
            break
        legend.remove()
    if for_print:
        figure.set_figheight((figure.bbox.height + legend.get_window_extent().height) / figure.dpi)


def _image(figure: Figure, kind: str, settings: Settings) -> bytes:
    """Return the file of a figure, and leave the figure as it is."""
    import matplotlib

    file = io.BytesIO()
    with matplotlib.rc_context(settings | _FONTS), contextlib.ExitStack() as undo:
        if kind == "eps":
            _make_opaque(figure, undo)
        elif kind == "pgf":
            _escape_labels(figure, undo)
            file.write(b"\\providecommand{\\mathdefault}[1]{#1}%\n")  # Matplotlib's ticks need it
        figure.savefig(file, format=kind)
    return file.getvalue()


def _make_opaque(figure: Figure, undo: contextlib.ExitStack) -> None:
    """Mix white into the bands, since PostScript has no transparency."""
    from matplotlib.artist import getp
    from matplotlib.collections import Collection

    for artist in figure.findobj(lambda artist: artist.get_alpha() not in (None, 1)):
        if isinstance(artist, Collection):
            colours = {name: getp(artist, name) for name in ("facecolor", "edgecolor")}
            undo.callback(artist.set, **colours)
            artist.set(**{name: 1 - c[:, 3:] * (1 - c[:, :3]) for name, c in colours.items()})
        undo.callback(artist.set_alpha, artist.get_alpha())
        artist.set_alpha(1)


def _escape_labels(figure: Figure, undo: contextlib.ExitStack) -> None:
    """Write all text that is no formula as LaTeX, which Matplotlib runs to measure it."""
    from matplotlib.text import Text
    from matplotlib.ticker import FixedFormatter

    if not shutil.which("pdflatex"):
        got = Described("'pgf', which needs pdflatex")
        raise ArgumentError("path's suffix", "another, such as pdf", got)
    for ax in figure.axes:  # the labels of ticks are made anew at every drawing
        if (ticks := ax.get_xticklabels()) and not ticks[0].get_parse_math():
            undo.callback(ax.xaxis.set_major_formatter, ax.xaxis.get_major_formatter())
            labels = [as_latex(tick.get_text()) for tick in ticks]
            ax.xaxis.set_major_formatter(FixedFormatter(labels))
    for text in figure.findobj(Text):
        if not (text.get_parse_math() and "$" in text.get_text()):
            undo.callback(text.set_text, text.get_text())
            text.set_text("\n".join(map(as_latex, text.get_text().split("\n"))))
