"""The tensor operations of the blocks, on the framework that the installed Sionna uses.

``on_torch`` and ``on_tensorflow`` define the same names, and the first documents them. Nothing
wraps what both spell alike: arithmetic, ``@``, slices and ``.shape``.
"""

import os
import shutil
import sys
from typing import TYPE_CHECKING

import sionna

TORCH = int(sionna.__version__.split(".")[0]) >= 2


def _quieten_tensorflow() -> None:
    """Keep TensorFlow's start-up notices out of this process and its workers. It reads these
    variables as it loads, and a value that the user has set stays."""
    # Without NVIDIA's driver, it logs the lack of one as an error. Its failures are still raised.
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "1" if shutil.which("nvidia-smi") else "3")
    if "tensorflow" not in sys.modules:  # oneDNN announces itself at any level; no block needs it
        os.environ.setdefault("TF_ENABLE_ONEDNN_OPTS", "0")


if TYPE_CHECKING or TORCH:
    from .on_torch import *  # noqa: F403
    from .on_torch import Tensor, conj, real, total
    from .streams import torch_streams as framework_streams
else:
    _quieten_tensorflow()
    from .on_tensorflow import *  # noqa: F403
    from .on_tensorflow import Tensor, conj, real, total
    from .streams import tensorflow_streams as framework_streams  # noqa: F401


def energy(tensor: Tensor) -> Tensor:
    """Return the squared norm along the last axis."""
    return total(real(tensor * conj(tensor)), -1)
