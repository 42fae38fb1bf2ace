# FORWARD
from .criteria import MaxSumRate, MaxUtility, MinBER, MinSER, MinSumMSE  # noqa
