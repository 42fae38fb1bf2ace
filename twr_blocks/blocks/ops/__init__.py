"""The tensor operations of the blocks, on the framework that the installed Sionna uses.

``on_torch`` and ``on_tensorflow`` define the same names, and the first documents them. Nothing
else in the library names either framework. Whatever both spell alike (arithmetic, ``@``, slices,
``.shape``) is not here.
"""

import math
from typing import TYPE_CHECKING, Any

import sionna

Tensor = Any
TORCH = int(sionna.__version__.split(".")[0]) >= 2

if TYPE_CHECKING or TORCH:
    from .on_torch import *  # noqa: F403
    from .on_torch import conj, real, to_numpy, total
else:
    from .on_tensorflow import *  # noqa: F403
    from .on_tensorflow import conj, real, to_numpy, total


def energy(tensor: Tensor) -> Tensor:
    """Squared norm along the last axis."""
    return total(real(tensor * conj(tensor)), -1)


def all_finite(tensor: Tensor) -> bool:
    """Whether no entry is NaN or infinite; only while :func:`has_values`."""
    return math.isfinite(abs(complex(to_numpy(total(tensor * 0)))))
