"""MATLAB's format v4, which holds nothing but matrices. SciPy reads it."""

import re
import struct

import numpy as np
import scipy.io

from ..containers import members
from ..variable import Role, Variable, in_memory


def recognises(head: bytes) -> bool:
    """Return whether a file starts with a plausible v4 variable, since the format has no mark."""
    for byte_order in "<>" if len(head) > 20 else "":
        kind, _, _, is_complex, name_length = struct.unpack(byte_order + "5I", head[:20])
        if kind < 2000 and is_complex < 2 and re.fullmatch(rb"\w+\0", head[20 : 20 + name_length]):
            return True
    return False


def read(path: str) -> list[Variable]:
    """Return the variables of a MATLAB v4 file."""
    loaded = scipy.io.loadmat(path, appendmat=False)
    names = [name for name, *_ in scipy.io.whosmat(path, appendmat=False)]  # with any repeats
    return members((name, [_variable(loaded[name])]) for name in names)


def _variable(value: object) -> Variable:
    if not isinstance(value, np.ndarray):
        return Variable("sparse, not read", Role.OPAQUE)
    if value.dtype.kind == "U":
        return Variable("text", Role.OTHER)
    return in_memory(value, matlab_shape=True)
