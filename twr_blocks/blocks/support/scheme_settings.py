"""Setting up a reference scheme for channels that are tensors."""

import math
from typing import Any

import numpy as np

from ...common.arrays import Array
from ...model.channel_state import ChannelState
from ...schemes.base import SchemeWithLink
from .. import ops
from ..ops import Tensor


def settings_of(block: Any, scheme: SchemeWithLink, hops: list[Tensor], no: Tensor) -> list[Tensor]:
    """Return a scheme's settings for the uplink and any downlink, with their leading axes."""
    system, shapes = block.system, scheme.shapes_of_settings(block.system)

    def design(no: Array, *hops: Array) -> list[Array]:
        leading = hops[0].shape[:-3]
        if not math.prod(leading):
            return [np.zeros((*leading, *shape), complex) for shape in shapes]
        flat = ChannelState.of(*(h.reshape(-1, *h.shape[-3:]).astype(complex) for h in hops))
        each_no = np.broadcast_to(no, leading).astype(float).ravel()
        outcome = scheme(system, flat, each_no, np.ones(len(system.streams)))
        return [part.reshape(*leading, *part.shape[1:]) for part in outcome.settings]

    leading = tuple(hops[0].shape[:-3])
    return ops.in_numpy(block, design, [no, *hops], [(*leading, *shape) for shape in shapes])
