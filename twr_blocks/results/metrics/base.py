# FORWARD
from ..metric import Metric, MetricOptions as Wanted  # noqa
