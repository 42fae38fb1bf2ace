# FORWARD
from .relay import RelayPowerScaler  # noqa
