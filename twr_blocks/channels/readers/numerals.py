"""Complex numbers as programs and people spell them."""

import array
import re
import unicodedata

import numpy as np

from ...arrays import Array

_DASHES_AND_SPACES = str.maketrans(
    dict.fromkeys("\u2010\u2011\u2012\u2013\u2212", "-") | dict.fromkeys("\u200b\u200e\u200f", "")
)
_UNSIGNED = r"[\d.,]++(?:(?:[eEdD]|\*\^)[+-]?\d++)?"
_REAL = r"[+-]?(?:[\d.]++(?:[eEdD][+-]?\d++)?|(?i:nan|inf|na))"
#: "(1.5, -2)", from C++, Fortran and Octave.
_PAIR = re.compile(rf"\( *+({_REAL}) *+, *+({_REAL}) *+\)")
#: The spaces in "1 + 2i" and in NumPy's "1. +2.j", and those inside brackets.
_INNER_SPACES = re.compile(
    rf"(?<=[\d.]) ++(?=[+-] *+(?:{_UNSIGNED})?\*?[ijIJ])|(?<=[+(-]) ++|(?<=[ijIJ]) ++(?=\))"
)
#: The imaginary unit after its number, or before it as in "1+j2".
_UNIT_AFTER = re.compile(r" ?\*? ?(?:im|i|j)$")
_UNIT_BEFORE = re.compile(r"(?<![^+-])[ij]\*?([\d.]++(?:e[+-]?\d++)?)$")


def tidy(text: str) -> str:
    """The text with plain digits, signs and spaces, and with no space or comma inside a number
    but a decimal one. It has the same lines."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text.translate(_DASHES_AND_SPACES))
    text = _PAIR.sub(r"(\1+\2j)", text)
    return _INNER_SPACES.sub("", text) if " " in text else text


def number(cell: str) -> complex | float | None:
    """The value of a cell of :func:`tidy` text, or None. It is complex only with an i or a j."""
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
    """Collects the numbers of a text, at 16 bytes each."""

    def __init__(self) -> None:
        self.parts = array.array("d")
        self.num_complex = 0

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
            self.num_complex += isinstance(value, complex)

    def values(self) -> Array:
        """Real, unless one of them was written as complex."""
        values = np.frombuffer(self.parts, complex)
        return values if self.num_complex else values.real
