"""The channel models. Each maps independent CN(0, 1) numbers to channels.

Seeds, outdated CSI, a non-reciprocal channel and importance sampling all act on those numbers, so
every model has them. A channel has one number ``z`` for each entry. A draw may have *static*
numbers too, which both hops share and which do not age: for the users' positions, the shadowing
and the line of sight. A ``static_counts`` says by name how many of them each user needs.

direct        the same model between the users
source        a model on one system, ready to turn numbers into channels
geometry      positions, path loss and shadowing
small_scale   the fading of unit mean power
laws          its parameters, as users give them
"""

from .geometry import Geometry
from .laws import FadingLaw, Rayleigh
from .source import ChannelModel, ChannelSource

__all__ = ["ChannelModel", "ChannelSource", "FadingLaw", "Geometry", "Rayleigh"]
