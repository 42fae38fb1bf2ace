# FORWARD
from .hops import Uplink  # noqa
