"""Text tables: CSV and its relatives, with or without titles, a header and row names."""

import csv
import itertools
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...common import doubts
from ...common.arrays import Array
from ..part_names import are_polar, which_are_imaginary
from ..variable import Variable
from .numerals import Numbers, as_variable, number, tidy

_SEPARATORS = (";", "|", "\t", ",", " ")  # a comma inside a cell is a decimal one
_SAMPLE_LINES = 50
_COMMENT = re.compile(r"\s*+\"?(?:#(?![A-Z/]+0?[!?]|N/A|##)|%|//|sep=|```)")
_NUMBER_START = re.compile(r"\s*[\d.+(#-]")  # a spreadsheet's errors begin with #
_INDEX_HEADINGS = re.compile(r"|#|unnamed: 0|index|idx|id|row|no\.?|draw")
_AXIS_HEADINGS = re.compile(r"users?|relays?|ant|antennas?|rx|tx")
_NO_VALUE = re.compile(r"#?n/?a|none|null|missing|\?", re.IGNORECASE)


class _Row(NamedTuple):
    line: int  #: the line number, counted from 1
    cells: list[str]


def read(text: str) -> Variable:
    """Return the table as [rows, columns], without the header and the row names."""
    lines = tidy(text).split("\n")
    last_lines = list(itertools.islice(filter(_has_content, reversed(lines)), _SAMPLE_LINES))
    if not last_lines:
        raise ValueError("it holds no numbers")
    separator = _separator(last_lines)
    width = len(_cells(last_lines[0], separator))
    headers, rows = _split_headers(_rows(lines, separator), width)
    header = headers[-1] if headers else []
    if any(_AXIS_HEADINGS.fullmatch(heading.lower()) for heading in header[1:]):
        raise ValueError(
            f"the columns {', '.join(header)[:80]} look like indices and values; "
            "expected a table with nothing but the channels"
        )
    numbers, row_names = _values(rows, is_cut_off=not text.endswith("\n"))
    table = _without_numbering(numbers.values().reshape(len(row_names), -1), header)
    kept_rows, kept_columns = (slice(-length, None) for length in table.shape)
    spellings = np.reshape(numbers.spellings, (len(row_names), -1))[kept_rows, kept_columns]
    candidates = [names[kept_columns] for names in headers + _commented_headers(lines)]
    candidates = [names for names in candidates if len(names) == table.shape[1]]
    telling = (names for names in candidates if which_are_imaginary(names) or are_polar(names))
    headings = {0: row_names[kept_rows], 1: next(telling, [])}
    complete = {axis: names for axis, names in headings.items() if len(names) == table.shape[axis]}
    return replace(as_variable(table, spellings), headings=complete)


def _commented_headers(lines: list[str]) -> list[list[str]]:
    """Return the comments above the numbers (``numpy.savetxt``'s header), cut at each separator."""
    above = itertools.takewhile(lambda line: not _has_content(line), lines)
    comments = [line.lstrip(" #%/") for line in above if _COMMENT.match(line)]
    return [_cells(comment, separator) for comment in comments for separator in _SEPARATORS]


def _has_content(line: str) -> bool:
    return bool(line.strip(' \t,;|"')) and not _COMMENT.match(line)


