# FORWARD
from .estimation import Pilots  # noqa
