"""Fitting a reference scheme to a sweep, or refusing it."""

from typing import Any

from ...common import checks
from ...common.checks import ArgumentError
from ...results.metrics import OUTAGE
from ...schemes.base import Scheme, SchemeWithLink
from ...schemes.table import check_knows_channels, for_sending


def fitted(scheme: Scheme, plan: Any) -> Scheme:
    """Return the scheme with its open options set for this ``Plan``."""
    system, options = plan.system, plan.link_options
    scheme.check(system)
    check_knows_channels(
        scheme, pilot_power=options["pilot_power"], csi_correlation=options["csi_correlation"]
    )
    if plan.wanted.threshold is not None and (reason := scheme.why_no_outage(system)):
        name = next(name for name, value in plan.thresholds.items() if value is not None)
        raise ArgumentError(name, f"none beside {scheme.name}, {reason}", plan.thresholds[name])
    if plan.sampling == "importance":
        of_bits = "whose BER is only counted" * (plan.metric is not OUTAGE)
        if reason := of_bits or scheme.why_not_sampled(system):
            raise ArgumentError("sampling", f"plain beside {scheme.name}, {reason}", plan.sampling)
    if plan.metric.sends_bits:
        return for_sending(scheme, system, plan.modulation, '; use metric="rate" or "outage"')
    if isinstance(scheme, SchemeWithLink) and scheme.modulation is not None:
        expected = f"none for {scheme.name} unless the metric is ber, since rates need no symbols"
        raise ArgumentError("modulation", expected, checks.Described(scheme.modulation.name))
    return scheme.for_metric(plan.metric_name, plan.modulation)
