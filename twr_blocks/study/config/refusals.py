"""The settings of a ``Plan`` that do not go together."""

import math
from typing import Any

from ...common.checks import ArgumentError
from ...model.distortion import uplink_evm
from ...options import LINK_OPTIONS
from ...results.metrics import BER, OUTAGE

#: The most channel entries in importance sampling. The largest replica then takes about 5 GB.
_MAX_SAMPLED_ENTRIES = 2048
#: The link's options that importance sampling knows, and those that a sweep without bits takes.
_SAMPLED = {"num_symbols", "num_bits_per_symbol", "modulation", "pilot_power", "estimate"}
_SAMPLED |= {"downlink_correlation", "csi_correlation"}
_TAKEN_WITHOUT_BITS = {"num_symbols", "num_bits_per_symbol", "modulation"}
ALSO_RATES = "which reports rates too, and outage with a threshold"


def refuse_what_has_no_effect(plan: Any, changed: dict[str, Any], user_ant: Any) -> None:
    """Refuse unused settings. ``changed`` has the link options that are not at default."""
    for_bits = {
        "link": plan.link and plan.link.function,
        "ebno_db": plan.levels_db if plan.axis == "ebno_db" else None,
        **{name: value for name, value in changed.items() if LINK_OPTIONS[name].needs_bits},
    }
    for name, value in for_bits.items():
        if value is not None and not plan.metric.sends_bits and name not in _TAKEN_WITHOUT_BITS:
            raise ArgumentError(name, f"none unless the metric is ber, {ALSO_RATES}", value)
    for name, value in (changed | {"user_ant": user_ant}).items():
        if value is not None and plan.link is not None:
            raise ArgumentError(name, "none beside a link, which sets its own", value)


def check_importance_sampling(plan: Any, changed: dict[str, Any]) -> None:
    channels = 1 + len(plan.correlations.further_draws())
    if plan.metric not in (BER, OUTAGE):
        reason = "unless the metric is ber or outage, since no rare draws decide a mean rate"
    elif plan.link is not None:
        reason = "with a link, whose channels the sampler cannot choose, nor compute its BER"
    elif unknown := changed.keys() - _SAMPLED:
        reason = f"with {min(unknown)}, which the sampler does not model"
    elif plan.is_estimated and any(uplink_evm(plan.system)):
        reason = "with pilot_power beside an EVM, as the sampler does not model distorted pilots"
    elif channels * math.prod(plan.system.channel_shape) > _MAX_SAMPLED_ENTRIES:
        reason = f"where M U N exceeds {_MAX_SAMPLED_ENTRIES} over all channels, for its memory"
    else:
        return
    raise ArgumentError("sampling", f"plain {reason}", plan.sampling)
