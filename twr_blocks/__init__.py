"""Sionna blocks and optimal precoders for multi-pair two-way relaying.

Designing precoders needs NumPy only. The blocks import Sionna when they are first used.
"""

import importlib
from typing import TYPE_CHECKING, Any

from .precoders.balancing import MaxMinSINR, MinPower
from .precoders.design import Design
from .precoders.mmse import MMSE
from .precoders.nulling import (
    InterferenceAlignment,
    ProBaSeMO,
    ZeroForcing,
    ZFDistributed,
    ZFNetworkCoding,
)
from .precoders.rate_profile import RateProfile
from .precoders.simple import AntennaSelection, ScaledIdentity
from .precoders.table import precoder
from .precoders.utilities import MaxSumRate, MaxUtility, MinBER, MinSER, MinSumMSE
from .system import System
