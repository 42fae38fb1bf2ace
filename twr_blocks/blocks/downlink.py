# FORWARD
from .hops import Downlink  # noqa
