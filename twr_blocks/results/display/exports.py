"""Results as files for other programs: MATLAB, pgfplots, LaTeX and spreadsheets."""

import itertools
import math
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...common import checks
from ...common.arrays import Array
from ...common.checks import ArgumentError
from ...stats.intervals import Estimate
from ..columns import rows_of
from ..labels import as_text, texts_of
from ..record import Record
from ..storage.files import write_whole
from ..storage.formats import to_csv
from . import accounting, captions
from .curves import Column
from .facets import arrange
from .latex import escaped
from .mat_file import as_mat_file

FORMATS = ("mat", "dat", "tex", "csv")
_STRUT = r"\rule{0pt}{2.6ex}"  # room for the exponents
_LONGEST_WORD = 56  # MATLAB takes 63 letters, and a suffix may follow


def save(record: Record, path: str | os.PathLike[str], quantity: str | None, x: str | None) -> None:
    """Compute :meth:`Results.save`."""
    kind = checks.choice("path's suffix", Path(path).suffix.lower().lstrip("."), FORMATS)
    if kind in ("dat", "tex"):
        curves = _curves(record, quantity, x)
        data = (_as_dat(curves) if kind == "dat" else _as_tex(curves)).encode()
    else:
        for name, value in (("quantity", quantity), ("x", x)):
            if value is not None:
                raise ArgumentError(name, f"none for .{kind}, which holds every column", value)
        data = _as_mat(record) if kind == "mat" else to_csv(record).encode()
    write_whole(Path(path), data)


def as_word(text: str) -> str:
    """Return a text as a name that MATLAB, pgfplots and any file system take."""
    word = re.sub(r"[^A-Za-z0-9]+", "_", text).strip("_")[:_LONGEST_WORD]
    return word if word[:1].isalpha() and word.lower() not in ("nan", "inf") else f"x{word}"


def _as_words(texts: Iterable[str]) -> list[str]:
    words: dict[str, None] = {}
    for word in map(as_word, texts):
        others = (f"{word}_{number}" for number in itertools.count(2))
        words[next(w for w in itertools.chain([word], others) if w not in words)] = None
    return list(words)


def _as_mat(record: Record) -> bytes:
    """Give each column a variable [points, precoders]; or [points, 1] if it names the point."""
    by_precoder = [rows_of(record, index) for index in range(len(record.first.labels))]
    levels = (
        [record.first.axis]
        if record.first.has_schemes
        else record.first.levels(record.first.points[0])
    )
    of_points = {*levels, *record.varied}  # a scheme's Eb/N0 or SNR may be its own
    variables = []
    for name in by_precoder[0][0]:
        cells = np.array([[row[name] for row in rows] for rows in by_precoder], object).T
        cells = cells[:1] if name == "precoder" else cells[:, :1] if name in of_points else cells
        is_numeric = all(isinstance(cell, int | float) for cell in cells.flat)
        variables.append(cells.astype(float) if is_numeric else np.frompyfunc(as_text, 1, 1)(cells))
    return as_mat_file(dict(zip(_as_words(by_precoder[0][0]), variables, strict=True)))


class _Curves(NamedTuple):
    """One column of the results, as the curves of a plot with one panel."""

    x_name: str
    x: list[Any]
    title: str
    column: Column
    labels: list[str]
    estimates: Array  #: [x, curve, 3]
    notes: list[str]  #: what is held equal between schemes


def _curves(record: Record, quantity: str | None, x: str | None) -> _Curves:
    column, facets = Column(record, quantity), arrange(record, x, None, one_panel=True)
    (curves,) = facets.panels.values()
    values = list(dict.fromkeys(place.x for places in curves.values() for place in places))
    if all(type(value) in (int, float) for value in values):
        values.sort()
    labels, estimates = [], []
    for precoder, label in enumerate(map(as_text, record.first.labels)):
        for key, places in curves.items():
            labels.append(", ".join(filter(None, [label, captions.of_values(key)])))
            estimates.append(np.full((len(values), 3), np.nan))
            estimates[-1][[values.index(p.x) for p in places]] = column.estimates(precoder, places)
    title = captions.y_label(record, column.name)
    return _Curves(
        facets.x, values, title, column, labels, np.stack(estimates, 1), accounting.notes(record)
    )


def _as_dat(curves: _Curves) -> str:
    """Write the x values, one column for each curve, and then the ends of their intervals."""
    ends = ("", "_low", "_high") if curves.column.has_intervals else ("",)
    names = _as_words(
        [curves.x_name, *(as_word(label) + end for end in ends for label in curves.labels)]
    )
    are_numbers = all(type(value) in (int, float) for value in curves.x)
    x = list(map(repr, curves.x)) if are_numbers else _as_words(map(as_text, curves.x))
    numbers = np.swapaxes(curves.estimates, 1, 2)[:, : len(ends)].reshape(len(x), -1)
    lines = [names, *([at, *map(repr, row)] for at, row in zip(x, numbers.tolist(), strict=True))]
    notes = [f"{curves.title}; _low and _high are the ends of 95% intervals.", *curves.notes]
    notes += [f"{name}: {label}" for name, label in zip(names[1:], curves.labels, strict=False)]
    lines += [["#", *note.split()] for note in notes]  # at the end, so that the names come first
    return "".join(" ".join(line) + "\n" for line in lines)


def _as_tex(curves: _Curves) -> str:
    """Write a tabular with a row for each x value, and below it a row with the intervals."""
    count, texts = len(curves.labels), texts_of(curves.x)
    rows = [
        rf" & \multicolumn{{{count}}}{{c}}{{{escaped(curves.title)}}} \\",
        " & ".join(map(escaped, [captions.x_label(curves.x_name), *curves.labels])) + r" \\ \hline",
    ]
    for at, estimates in zip(curves.x, curves.estimates, strict=True):
        values, intervals = zip(
            *(_in_math(Estimate(*one), curves.column) for one in estimates), strict=True
        )
        at = (
            f"${_as_math(texts[at])}$"
            if type(at) in (int, float)
            else "{" + escaped(texts[at]) + "}"
        )
        rows.append(" & ".join([_STRUT + at, *values]) + r" \\")
        if curves.column.has_intervals:
            rows.append(" & ".join(["", *intervals]) + r" \\")
    note = "% Brackets hold 95% intervals.\n" * curves.column.has_intervals
    note += "".join(f"% {line}\n" for line in curves.notes)
    start = rf"\begin{{tabular}}{{l{'c' * count}}} \hline"
    return note + "\n".join([start, *rows, r"\hline", r"\end{tabular}", ""])


def _in_math(estimate: Estimate, column: Column) -> tuple[str, str]:
    """Return a value and its interval in LaTeX. The ends are rounded outwards."""
    if math.isnan(estimate.value):
        return "--", ""
    is_ordinary = not column.is_probability and (
        0.1 <= abs(estimate.value) < 1000 or not estimate.value
    )
    text = format(estimate, ".3f" if is_ordinary else ".2e").replace("0.00e+00", "0")
    value, _, interval = _as_math(text).partition(" ")
    return f"${value}$", "" if "nan" in interval else rf"{{\footnotesize${interval}$}}"


def _as_math(numbers: str) -> str:
    numbers = re.sub(r"e([-+]\d+)", lambda match: rf"\cdot10^{{{int(match[1])}}}", numbers)
    return numbers.replace("inf", r"\infty")
