# FORWARD
from .searching import RateProfile  # noqa
