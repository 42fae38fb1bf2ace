"""The tensor operations of the blocks, on the framework that the installed Sionna uses.

``on_torch`` and ``on_tensorflow`` define the same names, and the first documents them. So do
``models_on_torch`` and ``models_on_tensorflow``, for running a user's model in a sweep. No other
module names either framework or wraps what both spell alike: arithmetic, ``@``, slices, ``.shape``.
"""

import cmath
from typing import TYPE_CHECKING, Any

import sionna

Tensor = Any
TORCH = int(sionna.__version__.split(".")[0]) >= 2

if TYPE_CHECKING or TORCH:
    from .models_on_torch import *  # noqa: F403
    from .on_torch import *  # noqa: F403
    from .on_torch import conj, real, to_numpy, total
else:
    from .models_on_tensorflow import *  # noqa: F403
    from .on_tensorflow import *  # noqa: F403
    from .on_tensorflow import conj, real, to_numpy, total


def energy(tensor: Tensor) -> Tensor:
    """Return the squared norm along the last axis."""
    return total(real(tensor * conj(tensor)), -1)


def has_finite_sum(tensor: Tensor) -> bool:
    """Return whether all entries and their sum are finite. Call only while :func:`has_values`."""
    return cmath.isfinite(complex(to_numpy(total(tensor))))
