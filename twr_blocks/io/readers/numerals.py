"""Complex numbers as programs and people spell them."""

import array
import re
import unicodedata
from dataclasses import replace

import numpy as np

from ...common.arrays import Array
from ..variable import Variable, in_memory

_DASHES_AND_SPACES = str.maketrans(
    dict.fromkeys("\u2010\u2011\u2012\u2013\u2212", "-") | dict.fromkeys("\u200b\u200e\u200f", "")
)
_UNSIGNED = r"[\d.,]++(?:(?:[eEdD]|\*\^)[+-]?\d++)?"
_REAL = r"[+-]?(?:[\d.]++(?:[eEdD][+-]?\d++)?|(?i:nan|inf|na))"
#: A pair such as "(1.5, -2)", from C++, Fortran and Octave.
_PAIR = re.compile(rf"\( *+({_REAL}) *+, *+({_REAL}) *+\)")
#: The spaces in "1 + 2i" and in NumPy's "1. +2.j", and those inside brackets.
_INNER_SPACES = re.compile(
    rf"(?<=[\d.]) ++(?=[+-] *+(?:{_UNSIGNED})?\*?[ijIJ])|(?<=[+(-]) ++|(?<=[ijIJ]) ++(?=\))"
)
#: The imaginary unit after its number, or before it as in "1+j2".
_UNIT_AFTER = re.compile(r" ?\*? ?(?:im|i|j)$")
_UNIT_BEFORE = re.compile(r"(?<![^+-])[ij]\*?([\d.]++(?:e[+-]?\d++)?)$")
#: How a number was written: without an imaginary unit, as an imaginary part alone, or with both.
_REAL_ALONE, _IMAGINARY_ALONE, _BOTH_PARTS = range(3)
_STARTS_WITH_REAL_PART = re.compile(r"[\s'(]*+[+-]?[\d.,]++(?:(?:[eEdD]|\*\^)[+-]?\d++)?\s*+[+-]")


def tidy(text: str) -> str:
    """Return the text with plain digits, signs and spaces, and with no space or comma inside a
    number but a decimal comma. The lines stay the same."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text.translate(_DASHES_AND_SPACES))
    text = _PAIR.sub(r"(\1+\2j)", text)
    return _INNER_SPACES.sub("", text) if " " in text else text


def number(cell: str) -> complex | float | None:
    """Return the value of a cell of :func:`tidy` text, or None. Only an i or j makes it complex."""
    cell = cell.strip().lstrip("'").rstrip("'").lower()
    if "_" in cell:  # Python would read 1_0 as ten
        return None
    if in_brackets := cell.startswith("(") and cell.endswith(")"):
        cell = cell[1:-1].strip()
    cell = cell.replace(",", ".").replace("d", "e").replace("*^", "e")
    cell = cell.replace("+-", "-").replace("++", "+")
    try:
        if cell.endswith("j") and "*" not in cell and " " not in cell:
            return complex(cell)
        if ("i" in cell or "j" in cell) and not cell.endswith("inf"):
            return complex(_UNIT_AFTER.sub("j", _UNIT_BEFORE.sub(r"\1j", cell)))
        return None if in_brackets else float(cell)  # a spreadsheet's (1.5) is negative
    except ValueError:
        return None


class Numbers:
    """A collector of the numbers of a text, which takes 17 bytes for each."""

    def __init__(self) -> None:
        self.parts = array.array("d")
        self.spellings = bytearray()

    @property
    def num_complex(self) -> int:
        return len(self) - self.spellings.count(_REAL_ALONE)

    def __len__(self) -> int:
        return len(self.parts) // 2

    def add(self, cells: list[str], line: int) -> None:
        """Append the cells of one line."""
        for column, cell in enumerate(cells, 1):
            if (value := number(cell)) is None:
                what = f"{cell.strip()[:40]!r} is not a number" if cell.strip() else "it is empty"
                raise ValueError(f"line {line}, value {column}: {what}")
            self.parts.append(value.real)
            self.parts.append(value.imag)
            if not isinstance(value, complex):
                self.spellings.append(_REAL_ALONE)
            elif value.real or _STARTS_WITH_REAL_PART.match(cell):
                self.spellings.append(_BOTH_PARTS)
            else:
                self.spellings.append(_IMAGINARY_ALONE)

    def values(self) -> Array:
        """Return the numbers, as real ones unless one of them was written as complex."""
        values = np.frombuffer(self.parts, complex)
        return values if self.num_complex else values.real


def as_variable(values: Array, spellings: Array) -> Variable:
    """Return a text's numbers. Where a separator stands between the two parts of each, as in
    "1.5<tab>+2i", they are joined."""
    is_real, is_imaginary = spellings == _REAL_ALONE, spellings == _IMAGINARY_ALONE
    may_be_parts = min(is_real.mean(), is_imaginary.mean()) >= 0.25
    # A matrix of units, such as [1, 1i; 1, -1i], is meant as it is typed.
    if not may_be_parts or np.isin(values, [0, 1, -1, 1j, -1j]).all():
        return in_memory(values, matlab_shape=True)
    axis = max(k for k, length in enumerate(values.shape) if length > 1)
    reals, imaginaries = (np.arange(first, values.shape[axis], 2) for first in (0, 1))
    take_turns = is_real.take(reals, axis).all() and is_imaginary.take(imaginaries, axis).all()
    if take_turns and len(reals) == len(imaginaries):
        joined = values.take(reals, axis) + values.take(imaginaries, axis)
        return in_memory(joined, matlab_shape=True)
    fault = (
        "many numbers are real and many imaginary, as if they were parts of fewer; write each "
        "channel as one cell with both parts, such as 1.5+2i or 1.5+0i"
    )
    is_plainly_so = values.size < 8 or np.array_equal(values, values.round())
    return replace(in_memory(values, matlab_shape=True), fault="" if is_plainly_so else fault)
