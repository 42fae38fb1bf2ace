# FORWARD
from .warning import NOTHING_TO_BE_ROBUST_TO, warn  # noqa
from .warning import collected as held_back  # noqa
