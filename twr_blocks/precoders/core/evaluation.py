# FORWARD
from ..objective import evaluate  # noqa
