# FORWARD
from .simple import MMSE  # noqa
