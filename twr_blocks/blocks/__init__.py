"""Sionna blocks, one a file. ``link`` wires the others.

Their helpers are in ``support``. Only ``ops`` names TensorFlow or PyTorch.
"""

from . import ops  # noqa: F401  (first, since it has to be the one that imports Sionna)
