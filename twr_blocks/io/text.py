"""The contents of text files: tables, arrays in brackets, and Octave's default format."""

import cmath
import csv
import gzip
import json
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from ..common import ArgumentError, Array, Described, checks
from . import variables
from .variables import Contents, grouped, imaginary_parts, in_memory

#: The rows or columns of a table that hold the channels, by index or by name.
Choice = Sequence[int | str] | None
#: The cells of a table by their line, which is counted from 1.
Lines = dict[int, list[str]]

MAX_BYTES = 128 * 2**20  #: of a text, after any gzip
_LONG = 30  # with so many values, chance gives no part of a channel one sign
_SAMPLE = 4096  # the characters or cells that tell what a text or a line is
#: Python's spelling for each of the others, in lower case. Python would read 1_0 as ten.
_SPELLINGS = {",": ".", "d": "e", "*^": "e", "im": "j", "i": "j", "*j": "j", "+-": "-", "_": "?"}
_DIGITS = r"[\d.]++(?:[eEdD*^]++[+-]?\d++)?"
_IMAGINARY = rf"(?:\d++,)?{_DIGITS} ?\*?[ijIJ]|[ijIJ]\*?\d"
_PAIR = re.compile(rf"\( *+([+-]?{_DIGITS}) *+, *+\+?(-?{_DIGITS}) *+\)")  # (1.5,-2) of C++
#: The blanks within "( 1 + 2i )", "1. +2.j" and "1 + j2", where blanks also part the numbers.
_INNER = re.compile(rf"(?<=[\d.])\s++(?=[+-]\s*+({_IMAGINARY}))|(?<=[+(-])\s++|(?<=\w) ++(?=\))")
_NO_SIGN = re.compile(rf"(?<=[\d.])\s++(?=[\d.])(?={_IMAGINARY})")  # as in "1.5 2i"
_COMMENT = re.compile(r'^ *+"?(#(?![A-Z/0]+[!?]|N/A|##)|%|//)')
_BRACKETS = re.compile(r"\s*+(?:\w++ *+= *+)?(?:[\w.]++\()?(\[\s*+[-+.\d(\[].*\])[^\[\d]*+", re.S)
_NO_VALUE = re.compile(r"|#?n/?a|nan|none|null|#.*[!?]|[-?]", re.IGNORECASE)
_WAY_OUT = "each cell needs a number, unless rows and columns choose others"


def read_text(path: str, rows: Choice, columns: Choice) -> Contents:
    """Return Octave's variables, or else the one array of the text, which is called "table"."""
    with open(path, "rb") as file:
        is_packed = file.peek(2).startswith(b"\x1f\x8b")
        data = (gzip.GzipFile(fileobj=file) if is_packed else file).read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise ValueError(f"more than {MAX_BYTES // 2**20} MiB of text; save it as .npy or HDF5")
    # Legacy code pages spell numbers as UTF-8 does, so they lose only letters of their headings.
    text = _tidy(data.decode(json.detect_encoding(data), errors="replace"))
    if "\0" in text:
        raise ValueError("binary data of an unknown kind; use numpy.save, or Octave's -v7")
    if rows is None and columns is None:
        if re.search(r"^[#%] name: .*\n[#%] type: ", text[:_SAMPLE], re.MULTILINE):
            records = iter(re.split(r"\n[#%] name: ", f"\n{text}")[1:])
            return grouped(_octave_variable(record, records) for record in records)
        if re.search(r"[ij][ ,;|\t]+[-+.\de]+\Z", text[-99:]):  # a real number after complex ones
            raise ValueError("it seems cut short; if it is not, end its last line")
        uncommented = (line for line in text.split("\n") if not _COMMENT.match(line))
        if "[" in text and (match := _BRACKETS.fullmatch(" ".join(uncommented))):
            return grouped([("table", in_memory(_in_brackets(match[1])))])
    return grouped([("table", _table(text, rows, columns))])


