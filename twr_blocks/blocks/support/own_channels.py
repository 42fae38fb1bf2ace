"""What a link does about a ``channel`` of a user's own, whose law it does not know."""

import warnings
from typing import Any

import numpy as np

from ...common.arrays import Array
from ...model import given
from ...model.csi import Channels, Correlations
from ...model.path_loss import absurd_snr, median_gain_db
from .. import ops
from ..ops import Tensor

_ORDINARY_GAIN_DB = 20  # up to this channel gain, an absurd SNR is taken as intended
_SMALLEST_BATCH = 8  # with fewer draws, each has too large a part in their mean


def with_further_channels(
    link: Any, h: Tensor, correlations: Correlations, *, may_look: bool
) -> Channels:
    """Return all channels for the uplink ``h``, whose batch stands for its law."""
    model, draws = link._model, h.shape[0] if len(h.shape) > 3 else 1  # noqa: SLF001
    statistics = given.Statistics.of(model, h if len(h.shape) > 3 else h[None])
    count = min((draws or _SMALLEST_BATCH) - 1, given.NEIGHBOURS)

    def look(values: Array) -> list[Array]:
        reason = ""
        if len(values) < _SMALLEST_BATCH or (values == values[0]).all():
            reason = f"a batch without {_SMALLEST_BATCH} different draws"
        elif len(values) >= given.FEWEST_DRAWS:
            reason = given.why_no_further_channels(values, distributed=link.system.distributed)
        if reason:
            raise given.refuse_further_channels(correlations, reason)
        return []

    if correlations.further_draws():
        if draws is not None and draws < _SMALLEST_BATCH:
            look(np.zeros(draws))
        if may_look:
            ops.in_numpy(link, look, [h], [])
    return given.with_further_channels(
        model,
        correlations,
        [h],
        [statistics],
        neighbours=lambda _: [ops.concat([h[k:], h[:k]], 0) for k in range(1, count + 1)],
        white=lambda _: ops.white_noise(link, [ops.shape(h)[0], count]),
    )


def warn_of_path_loss(h: Array, snr: Array) -> bool:
    """Warn if the channels leave an absurd share of these transmit SNRs, and return whether so."""
    gain_db, snr_db = median_gain_db(h), 10 * np.log10(snr)
    warning = absurd_snr(gain_db, snr_db.min(), snr_db.max())
    if not warning or abs(gain_db) <= _ORDINARY_GAIN_DB:
        return False
    warnings.warn(warning, stacklevel=1)
    return True
