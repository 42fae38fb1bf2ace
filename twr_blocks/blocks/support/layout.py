# FORWARD
from ..layout import from_ofdm_channel, from_partner  # noqa
