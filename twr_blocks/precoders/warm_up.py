"""Tiny designs that need every kernel, so that all are compiled ahead of their use."""

import numpy as np

from ..model.channel_state import ChannelState
from ..solvers.balancing.closing import decide
from ..system import System
from .formulation.links import dominant_links
from .formulation.relay import formulate
from .gradients.differentiable import Differentiable
from .table import precoder

_DESIGNS = (
    *("max-min-sinr", "max-min-sinr:method=dinkelbach", "max-min-sinr:power_control=true"),
    *("min-power", "max-sum-rate:method=brb", "max-sum-rate:power_control=true"),
    *("min-sum-mse", "min-ber", "min-ber:modulation=bpsk"),
)


def compile_all() -> None:
    """Compile every kernel, or load it if the cache has it."""
    system, h = System(1, 1), np.ones((1, 1, 2, 1), complex)
    for name in _DESIGNS:
        precoder(name)(system, h, 0.01)
    precoder("max-sum-rate")(system, h, 1e-14)  # a very strong user
    Differentiable(precoder("min-ber"), system).design(h, 0.01)
    # No relaxation of one pair is loose, so no design above branches on the phases.
    problem = formulate(system, dominant_links(system, ChannelState.of(h))[1]).problem
    decide(problem, np.ones(2), np.ones((1, 1), complex), level=1.0, max_boxes=1)
