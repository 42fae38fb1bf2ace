# FORWARD
from .streams import Stream  # noqa
