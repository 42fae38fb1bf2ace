# FORWARD
from .comparisons import checked_target, crossing as _crossing  # noqa
