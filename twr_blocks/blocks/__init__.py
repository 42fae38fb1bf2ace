"""Sionna blocks, on the common ``base``.

``link`` wires its ``parts``, with the channels from ``link_channels``, the ``senders`` of its bits
and its ``coding``. ``layout`` checks and rearranges axes, and ``reports`` tells a sweep what the
blocks of a user's model have done. Only ``ops`` names TensorFlow or PyTorch.
"""

from . import ops  # noqa: F401  (first, since it has to be the one that imports Sionna)
