# FORWARD
from .decode_forward import DFRelay  # noqa
