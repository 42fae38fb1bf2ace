"""Sionna blocks, one in each file. ``link`` wires the others, ``link_csi`` has its channels, and
``support`` holds the helpers. Only ``ops`` names TensorFlow or PyTorch."""

from . import ops  # noqa: F401  (first, since it has to be the one that imports Sionna)
