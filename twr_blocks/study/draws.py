"""The random numbers of a sweep.

They depend on the seed and the draw's number alone, so every precoder, SNR and worker meets the
same ones. Sionna's generators are neither used nor changed.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..arrays import Array

BLOCK = 16  #: draws that share one generator
#: A stream's place here seeds it, so new ones go at the end.
_STREAMS = ("channel", "bits", "relay noise", "user noise", "pilot noise", "probe")


class Draws(NamedTuple):
    """Some consecutive draws of a sweep."""

    seed: int
    numbers: range

    def gaussian(self, stream: str, *shape: int) -> Array:
        """[draws, *shape] of CN(0, 1)."""
        pairs = self._sample(stream, lambda rng: rng.standard_normal((BLOCK, *shape, 2)))
        return pairs.view(complex)[..., 0] * np.sqrt(0.5)

    def bits(self, *shape: int) -> Array:
        """[draws, *shape] of True and False."""
        return self._sample("bits", lambda rng: rng.random((BLOCK, *shape)) < 0.5)

    def _sample(self, stream: str, one_block: Callable[[np.random.Generator], Array]) -> Array:
        blocks = range(self.numbers.start // BLOCK, -(-self.numbers.stop // BLOCK))
        keys = ([self.seed, _STREAMS.index(stream), block] for block in blocks)
        values = np.concatenate([one_block(np.random.default_rng(key)) for key in keys])
        return values[self.numbers.start % BLOCK :][: len(self.numbers)]
