# FORWARD
from .simple import MaximumRatio  # noqa
