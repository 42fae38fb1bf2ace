"""From combined symbols to LLRs, for every receiver."""

from typing import Any

from sionna.phy.mapping import Constellation, Demapper

from ...common import checks
from ...model.modulation import Modulation, SquareQAM
from .. import ops
from ..ops import Tensor


def demapper_for(block: Any, modulation: Modulation, method: str) -> Any:
    """Return Sionna's demapper; or None for square QAM's max-log LLRs, which have a quicker way."""
    method, like = checks.choice("demapping_method", method, ("app", "maxlog")), ops.settings(block)
    if method == "maxlog" and isinstance(modulation, SquareQAM):
        return None
    return Demapper(method, constellation=Constellation(**modulation.in_sionna, **like), **like)


def demapped(demapper: Any, width: int, estimates: Tensor, variance: Tensor) -> Tensor:
    """Return the LLRs [..., T * width] of unbiased ``estimates`` [..., T] with errors of this
    ``variance`` [...]."""
    if demapper is None:
        return SquareQAM(width).max_log_llr(estimates, variance[..., None], ops)
    if estimates.shape[-1] is not None:
        return demapper(estimates, variance[..., None])
    # Sionna's demapper needs to know its last axis, so give it one symbol at a time.
    llr = demapper(estimates[..., None], variance[..., None, None])
    *leading, symbols = ops.shape(estimates)
    return ops.reshape(llr, [*leading, symbols * width])
