"""The physics of the link, each fact said once. The formulas that take an ``xp`` or a
``SignalModel`` serve NumPy arrays and the blocks' tensors alike.

routing                        who sends to whom, and what each user cancels
signal_model, reception        what a design does to the signals; the SINRs and the combiners
disturbances, channel_errors   the terms that disturb a stream; those of imperfect CSI
distortion                     the EVM of the hardware at both ends of a hop
fading                         the channel models
given, link_budget             channels of an unknown law; the SNR that each hop receives
channel_state, csi             both hops' channels; how they relate to what the nodes know
estimation                     the pilots, and least-squares and LMMSE estimates
soft_decisions                 what their errors add behind a combiner, for the LLRs
relay, limits                  the relay's structure and its slots; how far it is from its limits
modulation, any_points         the constellation, its LLRs and its error rates
derived                        the powers and noise covariances of a ``System``
"""

# ruff: noqa: F401
from .channel_state import (
    ChannelState,
    check_has_direct,
    check_hops,
    is_for_each_entry,
    user_variances,
)
from .csi import CSI, Channels, Correlations, Posterior, at_own_power
from .distortion import downlink_evm, uplink_evm
from .disturbances import impairments_of
from .estimation import Moments, Pilots, Prior
from .fading.geometry import Geometry
from .fading.laws import FadingLaw, Rayleigh
from .fading.source import ChannelModel, ChannelSource
from .given import ChannelSample
from .modulation import Modulation, as_arguments, modulation_of
from .reception import FirstSlot, Reception, receive
from .relay import TWO_SLOTS, Slots, relay_of
from .routing import (
    equal_powers,
    is_sent,
    leaking_shares,
    mean_user_power,
    routing_of,
    sender_powers,
)
from .signal_model import SignalModel, Signals, arrivals, model_of, noise_amplitude, relayed
