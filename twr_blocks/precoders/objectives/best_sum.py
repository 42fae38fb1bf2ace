# FORWARD
from ..best_sum import favours_of as _favours  # noqa
