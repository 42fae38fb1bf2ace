# FORWARD
from .geometry import DROP, SHADOWING  # noqa
