# FORWARD
from .criteria import favours_of  # noqa
