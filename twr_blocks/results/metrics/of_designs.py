# FORWARD
from ..metric import Metric as OfDesigns  # noqa
