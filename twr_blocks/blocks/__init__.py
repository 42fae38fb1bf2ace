"""Sionna blocks, one a file.

``link`` wires the others, with ``coding`` for a channel code. They stand on ``base``, which
checks ``inputs``, and on the formulas of ``signal_model``. ``reports`` and
``given_channels`` connect a user's model to a sweep. Only ``ops`` names TensorFlow or PyTorch.
It may import ``precoders`` and the modules at the package's root.
"""

from . import ops  # noqa: F401  (first, since it has to be the one that imports Sionna)
