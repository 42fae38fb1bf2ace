# FORWARD
from ..metric import BER, BLER, BY_NAME, METRICS, OUTAGE, SUM_RATE, all_metrics  # noqa
