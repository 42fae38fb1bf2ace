"""The constellations: their points and labels, and their error rates.

choosing      the constellation that a user's arguments name
square_qam    Sionna's QAM, whose two axes are decided apart
any_points    every other constellation
boundaries    the chance that noise carries a symbol across decision boundaries
base          what all constellations offer
"""

from .any_points import AnyPoints
from .base import Modulation
from .choosing import as_arguments, modulation_of
from .square_qam import SquareQAM

__all__ = ["AnyPoints", "Modulation", "SquareQAM", "as_arguments", "modulation_of"]
