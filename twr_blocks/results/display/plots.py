# FORWARD
from ..plots import KINDS  # noqa
