"""Files for other programs: figures, and the numbers for MATLAB, pgfplots and LaTeX."""

from __future__ import annotations

import contextlib
import io
import math
import os
import re
import shutil
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..common import ArgumentError, Array, Described, checks
from ..stats.intervals import Estimate
from .columns import ENDS, all_rows
from .curves import Quantity, are_numbers, arrange, quantity_named, x_title
from .folder import to_csv, write_whole
from .labels import as_latex, as_text, texts_of, unique_words
from .printing import scheme_notes
from .record import Record

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Settings = dict[Any, object]  #: Matplotlib's, by name
FIGURE_FORMATS, DATA_FORMATS = ("png", "pdf", "svg", "eps", "pgf"), ("mat", "dat", "tex", "csv")
#: Fonts are embedded as TrueType, since Matplotlib's usual Type 3 fails IEEE's check.
_FONTS: Settings = {
    **{"pdf.fonttype": 42, "ps.fonttype": 42, "pdf.use14corefonts": False, "ps.useafm": False},
    **{"svg.fonttype": "none", "pgf.texsystem": "pdflatex", "pgf.rcfonts": False},
}
_STRUT = r"\rule{0pt}{2.6ex}"  # room for the exponents


def _format_of(path: str | os.PathLike[str], formats: tuple[str, ...]) -> str:
    return checks.choice("path's suffix", Path(path).suffix.lower().lstrip("."), formats)


def save_figure(figure: Figure, path: str | os.PathLike[str], settings: Settings) -> None:
    write_whole(Path(path), image(figure, _format_of(path, FIGURE_FORMATS), settings))


def image(figure: Figure, kind: str, settings: Settings) -> bytes:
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


def save(record: Record, path: str | os.PathLike[str], quantity: str | None, x: str | None) -> None:
    """Compute :meth:`Results.save`."""
    if (kind := _format_of(path, DATA_FORMATS)) in ("dat", "tex"):
        curves = _Curves(record, quantity_named(record, quantity), x)
        data = (curves.as_dat() if kind == "dat" else curves.as_tex()).encode()
    else:
        for name, value in (("quantity", quantity), ("x", x)):
            if value is not None:
                raise ArgumentError(name, f"none for .{kind}, which holds every column", value)
        data = _as_mat(record) if kind == "mat" else to_csv(record)
    write_whole(Path(path), data)


def _as_mat(record: Record) -> bytes:
    """Give each column a variable [points, precoders]; or [points, 1] if it names the point."""
    from scipy.io import savemat

    rows, case = all_rows(record), record.first
    levels = [case.axis] if case.has_schemes else case.levels(case.points[0])  # schemes' may differ
    ends = {name + end for name in record.metrics for end in ENDS[1:]}
    stems = ["column_names", *(name for name in rows[0] if name not in ends)]
    words = zip(stems, unique_words(stems, ENDS), strict=True)
    names = {stem + end: word + end for stem, word in words for end in ENDS}
    variables = {"column_names": _cells(np.array([[names[n], n] for n in rows[0]], object))}
    for name in rows[0]:
        cells = np.array([row[name] for row in rows], object).reshape(len(case.labels), -1).T
        if name == "precoder":
            cells = cells[:1]
        elif name in levels or name in record.varied:
            cells = cells[:, :1]
        is_numeric = all(isinstance(cell, int | float) for cell in cells.flat)
        variables[names[name]] = cells.astype(float) if is_numeric else _cells(cells)
    savemat(file := io.BytesIO(), variables)
    return file.getvalue()


def _cells(values: Array) -> Array:
    """Return a cell array of text. Octave reads as many bytes as a text has letters, so blanks at
    its end make up for the letters of several bytes."""
    texts = [as_text(value) for value in values.flat]
    return np.array([t.ljust(len(t.encode())) for t in texts], object).reshape(values.shape)


class _Curves:
    """One column of the results, as the curves of a plot with one panel."""

    def __init__(self, record: Record, quantity: Quantity, x: str | None) -> None:
        facets = arrange(record, x, None, one_panel=True)
        self.quantity, self.x_name, self.x = quantity, facets.x_name, list(dict.fromkeys(facets.x))
        if are_numbers(self.x):
            self.x.sort()
        self.notes, self.labels, columns = scheme_notes(record), [], []
        for label, estimates in zip(record.first.labels, quantity.estimates, strict=True):
            for key, points in facets.panels[()].items():
                self.labels.append(", ".join([as_text(label), *key]))
                columns.append(np.full((len(self.x), 3), np.nan))
                columns[-1][[self.x.index(facets.x[point]) for point in points]] = estimates[points]
        self.estimates = np.stack(columns, 1)  #: [x, curve, 3]

    def as_dat(self) -> str:
        """Write the x values, one column for each curve, and then the ends of their intervals."""
        ends = ENDS if self.quantity.has_intervals else ENDS[:1]
        x_word, *words = unique_words([self.x_name, *self.labels], ends)
        x = map(repr, self.x) if are_numbers(self.x) else unique_words(list(map(as_text, self.x)))
        lines = [[x_word, *(word + end for end in ends for word in words)]]
        for at, estimates in zip(x, self.estimates, strict=True):
            lines.append([at, *map(repr, estimates.T[: len(ends)].ravel().tolist())])
        notes = [f"{self.quantity.title}; _low and _high are the ends of 95% intervals."]
        notes += self.notes + list(map("{}: {}".format, words, self.labels))
        lines += [["#", *note.split()] for note in notes]  # at the end, so the names come first
        return "".join(" ".join(line) + "\n" for line in lines)

    def as_tex(self) -> str:
        """Write a tabular with a row for each x value, and below it a row with the intervals."""
        count, has_intervals = len(self.labels), self.quantity.has_intervals
        notes = ["Brackets hold 95% intervals."] * has_intervals + self.notes
        lines = [" ".join(["%", *note.split()]) for note in notes] + [
            rf"\begin{{tabular}}{{l{'c' * count}}} \hline",
            rf" & \multicolumn{{{count}}}{{c}}{{{as_latex(self.quantity.title)}}} \\",
            " & ".join(map(as_latex, [x_title(self.x_name), *self.labels])) + r" \\ \hline",
        ]
        for (at, text), estimates in zip(texts_of(self.x).items(), self.estimates, strict=True):
            values, intervals = zip(*map(self._in_math, estimates), strict=True)
            text = _as_math(text) if are_numbers([at]) else f"{{{as_latex(text)}}}"
            lines.append(" & ".join([_STRUT + text, *values]) + r" \\")
            if has_intervals:
                lines.append(" & ".join(["", *intervals]) + r" \\")
        return "\n".join([*lines, r"\hline", r"\end{tabular}", ""])

    def _in_math(self, numbers: Array) -> tuple[str, str]:
        """Return a value and its interval in LaTeX. The ends are rounded outwards."""
        estimate = Estimate(*numbers)
        if math.isnan(size := abs(estimate.value)):
            return "--", ""
        is_plain = not self.quantity.metric.is_probability and (0.1 <= size < 1000 or not size)
        text = format(estimate, ".3f" if is_plain else ".2e").replace("0.00e+00", "0")
        value, interval = map(_as_math, text.split(" ", 1))
        return value, "" if "nan" in interval else rf"{{\footnotesize{interval}}}"


def _as_math(numbers: str) -> str:
    numbers = re.sub(r"e([-+]\d+)", lambda match: rf"\cdot10^{{{int(match[1])}}}", numbers)
    return "$" + numbers.replace("inf", r"\infty") + "$"
