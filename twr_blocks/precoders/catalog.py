"""Precoders and schemes by name, and how a link or a sweep uses one."""

from typing import Any

import numpy as np

from ..common import checks
from ..common.arrays import Array
from ..common.checks import ArgumentError
from ..model.channel_state import ChannelState
from ..model.modulation import Modulation
from ..schemes.base import Scheme, SchemeWithLink
from ..schemes.table import for_sending, scheme_in
from ..system import System
from .design import Design
from .table import Checked, for_link, run


def build(
    given: object,
    system: System,
    modulation: Modulation,
    *,
    metric: str = "ber",
    rate_weights: Array | None = None,
    **options: Any,
) -> Checked | Scheme:
    """Return the precoder or scheme that a user has listed, fitted to its link and checked."""
    if (scheme := scheme_in(given, **options)) is None:
        built = for_link(given, modulation, rate_weights, metric=metric, **options)
        built.check(system)
        return built
    scheme.check(system)
    if metric == "ber":
        return for_sending(scheme, system, modulation, '; use metric="rate" or "outage"')
    if isinstance(scheme, SchemeWithLink) and scheme.modulation is not None:
        expected = f"none for {scheme.name} unless the metric is ber, since rates need no symbols"
        raise ArgumentError("modulation", expected, checks.Described(scheme.modulation.name))
    return scheme.for_metric(metric, modulation)


def design_for(built: Checked, system: System, hops: ChannelState, no: float | Array) -> Design:
    """Return the design for checked channels with one batch axis."""
    err_var, age_var = hops.err_var, None
    if err_var is not None:
        shared = err_var * (1 if hops.at_receivers is None else hops.at_receivers)
        aged = err_var - shared
        age_var = aged if aged.any() or hops.age_weights is not None else None
        if hops.err_weights is not None:
            of_users = shared[:, None] * hops.err_weights + aged[:, None]
            err_var = np.broadcast_to(of_users[:, None, :, None], hops.up.shape)
    h_down = None if hops.down is hops.up else hops.down
    errors = {"err_var": err_var, "age_var": age_var, "age_weights": hops.age_weights}
    return run(built, system, hops.up, no, h_down=h_down, **errors)