def _cells(line: str, separator: str) -> list[str]:
    """Return a line's cells, without the empty ones that a spreadsheet leaves at the end."""
    if separator == " ":
        return line.replace('"', " ").split()
    if '"' in line:
        cells = next(csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(separator)
    while cells and not cells[-1].strip():
        cells.pop()
    return cells


def _separator(lines: list[str]) -> str:
    """Return the separator that gives most numbers. A header or one bad cell cannot sway it."""

    def share_of_numbers(separator: str) -> float:
        split = (_cells(line[:1000], separator) for line in lines)
        rows = [[number(cell) is not None for cell in cells if cell.strip()] for cells in split]
        return sum(sum(row) / len(row) for row in rows if row)

    present = [s for s in _SEPARATORS[:-1] if any(s in line for line in lines)]
    return max([*present, " "], key=share_of_numbers)


def _rows(lines: list[str], separator: str) -> Iterator[_Row]:
    for line_number, line in enumerate(lines, 1):
        if _has_content(line):
            yield _Row(line_number, _cells(line, separator))


def _split_headers(rows: Iterator[_Row], width: int) -> tuple[list[list[str]], Iterator[_Row]]:
    """Return the cells of each line above the numbers, and the rows from there on."""
    headers: list[list[str]] = []
    for row in rows:
        if not _is_heading(row.cells, width):
            return headers, itertools.chain([row], rows)
        headers.append([cell.strip() for cell in row.cells])
    raise ValueError(f"it holds no row of numbers; the last line is {' '.join(headers[-1])[:60]!r}")


def _is_heading(cells: list[str], width: int) -> bool:
    """Return whether a row is a heading. Numbers with one bad cell must be refused, not skipped."""
    filled = [cell.strip() for cell in cells if cell.strip()]
    words = [cell for cell in filled if number(cell) is None]
    if words and which_are_imaginary(filled):  # "im" alone would be the imaginary unit
        return True
    if len(cells) == width and words and all(map(_NO_VALUE.fullmatch, words)):
        return False
    if not any(re.search(r"^[^\d.+(-]|[^\W\d]{2}", word) for word in words):
        has_corner = len(filled) == len(cells) - 1 and not cells[0].strip()
        return has_corner and len(filled) > 1 and _counts(filled)  # pandas writes ",0,1,2"
    numbers = [number(cell) for cell in filled if cell not in words]
    holds_a_row = len(numbers) >= max(width, 3) or any(
        isinstance(n, complex) and n.real for n in numbers
    )
    starts_with_word = filled[0] == words[0] and not _NUMBER_START.match(words[0])
    is_title = len(cells) != width and starts_with_word and not holds_a_row
    is_numbered = len(filled) > 2 and words == filled[:1] and _counts(filled[1:])
    are_symbols = all(re.fullmatch(r"[A-Za-z]\d+", cell) for cell in filled)  # I0 is a number too
    return are_symbols or 2 * len(words) > len(filled) or is_title or is_numbered


def _counts(cells: list[str]) -> bool:
    return any(cells == [str(n) for n in range(first, first + len(cells))] for first in (0, 1))


def _values(rows: Iterator[_Row], *, is_cut_off: bool) -> tuple[Numbers, list[str]]:
    """Return the numbers of the rows, and each row's name, which may be empty."""
    first = next(rows)
    numbers, row_names, width = Numbers(), [], len(first.cells)
    names = _num_row_names(first.cells)
    decimal_marks: dict[str, int] = {}  # the first line with each
    for line, cells in itertools.chain([first], rows):
        if len(cells) != width:
            raise ValueError(
                f"line {line} has {len(cells)} values, but line {first.line} has {width}"
            )
        if _num_row_names(cells) < names:
            numbers.add(first.cells, first.line)  # so that was a bad number, and this raises
        numbers.add(cells[names:], line)
        row_names.append(" ".join(cells[:names]))
        joined = "".join(cells[names:])
        decimal_marks |= {m: line for m in ".," if m in joined and m not in decimal_marks}
    if len(decimal_marks) > 1:
        raise ValueError(
            "line {} has a decimal point and line {} a comma in a number; ".format(
                decimal_marks["."], decimal_marks[","]
            )
            + "write one decimal mark, and no thousands separator"
        )
    if (
        is_cut_off
        and 0 < numbers.num_complex == len(numbers) - 1
        and isinstance(number(cells[-1]), float)
    ):
        raise ValueError(f"it seems cut short in line {line}; if not, end that line")
    return numbers, row_names


def _num_row_names(cells: list[str]) -> int:
    """Count the cells before the first number. A cell that only starts like one is a bad number."""
    for count, cell in enumerate(cells):
        is_date = re.match(r"\s*\d{4}-\d\d-\d\d|\s*\d\d?:\d\d", cell)
        is_bad_number = _NUMBER_START.match(cell) or _NO_VALUE.fullmatch(cell.strip())
        if number(cell) is not None or (is_bad_number and not is_date):
            return count
    return 0


def _without_numbering(table: Array, header: list[str]) -> Array:
    """Drop a first row or column that only counts, as pandas and R write them."""
    has_heading = len(header) == table.shape[1] and _INDEX_HEADINGS.fullmatch(header[0].lower())
    if has_heading or len(header) == table.shape[1] - 1 > 0:
        index = table[:, 0]
        if np.array_equal(index, index.real.round()) and len(set(index)) == len(index):
            return table[:, 1:]
    if not header and _is_numbering(table[0], table[1:], "row"):
        table = table[1:]
    if _is_numbering(table[:, 0], table[:, 1:], "column"):
        table = table[:, 1:]
    return table


def _is_numbering(first: Array, rest: Array, what: str) -> bool:
    counts_up = len(first) > 1 and first[0] in (0, 1) and (np.diff(first) == 1).all()
    if not counts_up or not rest.size:
        return False
    counting = f"first {what} counts {first[0].real:.0f}, {first[1].real:.0f}, ..."
    if np.array_equal(rest, rest.real.round()):
        raise ValueError(
            f"its {counting} among other whole numbers, so it may be a numbering or channels; "
            "delete a numbering, or save the channels as .npy"
        )
    doubts.warn(f"the table's {counting}; it is taken as a numbering, and left out")
    return True
