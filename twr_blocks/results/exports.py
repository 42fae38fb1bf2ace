"""The numbers for other programs: MATLAB, pgfplots and LaTeX."""

import io
import math
import os
import re
from pathlib import Path

import numpy as np

from ..common import ArgumentError, Array
from ..stats.intervals import Estimate
from .columns import ENDS, all_rows
from .curves import Layout, Means, are_numbers
from .folder import format_of, to_csv, write_whole
from .labels import as_latex, as_text, texts_of, unique_words
from .printing import scheme_notes
from .record import Record

_STRUT = r"\rule{0pt}{2.6ex}"  # room for the exponents


def save(record: Record, path: str | os.PathLike[str], quantity: str | None, x: str | None) -> None:
    """Compute :meth:`Results.save`."""
    if (kind := format_of(path, ("mat", "dat", "tex", "csv"))) in ("dat", "tex"):
        means = Means(Layout(record, x, None, one_panel=True), quantity)
        data = (_as_dat(means) if kind == "dat" else _as_tex(means)).encode()
    elif quantity or x:
        expected = f"none for .{kind}, which holds every column"
        raise ArgumentError("quantity" if quantity else "x", expected, quantity or x)
    else:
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


def _side_by_side(means: Means) -> tuple[list[object], list[str], Array]:
    """Return the values along x, the label of each curve, and the estimates [x, curve, 3]."""
    x, labels, columns = list(dict.fromkeys(means.layout.x)), [], []
    if are_numbers(x):
        x.sort()
    for precoder, label in enumerate(means.layout.record.first.labels):
        for key, points in means.layout.panels[()].items():
            its_x, estimates = means.curve(precoder, points)
            labels.append(", ".join([as_text(label), *key]))
            columns.append(np.full((len(x), 3), np.nan))
            columns[-1][list(map(x.index, its_x))] = estimates
    return x, labels, np.stack(columns, 1)


def _as_dat(means: Means) -> str:
    """Write the x values, one column for each curve, and then the ends of their intervals."""
    (x, labels, rows), ends = _side_by_side(means), ENDS if means.has_intervals else ENDS[:1]
    x_word, *words = unique_words([means.layout.x_name, *labels], ends)
    texts = map(repr, x) if are_numbers(x) else unique_words(list(map(as_text, x)))
    lines = [[x_word, *(word + end for end in ends for word in words)]]
    for text, estimates in zip(texts, rows, strict=True):
        lines.append([text, *map(repr, estimates.T[: len(ends)].ravel().tolist())])
    notes = [f"{means.y_title}; _low and _high are the ends of 95% intervals."]
    notes += scheme_notes(means.layout.record) + list(map("{}: {}".format, words, labels))
    lines += [["#", *note.split()] for note in notes]  # at the end, so the names come first
    return "".join(" ".join(line) + "\n" for line in lines)


def _as_tex(means: Means) -> str:
    """Write a tabular with a row for each x value, and below it a row with the intervals."""
    (x, labels, rows), spec = _side_by_side(means), ".2e" if means.metric.is_probability else ""
    notes = ["Brackets hold 95% intervals."] * means.has_intervals
    notes += scheme_notes(means.layout.record)
    lines = [" ".join(["%", *note.split()]) for note in notes] + [
        rf"\begin{{tabular}}{{l{'c' * len(labels)}}} \hline",
        rf" & \multicolumn{{{len(labels)}}}{{c}}{{{as_latex(means.y_title)}}} \\",
        " & ".join(map(as_latex, [means.x_title, *labels])) + r" \\ \hline",
    ]
    for (at, text), estimates in zip(texts_of(x).items(), rows, strict=True):
        values, intervals = zip(*(_in_math(Estimate(*one), spec) for one in estimates), strict=True)
        text = _as_math(text) if are_numbers([at]) else f"{{{as_latex(text)}}}"
        lines.append(" & ".join([_STRUT + text, *values]) + r" \\")
        if means.has_intervals:
            lines.append(" & ".join(["", *intervals]) + r" \\")
    return "\n".join([*lines, r"\hline", r"\end{tabular}", ""])


def _in_math(estimate: Estimate, spec: str) -> tuple[str, str]:
    """Return a value and its interval in LaTeX. The ends are rounded outwards."""
    if math.isnan(estimate.value):
        return "--", ""
    value, interval = map(_as_math, format(estimate, spec).replace("0.00e+00", "0").split(" ", 1))
    return value, "" if "nan" in interval else rf"{{\footnotesize{interval}}}"


def _as_math(numbers: str) -> str:
    numbers = re.sub(r"e([-+]\d+)", lambda match: rf"\cdot10^{{{int(match[1])}}}", numbers)
    return "$" + numbers.replace("inf", r"\infty") + "$"
