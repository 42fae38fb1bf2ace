"""The link without a relay."""

from typing import Any

from sionna.phy.mapping import Constellation, Mapper

from ...common.arrays import Array
from ...model.fading.direct import DirectChannels
from ...model.modulation import Modulation
from ...model.reception import receive_among
from .. import ops
from ..ops import Tensor
from ..support.demapping import demapped, demapper_for
from ..support.noise import Noise


class DirectWiring:
    """Its setting holds the channels, the beams and who sends at once, in units of the noise."""

    def __init__(self, link: Any, modulation: Modulation, demapping: str) -> None:
        like, self._link, self._width = ops.settings(link), link, modulation.bits
        self._mapper = Mapper(constellation=Constellation(**modulation.in_sionna, **like), **like)
        self._demapper = demapper_for(link, modulation, demapping)

    def __call__(
        self, bits: Tensor, hops: list[Tensor], no: Tensor, settings: list[Tensor], noise: Noise
    ) -> Tensor:
        (gains,), model, s = settings, self._link._model, self._mapper(bits)  # noqa: SLF001
        *leading, _, length = ops.shape(s)
        white = noise.at_users
        if white is None:
            white = ops.white_noise(self._link, [*leading, model.users, model.n, length])
        y = gains @ s[..., None, :, :] + model.noise_roots @ model.of_receivers(white, axis=-3)
        taps, variance = model.unbiased(receive_among(model, gains, model.wanted))
        return demapped(self._demapper, self._width, ops.total(taps[..., None] * y, -2), variance)


def direct_channels(link: Any, source: DirectChannels, draws: Any, correlation: float) -> Tensor:
    """Draw the channels [draws, U N, U, N] between the users, from Sionna's generator."""
    numbers = [ops.white_noise(link, [draws, *shape]) for shape in source.shapes.values()]

    def channels(*arrays: Array) -> list[Array]:
        by_name = {name: z.astype(complex) for name, z in zip(source.shapes, arrays, strict=True)}
        return [source.channels(by_name, correlation)]

    _, users, n = link.system.channel_shape
    return ops.in_numpy(link, channels, numbers, [(numbers[0].shape[0], users * n, users, n)])[0]
