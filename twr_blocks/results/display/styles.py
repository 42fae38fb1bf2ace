# FORWARD
from ..plots import STYLES  # noqa
