"""The tensor operations of the blocks, on the framework that the installed Sionna uses.

``on_torch`` and ``on_tensorflow`` define the same names. The first documents them, but for those
that do nothing there. Nothing wraps what both spell alike: arithmetic, ``@``, slices, ``.shape``.
"""

import os
import shutil
import sys
from typing import TYPE_CHECKING

import sionna

TORCH = int(sionna.__version__.split(".")[0]) >= 2

if TYPE_CHECKING or TORCH:
    from .on_torch import *  # noqa: F403
    from .on_torch import Tensor, after_fork, config, conj, real, settings, total
else:
    # TensorFlow reads these as it loads, also in a worker. Without NVIDIA's driver, it would log
    # the lack of one as an error. Its failures are still raised.
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "1" if shutil.which("nvidia-smi") else "3")
    if "tensorflow" not in sys.modules:  # oneDNN announces itself at any level; no block needs it
        os.environ.setdefault("TF_ENABLE_ONEDNN_OPTS", "0")
    from .on_tensorflow import *  # noqa: F403
    from .on_tensorflow import Tensor, after_fork, config, conj, real, settings, total

if sys.platform != "win32":
    os.register_at_fork(after_in_child=after_fork)


def energy(tensor: Tensor) -> Tensor:
    """Return the squared norm along the last axis."""
    return total(real(tensor * conj(tensor)), -1)


def global_settings() -> dict[str, str]:
    """Return the fields of Sionna's ``config`` that a worker needs to build the same model."""
    return settings(config)