def _tidy(text: str) -> str:
    """Return the text with plain line ends, digits, signs and spaces, and pairs as 1+2j."""
    text = unicodedata.normalize("NFKC", re.sub("[\u2010-\u2013\u2212]", "-", text))
    return _PAIR.sub(r"(\1+\2j)", re.sub(r"\r\r?\n?", "\n", text.rstrip("\x1a")))


def _number(cell: str) -> complex:
    """Return the value of a cell, or NaN."""
    cell = cell.lower()
    if " " in cell:  # one between digits stays, so that two numbers never become one
        cell = re.sub(r" (?![\d.,])|(?<![\d.,]) ", "", " ".join(cell.split()))
    for spelling, in_python in _SPELLINGS.items():
        cell = cell.replace(spelling, in_python)
    if "+j" in cell or "-j" in cell:
        cell = re.sub(r"(?<=[+-])j\*?([^)]*)", r"\1j", cell)
    try:
        is_in_accounts = cell.startswith("(") and "j" not in cell  # where (2.5) is negative
        return math.nan if is_in_accounts else complex(cell)
    except ValueError:
        return math.nan


def _numbers(cells: Sequence[str]) -> Array:
    values = np.fromiter(map(_number, cells), complex, len(cells))
    return values if values.imag.any() else values.real


def _in_brackets(text: str) -> Array:
    """Return an array with an axis per level of brackets, and one more for arrays side by side."""
    if text.count("[") == 1:  # MATLAB's [1 2; 3 4]
        text = re.sub(r";(?!\s*\])", "][", text)
    tokens = re.findall(r"[\[\]]|[^\[\]\s,;]+", _INNER.sub("", text))
    listed = ",".join(token if token in "[]" else json.dumps(token) for token in tokens)
    arrays = json.loads(f"[{listed}]".replace("[,", "[").replace(",]", "]"))
    cells = np.array(arrays[0] if len(arrays) == 1 else arrays, np.dtypes.StringDType())
    values = _numbers(cells.ravel().tolist()).reshape(cells.shape)
    if np.isnan(values).any():
        raise ValueError(f"{cells[np.isnan(values)][0]!r} is not a number; use numpy.save")
    return values


def _octave_variable(record: str, records: Iterator[str]) -> tuple[str, Contents]:
    """Return a variable's name and contents. Its record is the name, lines of "# key: value", and
    its numbers. The variables that it holds are the next ``records``."""
    keys = dict(re.findall(r"\n[#%] (\w+): (.*)", record))
    name, *cells = re.sub(r"\n[#%].*", "", record).split()
    kind, rank = keys["type"].removeprefix("global "), int(keys.get("ndims", 0))
    shape = [int(n) for n in cells[:rank] or (keys.get("rows", 1), keys.get("columns", 1))]
    if re.fullmatch(r"(float |u?int\d+ )?(complex )?(scalar|matrix)", kind):
        return name, in_memory(_numbers(cells[rank:]).reshape(shape, order="F" if rank else "C"))
    if re.search("bool|string|range|null", kind):
        return name, {}
    count = math.prod(shape) if kind == "cell" else int(keys.get("length", kind == "lazy_index"))
    members = [_octave_variable(next(records), records) for _ in range(count)]
    if kind == "cell":
        return name, variables.stacked([entry for _, entry in members], shape)
    if kind.endswith("struct"):
        return name, grouped(members)
    return name, {} if kind == "function handle" else {"": f"({kind})"}


