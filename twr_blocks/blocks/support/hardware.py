"""The base of the blocks that send over a hop, and so add the distortion of its hardware."""

from typing import Any

from ...common import checks
from ...common.checks import ArgumentError
from ...model.distortion import Distortion
from .. import ops
from ..ops import Tensor
from .base import SystemBlock

_FEWEST_SAMPLES = 32  # with so many, measuring the power moves a BER by under 1%


class HopBlock(SystemBlock):
    """A block whose output may be distorted, as ``model.distortion`` says."""

    def _as_measured(self, samples: Tensor, remedy: str) -> Tensor:
        """Return samples [..., T] as the gains of T sources that have the same mean powers."""
        if (samples.shape[-1] or _FEWEST_SAMPLES) < _FEWEST_SAMPLES:
            expected = (
                f"{remedy} beside an EVM, or at least {_FEWEST_SAMPLES} samples on which to "
                "measure the distortion's power"
            )
            raise ArgumentError(type(self).__name__, expected, checks.shape_of(samples))
        count = ops.total(ops.ones_like(ops.real(samples[..., :1, :])), -1)
        return ops.scaled(samples, count[..., None] ** -0.5)

    def _distortion(self, hop: Distortion, sent: Tensor, white: Any, clean: Tensor) -> Tensor:
        """Return the distortion for the samples ``clean`` [..., R, T], from the ``white`` noise
        that the block was given, or from a fresh draw."""
        sources = self._m + self._users * self._n
        if white is not None:
            return hop.received(
                sent, self._input("distortion", white, sources, clean.shape[-1] or "T")
            )
        *leading, _, length = ops.shape(clean)
        return hop.received(sent, ops.white_noise(self, [*leading, sources, length]))
