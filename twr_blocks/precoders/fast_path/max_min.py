# FORWARD
from . import _evaluate_all  # noqa
