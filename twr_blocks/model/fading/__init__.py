"""The channel models. Each maps independent CN(0, 1) numbers to channels.

Seeds, outdated CSI, a non-reciprocal channel and importance sampling all act on those numbers, so
every model has them. A channel has one number ``z`` for each entry. A draw may have *lasting*
numbers too, which both hops share and which do not age: for the users' positions, the shadowing
and the line of sight.

direct                     the same model between the users
source                     a model on one system, ready to turn numbers into channels
small_scale, large_scale   its two factors: the fading; path loss and shadowing
geometry, laws             the parameters, as users give them
correlation, powers        correlation matrices; any distribution of the power
trial                      trial draws, which check a user's law and find its moments
table                      a function in a form that tensors can evaluate
"""

from .geometry import Geometry
from .laws import FadingLaw, Nakagami, Rayleigh, Rician
from .source import ChannelModel, ChannelSource

__all__ = [
    "ChannelModel", "ChannelSource", "FadingLaw", "Geometry", "Nakagami", "Rayleigh", "Rician",
]  # fmt: skip
