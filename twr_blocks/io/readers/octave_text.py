"""Octave's default format. Each variable is some lines of "# key: value", and then its data."""

import math
import re

import numpy as np

from ...common.arrays import Array
from ..containers import collection, members, struct_array
from ..variable import Role, Variable, in_memory
from .numerals import Numbers, tidy

_START = re.compile(r"^[#%] name: .*\n[#%] type: ", re.MULTILINE)
_KEY = re.compile(r"[#%] (\w+): (.*)")
_NUMERIC = re.compile(r"(float |u?int\d+ )?(complex )?(diagonal )?(scalar|matrix)")


def recognises(text: str) -> bool:
    """Return whether the text is in Octave's text format."""
    return bool(_START.search(text, 0, 4096))


def read(text: str) -> list[Variable]:
    """Return the variables of a text in Octave's format."""
    parser, found = _Parser(text), []
    if not text.endswith("\n") and not text.endswith(")"):
        raise ValueError("it is cut short in its last line")
    parser.skip_to_name()
    while parser.next_line() is not None:
        found.append(parser.variable())
    return members(found)


class _Parser:
    def __init__(self, text: str) -> None:
        self.lines, self.position = text.split("\n"), 0

    def next_line(self) -> str | None:
        """Return the next line that is not blank, without passing it, or None at the end."""
        while self.position < len(self.lines) and not self.lines[self.position].strip():
            self.position += 1
        return self.lines[self.position].strip() if self.position < len(self.lines) else None

    def skip_to_name(self) -> None:
        while self.next_line() is not None and not self._is_at("name"):
            self.position += 1

    def variable(self) -> tuple[str, list[Variable]]:
        """Return the name and the contents of the variable that starts here."""
        name, kind = self._take("name"), self._take("type").removeprefix("global ")
        if _NUMERIC.fullmatch(kind):
            return name, [in_memory(self._numbers(kind), matlab_shape=True)]
        if kind == "cell":
            return name, collection(*self._entries(), is_cell=True)
        if kind in ("struct", "scalar struct"):
            return name, self._struct(is_array=kind == "struct")
        if "string" in kind:
            self._skip_characters()
        elif kind in ("function handle", "class"):
            self._skip_held_variables()
        elif kind == "lazy_index":
            self.variable()
        self.skip_to_name()
        if "sparse" in kind or kind in ("class", "object"):
            return name, [Variable(f"{kind}, not read", Role.OPAQUE)]
        return name, [Variable("logical" if "bool" in kind else kind, Role.OTHER)]

    def _is_at(self, key: str) -> bool:
        match = _KEY.fullmatch(self.next_line() or "")
        return bool(match and match[1] == key)

    def _take(self, key: str) -> str:
        if not self._is_at(key):
            raise self._error(f"expected '# {key}:'")
        self.position += 1
        return self.lines[self.position - 1].partition(":")[2].strip()

    def _sizes(self, text: str, count: int = 1) -> list[int]:
        if len(text.split()) != count or not all(size.isdecimal() for size in text.split()):
            raise self._error(f"expected {count} sizes above")
        return [int(size) for size in text.split()]

    def _error(self, reason: str) -> ValueError:
        line = self.next_line()
        got = "the end of the file" if line is None else repr(line[:40])
        return ValueError(f"line {self.position + 1}: {reason}, got {got}")

    def _shape(self) -> list[int]:
        if not self._is_at("ndims"):
            return self._sizes(self._take("rows")) + self._sizes(self._take("columns"))
        (num_axes,) = self._sizes(self._take("ndims"))
        line = self.next_line() or ""
        self.position += 1
        return self._sizes(line, num_axes)

    def _numbers(self, kind: str) -> Array:
        """Read an array. A matrix is stored by rows, and one with "ndims" in column order."""
        by_columns = self._is_at("ndims")
        shape = [1, 1] if kind.endswith("scalar") else self._shape()
        count, numbers = min(shape) if "diagonal" in kind else math.prod(shape), Numbers()
        while len(numbers) < count:
            line = self.next_line()
            if line is None or line.startswith("#"):
                raise self._error(f"expected {count - len(numbers)} more numbers")
            self.position += 1
            numbers.add(re.sub(r"NA(?![A-Z])", "NaN", tidy(line)).split(), self.position)
        if len(numbers) > count or ("complex" in kind and numbers.num_complex < count):
            raise ValueError(
                f"line {self.position}: expected {count} numbers of a {kind} up to here"
            )
        if "diagonal" not in kind:
            return numbers.values().reshape(shape, order="F" if by_columns else "C")
        matrix = np.zeros(shape, numbers.values().dtype)
        np.fill_diagonal(matrix, numbers.values())
        return matrix

    def _entries(self) -> tuple[list[list[Variable]], list[int]]:
        """Return the entries of a cell array, and its shape."""
        shape = self._shape()
        return [self.variable()[1] for _ in range(math.prod(shape))], shape

    def _struct(self, *, is_array: bool) -> list[Variable]:
        if self._is_at("ndims"):
            self._shape()
        (num_fields,) = self._sizes(self._take("length"))
        if not is_array:
            fields = members([self.variable() for _ in range(num_fields)])
            return fields or [Variable("empty struct", Role.OTHER)]
        cells, shape = {}, [0]  # a struct array is one cell array per field
        for _ in range(num_fields):
            name = self._take("name")
            self._take("type")
            cells[name], shape = self._entries()
        return struct_array(cells, shape)

    def _skip_held_variables(self) -> None:
        """Skip what a function has captured, or an object's fields. Both look like variables."""
        while self.next_line() is not None and not self._is_at("name"):
            if self._is_at("rows"):  # the functions that enclose this one
                self._entries()
            elif self._is_at("length"):
                for _ in range(self._sizes(self._take("length"))[0]):
                    self.variable()
            else:
                self.position += 1

    def _skip_characters(self) -> None:
        """Skip a string by its length, since it may hold lines that look like a variable's."""
        for _ in range(self._sizes(self._take("elements"))[0] if self._is_at("elements") else 0):
            (left,) = self._sizes(self._take("length"))
            while left > 0 and self.position < len(self.lines):
                left -= len(self.lines[self.position].encode()) + 1
                self.position += 1
