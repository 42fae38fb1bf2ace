"""The random numbers of a sweep. They depend on the seed and the draw's number alone, so every
precoder, SNR and worker meets the same ones. Sionna's generators are neither used nor changed."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..common import Array
from ..model.fading import direct
from ..model.fading.geometry import DROP, SHADOWING
from ..model.fading.small_scale import LINE_OF_SIGHT

BLOCK = 16  #: the draws that share one generator; a batch holds whole blocks
#: A stream's place here seeds it, so new ones go at the end.
_STREAMS = (
    "channel",
    "bits",
    "relay noise",
    "user noise",
    "pilot noise",
    "probe",
    "sampler",
    "extra channels",
    "extra pilot noise",
    LINE_OF_SIGHT,
    DROP,
    SHADOWING,
    "uplink distortion",
    "downlink distortion",
    "noise in the receivers",
    "pilot distortion",
    direct.FADING,
    direct.SIGHT,
    direct.SHADOWING,
    "patterns",
    direct.EARLIER,
    "extra direct channels",
    "direct pilot noise",
    "direct noise",
)


class Draws(NamedTuple):
    """Some consecutive draws of a sweep."""

    seed: int
    numbers: range

    def each_of(self, channels: int) -> "Draws":
        """Return one consecutively numbered draw per channel, where each draw holds so many."""
        return Draws(self.seed, range(self.numbers.start * channels, self.numbers.stop * channels))

    def part(self, rows: slice) -> "Draws":
        return Draws(self.seed, self.numbers[rows])

    def gaussian(self, stream: str, *shape: int) -> Array:
        """Return CN(0, 1) numbers [draws, *shape]."""
        parts = self._sample(stream, np.random.Generator.standard_normal, (*shape, 2))
        parts *= np.sqrt(0.5)
        return parts.view(complex)[..., 0]

    def bits(self, *shape: int) -> Array:
        """Return random Booleans [draws, *shape]."""
        return self.uniform("bits", *shape) < 0.5

    def uniform(self, stream: str, *shape: int) -> Array:
        """Return numbers [draws, *shape] that are uniform in [0, 1)."""
        return self._sample(stream, np.random.Generator.random, shape)

    def generator(self, stream: str) -> np.random.Generator:
        """Return one generator for all these draws, which must never be run in parts."""
        return np.random.default_rng([self.seed, _STREAMS.index(stream), self.numbers.start])

    def _sample(self, stream: str, fill: Callable[..., Array], shape: tuple[int, ...]) -> Array:
        blocks = range(self.numbers.start // BLOCK, -(-self.numbers.stop // BLOCK))
        values = np.empty((len(blocks), BLOCK, *shape))
        # NumPy would take longer to split a list of numbers into these words than to draw a block.
        words = [*_words(self.seed), _STREAMS.index(stream)]
        for block, out in zip(blocks, values, strict=True):
            fill(np.random.default_rng(np.array(words + _words(block), np.uint32)), out=out)
        return values.reshape(-1, *shape)[self.numbers.start % BLOCK :][: len(self.numbers)]


def _words(number: int) -> list[int]:
    return [number >> shift & 0xFFFFFFFF for shift in range(0, number.bit_length() or 1, 32)]
