"""MATLAB's format 5, for matrices of numbers and cell arrays of text.

SciPy's ``savemat`` writes text as UTF-8, of which Octave drops a letter for each further byte. Here
it is UTF-16, as MATLAB writes it.
"""

import struct

from ...common.arrays import Array

_INT8, _INT32, _UINT32, _DOUBLE, _MATRIX, _UTF16 = 1, 5, 6, 9, 14, 17  # the types of elements
_OF_CELLS, _OF_TEXT, _OF_NUMBERS = 1, 4, 6  # the classes of matrices
_HEADER = b"MATLAB 5.0 MAT-file, written by twr_blocks".ljust(116) + bytes(8) + b"\x00\x01IM"


def as_mat_file(variables: dict[str, Array]) -> bytes:
    """Return a file of these matrices. One that holds objects must hold text."""
    return _HEADER + b"".join(_variable(name, values) for name, values in variables.items())


def _variable(name: str, values: Array) -> bytes:
    if not values.dtype.hasobject:
        numbers = _element(_DOUBLE, values.astype("<f8").tobytes("F"))
        return _matrix(name, _OF_NUMBERS, values.shape, numbers)
    texts = [text.encode("utf-16-le") for text in values.ravel("F")]
    cells = (_matrix("", _OF_TEXT, (1, len(text) // 2), _element(_UTF16, text)) for text in texts)
    return _matrix(name, _OF_CELLS, values.shape, b"".join(cells))


def _matrix(name: str, kind: int, shape: tuple[int, ...], contents: bytes) -> bytes:
    flags, sizes = struct.pack("<II", kind, 0), struct.pack("<ii", *shape)
    start = _element(_UINT32, flags) + _element(_INT32, sizes) + _element(_INT8, name.encode())
    return _element(_MATRIX, start + contents)


def _element(kind: int, data: bytes) -> bytes:
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)
