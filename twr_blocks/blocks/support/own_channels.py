"""What a link does about a ``channel`` of a user's own, whose law it does not know."""

import warnings
from typing import Any

import numpy as np

from ...common import doubts
from ...common.arrays import Array
from ...model.csi import Channels, Correlations
from ...model.path_loss import absurd_snr, doubt_about_further_channels, median_gain_db, path_gains
from .. import ops
from ..ops import Tensor

_ORDINARY_GAIN_DB = 20  # up to this channel gain, an absurd SNR is taken as intended


def with_further_channels(
    link: Any, h: Tensor, correlations: Correlations, *, may_look: bool
) -> Channels:
    """Return the uplink ``h`` with further channels: white Rayleigh fading with its path gains."""
    has_draws, power = len(h.shape) > 3, ops.energy(ops.stop_gradient(h)[..., None])
    amplitudes, excess = path_gains(
        power if has_draws else power[None], link.system.distributed, ops
    )

    def look(values: Array, its_excess: Array) -> list[Array]:
        if doubt := doubt_about_further_channels(
            values if values.ndim > 3 else values[None], its_excess
        ):
            doubts.warn(doubt, once_for=link)
        return []

    if may_look:
        ops.in_numpy(link, look, [h, excess], [])
    amplitudes = ops.convert(link, amplitudes if has_draws else amplitudes[0], complex_valued=True)
    return correlations.beside_given(
        [h], lambda _: ops.white_noise(link, ops.shape(h)), [amplitudes]
    )


def warn_of_path_loss(h: Array, snr: Array) -> bool:
    """Warn if the channels leave an absurd share of these transmit SNRs, and return whether so."""
    gain_db, snr_db = median_gain_db(h), 10 * np.log10(snr)
    warning = absurd_snr(gain_db, snr_db.min(), snr_db.max())
    if not warning or abs(gain_db) <= _ORDINARY_GAIN_DB:
        return False
    warnings.warn(warning, stacklevel=1)
    return True
