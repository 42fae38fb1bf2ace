"""Sionna blocks and optimal precoders for multi-pair two-way relaying.

Designing precoders needs NumPy only. The blocks import Sionna when they are first used.
Only the names in ``__all__`` are public; CONTRIBUTING.md has a map of the rest.
"""

import importlib
import random
from typing import TYPE_CHECKING, Any

from .common import ArgumentError
from .model.fading import FadingLaw, Geometry, Nakagami, Rayleigh, Rician
from .precoders.balancing import MaxMinSINR, MinPower
from .precoders.baselines.nulling import (
    InterferenceAlignment,
    ProBaSeMO,
    ZeroForcing,
    ZFDistributed,
    ZFNetworkCoding,
)
from .precoders.baselines.searching import AntennaSelection, RateProfile
from .precoders.baselines.simple import MMSE, MaximumRatio, ScaledIdentity
from .precoders.catalog import precoder
from .precoders.criteria import MaxSumRate, MaxUtility, MinBER, MinSER, MinSumMSE
from .precoders.custom import scale_to_limit, stream_channels
from .precoders.design import Design
from .system import System
from .version import __version__ as __version__

if TYPE_CHECKING:
    from .blocks.df_receiver import DFReceiver
    from .blocks.df_relay import DFRelay
    from .blocks.downlink import Downlink
    from .blocks.estimator import ChannelEstimator
    from .blocks.fading_channel import FadingChannel
    from .blocks.layout import from_ofdm_channel, from_partner
    from .blocks.link import TwoWayRelayLink
    from .blocks.meter import BERMeter
    from .blocks.optimizer import PrecoderOptimizer
    from .blocks.rayleigh import RayleighChannel
    from .blocks.receiver import UserReceiver
    from .blocks.relay import AFRelay
    from .blocks.scaler import RelayPowerScaler
    from .blocks.sinr import UserSINR
    from .blocks.transmitter import UserTransmitter
    from .blocks.uplink import Uplink
    from .io.loading import load_channels
    from .results.results import Results, load_results
    from .study.sweep import compare

_ON_FIRST_USE = {
    "AFRelay": "blocks.relay",
    "BERMeter": "blocks.meter",
    "ChannelEstimator": "blocks.estimator",
    "DFReceiver": "blocks.df_receiver",
    "DFRelay": "blocks.df_relay",
    "Downlink": "blocks.downlink",
    "FadingChannel": "blocks.fading_channel",
    "PrecoderOptimizer": "blocks.optimizer",
    "RayleighChannel": "blocks.rayleigh",
    "RelayPowerScaler": "blocks.scaler",
    "TwoWayRelayLink": "blocks.link",
    "Uplink": "blocks.uplink",
    "UserReceiver": "blocks.receiver",
    "UserSINR": "blocks.sinr",
    "UserTransmitter": "blocks.transmitter",
    "from_ofdm_channel": "blocks.layout",
    "from_partner": "blocks.layout",
    "Results": "results.results",
    "compare": "study.sweep",
    "load_channels": "io.loading",
    "load_results": "results.results",
}

__all__ = [
    "MMSE", "AFRelay", "AntennaSelection", "ArgumentError", "BERMeter", "ChannelEstimator",
    "DFReceiver", "DFRelay", "Design", "Downlink",
    "FadingChannel", "FadingLaw", "Geometry", "InterferenceAlignment", "MaxMinSINR", "MaxSumRate",
    "MaxUtility", "MaximumRatio",
    "MinBER", "MinPower", "MinSER", "MinSumMSE", "Nakagami", "PrecoderOptimizer",
    "ProBaSeMO", "RateProfile", "Rayleigh", "RayleighChannel", "RelayPowerScaler", "Results",
    "Rician", "ScaledIdentity", "System", "TwoWayRelayLink", "Uplink", "UserReceiver", "UserSINR",
    "UserTransmitter", "ZFDistributed", "ZFNetworkCoding", "ZeroForcing", "compare",
    "from_ofdm_channel", "from_partner", "load_channels", "load_results", "precoder",
    "scale_to_limit", "stream_channels",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    if name not in _ON_FIRST_USE:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    state = random.getstate()  # some libraries draw from it on import, after a user's seed
    value = getattr(importlib.import_module(f".{_ON_FIRST_USE[name]}", __name__), name)
    random.setstate(state)
    globals()[name] = value
    return value


def __dir__() -> list[str]:
    return __all__
