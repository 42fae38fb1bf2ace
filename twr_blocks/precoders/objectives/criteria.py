# FORWARD
from ..criteria import MaxSumRate, MinSumMSE

SumRate, SumMSE = MaxSumRate()._formula, MinSumMSE()._formula  # noqa