def _table(text: str, rows: Choice, columns: Choice) -> Contents:
    """Return the chosen cells of a table. Unless they are chosen, refuse what could be labels."""
    headings, lines, width = _split(text.split("\n"))
    kept_rows, every_line = _chosen("rows", rows, [row[:1] for row in lines.values()]), list(lines)
    lines = {every_line[row]: lines[every_line[row]] for row in kept_rows}
    width = max(width, len(lines[min(lines)]), 1)
    # R writes no heading above the names of the rows.
    headers = [["", *cells][-width:] for cells in headings if width - len(cells) in (0, 1)]
    names = [[header[column] for header in headers] for column in range(width)]
    row_names = [cells[0] if cells else "" for cells in lines.values()]
    has_row_names = width > 1 and _are_row_names(row_names, names[0])
    row_names = row_names if has_row_names else [""] * len(lines)
    kept = _chosen("columns", columns, names)[1 if has_row_names and columns is None else 0 :]
    for line, cells in lines.items():
        if len(cells) <= max(kept) or (columns is None and len(cells) > width):
            raise ValueError(f"line {line} has {len(cells)} values of {width}; {_WAY_OUT}")

    values, column_names = _values(lines, kept), [" ".join(names[column]) for column in kept]
    if columns is None:
        _refuse_labels("columns", values.T, kept, column_names)
    if rows is None:
        _refuse_labels("rows", values, kept_rows, row_names)
    if np.iscomplexobj(values):
        return in_memory(values)
    variables.refuse_polar({*column_names, *row_names})
    if flags := imaginary_parts(column_names):
        return in_memory(values, np.broadcast_to(flags, values.shape))
    flags = imaginary_parts(row_names) if has_row_names else None
    return in_memory(values, np.broadcast_to(flags, values.T.shape).T if flags else None)


def _split(lines: list[str]) -> tuple[list[list[str]], Lines, int]:
    """Return the cells of the headings and of the rows, and how many columns have a heading.
    The last line with a digit sets the separator."""
    with_digits = (line for line in reversed(lines) if re.search(r"\d", line))
    last = next((line for line in with_digits if not _COMMENT.match(line)), "")[:_SAMPLE]
    separator, headings, rows, width = _separator(last), [], Lines(), 0
    numbers_in_a_row = sum(not _is_word(cell) for cell in _cells(last, separator))
    has_begun = False
    for number, line in enumerate(lines, 1):
        if comment := _COMMENT.match(line):
            if not has_begun:  # numpy.savetxt writes its header so
                its_own = separator.strip() or _separator(line)
                headings.append(_cells(line[comment.end() :], its_own))
        elif line.strip(" " if separator == "\t" else None):
            cells = rows[number] = _cells(line, separator)
            if not has_begun and _is_heading(cells[:_SAMPLE], numbers_in_a_row):
                headings.append(cells)
                is_title = separator == " " and not _name_channels(cells)
                rows, width = {}, 0 if is_title else len(cells)
            has_begun = has_begun or bool(rows and cells)
    if not has_begun:
        raise ValueError("it holds no numbers")
    return headings, rows, width


def _separator(line: str) -> str:
    """Return the line's separator. Beside any other, or as in "1,5 2,5", a comma is decimal."""
    line = re.sub('"[^"]*"', "0", line).strip(" ;|\t,")
    marks = ";|\t" if re.search(r"\d,\d[^ ,]*+ ++[-+(]*+\d++,\d", line) else ";|\t,"
    return next((mark for mark in marks if mark in line), " ")


def _cells(line: str, separator: str) -> list[str]:
    """Return a line's cells, without the empty ones that a spreadsheet leaves at the end."""
    if separator.isspace():
        line = _INNER.sub("", _NO_SIGN.sub("+", line.replace("\t", separator).rstrip(";|,")))
    reader = csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True)
    cells = [cell.strip() for cell in next(reader)]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_word(cell: str) -> bool:
    return cmath.isnan(_number(cell)) and not _NO_VALUE.fullmatch(cell)


