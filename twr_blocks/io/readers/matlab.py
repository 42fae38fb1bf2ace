"""MATLAB's formats v5 to v7, which Octave writes too.

After 128 bytes of header the file is a row of elements, each a type, a length and its data. A
variable is one element that holds further ones: flags, shape, name, and then its contents. v7
packs each variable with zlib. SciPy reads this format too, but one damaged byte can crash it,
and it takes a mask inside a struct for numbers.
"""

import functools
import math
import re
import struct
import zlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...common.arrays import Array
from ..containers import collection, members
from ..variable import Picks, Role, Variable, picked

_HEADER_BYTES = 128
_PEEK_BYTES = 4096  # enough bytes of a packed variable for its flags, shape and name
_NUMBER_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_NUMBER_TYPES |= {12: "i8", 13: "u8"}
_VARIABLE, _PACKED = 14, 15  # further types of element
_CELL, _STRUCT, _OBJECT, _TEXT, _SPARSE, _FUNCTION, _NEW_OBJECT = 1, 2, 3, 4, 5, 16, 17  # classes
_NUMERIC_CLASSES = range(6, 16)
_IS_COMPLEX, _IS_LOGICAL = 0x800, 0x200  # flags


class _Heading(NamedTuple):
    matlab_class: int
    flags: int
    shape: tuple[int, ...]
    name: str

    @property
    def is_numeric(self) -> bool:
        return self.matlab_class in _NUMERIC_CLASSES and not self.flags & _IS_LOGICAL


def recognises(head: bytes) -> bool:
    """Return whether these first 128 bytes are those of a MATLAB file of v5 to v7."""
    return bool(re.match(rb"MATLAB 5\.0 MAT-file", head)) or head[124:] in (b"\0\1IM", b"\1\0MI")


def read(path: str) -> list[Variable]:
    """Return the file's variables. A packed numeric array is unpacked only when it is read."""
    data = np.asarray(np.memmap(path, np.uint8, "r"))
    if len(data) < _HEADER_BYTES:
        raise ValueError("a MATLAB file that is cut short")
    file = _Elements(data[_HEADER_BYTES:], "<" if bytes(data[126:128]) == b"IM" else ">")
    found = []
    while file.position < len(file.data):
        start = file.position
        kind, content = file.take()
        if kind == _PACKED:
            found.append(_packed_variable(content, file.byte_order))
        else:
            found.append(_Elements(file.data[start:], file.byte_order).variable())
    return members((name, variables) for name, variables in found if name)


def _packed_variable(packed: Array, byte_order: str) -> tuple[str, list[Variable]]:
    @functools.cache
    def unpack() -> tuple[str, list[Variable]]:
        # Some writers leave out the stream's end. The lengths inside show if data is missing.
        data = np.frombuffer(zlib.decompressobj().decompress(packed.data), np.uint8)
        return _Elements(data, byte_order).variable()

    def read(picks: Picks) -> Array:
        (variable,) = unpack()[1]
        assert variable.read is not None
        return variable.read(picks)

    peek = zlib.decompressobj().decompress(packed[: 2 * _PEEK_BYTES].data, _PEEK_BYTES)
    heading = _Elements(np.frombuffer(peek[8:], np.uint8), byte_order).heading()
    return (heading.name, [_numeric(heading, read)]) if heading.is_numeric else unpack()


def _numeric(heading: _Heading, read: Callable[[Picks], Array]) -> Variable:
    kind = "complex" if heading.flags & _IS_COMPLEX else "real"
    return Variable(kind, Role.ARRAY, heading.shape, read, matlab_shape=True)


class _Elements:
    """A reader that takes one element after another from some bytes."""

    def __init__(self, data: Array, byte_order: str) -> None:
        self.data, self.byte_order, self.position = data, byte_order, 0

    def _bytes(self, count: int) -> Array:
        if self.position + count > len(self.data):
            raise ValueError("a MATLAB file that is cut short or damaged")
        self.position += count
        return self.data[self.position - count : self.position]

    def _word(self) -> int:
        return struct.unpack(self.byte_order + "I", self._bytes(4).data)[0]

    def take(self) -> tuple[int, Array]:
        """Return the next element's type and data. Up to 4 bytes share 8 with their tag."""
        kind = self._word()
        if short_length := kind >> 16:
            return kind & 0xFFFF, self._bytes(4)[:short_length]
        content = self._bytes(self._word())
        self.position += 0 if kind == _PACKED else -len(content) % 8
        return kind, content

    def _numbers(self) -> Array:
        kind, content = self.take()
        if kind not in _NUMBER_TYPES:
            raise ValueError(f"a damaged MATLAB file, with numbers of the unknown type {kind}")
        return content.view(self.byte_order + _NUMBER_TYPES[kind])

    def heading(self) -> _Heading:
        flags = int(self._numbers()[0])
        matlab_class = flags & 0xFF
        shape = () if matlab_class == _NEW_OBJECT else tuple(self._numbers().tolist())
        if min(shape, default=0) < 0:
            raise ValueError(f"a damaged MATLAB file, with the shape {list(shape)}")
        return _Heading(matlab_class, flags, shape, bytes(self.take()[1]).decode("latin-1"))

    def variable(self) -> tuple[str, list[Variable]]:
        """Return the name and the contents of the variable that starts here."""
        kind, length = self._word(), self._word()
        if kind != _VARIABLE:
            raise ValueError(f"a damaged MATLAB file, with the type {kind} in place of a variable")
        if not length:
            return "", [Variable("empty", Role.OTHER)]
        end, heading = self.position + length, self.heading()
        if heading.is_numeric:
            return heading.name, [self._array(heading)]
        if heading.matlab_class == _CELL:
            entries = [self.variable()[1] for _ in range(math.prod(heading.shape))]
            return heading.name, collection(entries, heading.shape, is_cell=True)
        if heading.matlab_class in (_STRUCT, _OBJECT):
            return heading.name, self._struct(heading)
        if heading.matlab_class == _TEXT:  # some writers misstate the length around a text
            self.take()
            return heading.name, [Variable("text", Role.OTHER, heading.shape)]
        self.position = end
        if heading.flags & _IS_LOGICAL:
            return heading.name, [Variable("logical", Role.OTHER, heading.shape)]
        if heading.matlab_class == _FUNCTION:
            return heading.name, [Variable("function", Role.OTHER)]
        what = "sparse" if heading.matlab_class == _SPARSE else "object"
        return heading.name, [Variable(f"{what}, not read", Role.OPAQUE, heading.shape or None)]

    def _array(self, heading: _Heading) -> Variable:
        """Return a numeric variable. The file stores each part in the smallest type that fits."""
        real = self._numbers().reshape(heading.shape, order="F")
        if not heading.flags & _IS_COMPLEX:
            return _numeric(heading, lambda picks: picked(real, picks))
        imag = self._numbers().reshape(heading.shape, order="F")
        return _numeric(heading, lambda picks: picked(real, picks) + 1j * picked(imag, picks))

    def _struct(self, heading: _Heading) -> list[Variable]:
        if heading.matlab_class == _OBJECT:
            self.take()  # the name of its class
        width, text = int(self._numbers()[0]), bytes(self.take()[1]).decode("latin-1")
        fields = [text[i : i + width].partition("\0")[0] for i in range(0, len(text), width or 1)]
        if not fields:
            return [Variable("empty struct", Role.OTHER)]
        structs = [
            members([(field, self.variable()[1]) for field in fields])
            for _ in range(math.prod(heading.shape))
        ]
        return (
            structs[0] if len(structs) == 1 else collection(structs, heading.shape, is_cell=False)
        )