def _is_heading(cells: list[str], numbers_in_a_row: int) -> bool:
    """Return whether a line is mostly words, or is the ",0,1,2" of pandas. None starts with a
    number, as MATLAB's common factor "1.0e-03 *" does."""
    if not cells or not (cells[0].isalpha() or cmath.isnan(_number(cells[0]))):
        return False
    words = sum(map(_is_word, cells))
    numbers = sum(not cell.isalpha() and not cmath.isnan(_number(cell)) for cell in cells)
    is_numbering = len(cells) > 2 and not cells[0] and _counts(cells[1:])
    return is_numbering or (words >= max(numbers, 1) and 2 * numbers < max(numbers_in_a_row, 1))


def _name_channels(names: list[str]) -> bool:
    """Return whether names differ only in their numbers, or are those of both parts."""
    return len({re.sub(r"\d", "", name) for name in set(names)}) == 1 or bool(
        imaginary_parts(names)
    )


def _counts(cells: list[str]) -> bool:
    return any(cells == [str(n + first) for n in range(len(cells))] for first in (0, 1))


def _are_row_names(cells: list[str], headings: list[str]) -> bool:
    """Return whether a column has only words; or, under an empty heading, nothing or a count."""
    if all(cell[:1].isalpha() and _is_word(cell) for cell in cells):
        return True
    return not any(headings) and (not any(cells) or (bool(headings) and _counts(cells)))


def _chosen(argument: str, choice: Choice, names: list[list[str]]) -> list[int]:
    """Return the indices of the chosen rows or columns, given the names of each."""
    if choice is None:
        return list(range(len(names)))
    uses = Counter(name for its_names in names for name in set(its_names))
    places = {name: k for k, its_names in enumerate(names) for name in its_names if uses[name] == 1}
    given = [
        places[checks.choice(argument, _tidy(item), places)] if isinstance(item, str) else item
        for item in np.ravel(np.array(choice, object))
    ]
    return variables.checked_indices(argument, given, len(names))


def _values(lines: Lines, columns: list[int]) -> Array:
    cells = [row[column] for row in lines.values() for column in columns]
    values = _numbers(cells).reshape(len(lines), -1)
    for row, index in np.argwhere(np.isnan(values))[:1]:
        line, column = list(lines)[row], columns[index]
        raise ValueError(f"line {line} has {lines[line][column]!r} in column {column}; {_WAY_OUT}")
    if all(any(mark in cell for cell in cells) for mark in ".,"):
        raise ValueError("its numbers have points and commas; write no thousands separators")
    return values


def _refuse_labels(argument: str, lines: Array, indices: list[int], names: list[str]) -> None:
    """Refuse rows or columns that count up, or have a trait of labels that the others lack; and
    real ones with names that may mean anything."""
    is_real, length = ~lines.imag.any(1), lines.shape[1]
    traits, is_label = [is_real], np.zeros(len(lines), bool)
    if length > 1:
        traits.append((lines == lines.real.round()).all(1))
        is_label = (np.diff(lines) == 1).all(1) & np.isin(lines[:, 0], [0, 1])
    if length > 3 and is_real.all():  # as times and frequencies do
        steps = np.diff(lines)
        traits.append(np.isclose(steps, steps[:, :1], rtol=1e-9, atol=0).all(1))
    if length >= _LONG and is_real.all():  # one sign, as distances have; few values, as SNRs have
        distinct = 1 + np.count_nonzero(np.diff(np.sort(lines)), axis=1)
        traits += [(lines >= 0).all(1) | (lines <= 0).all(1), 4 * distinct < distinct.max()]
    for trait in traits:
        is_label |= trait & ~trait.all()
    for place in np.flatnonzero(is_label)[:1]:
        label = f"{argument[:-1]} {indices[place]} {names[place]}".strip()
        got = Described(f"none, and {label} could be a label; the last is {indices[-1]}")
        raise ArgumentError(argument, "a choice of those that hold channels", got)
    if is_real.all() and not _name_channels(names):
        expected = "a choice of those that hold channels, as real and imaginary parts"
        expected += ", and not as magnitudes and phases"
        raise ArgumentError(argument, expected, Described(f"none of {', '.join(names)[:200]}"))
