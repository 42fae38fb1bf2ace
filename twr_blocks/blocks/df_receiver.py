# FORWARD
from .decode_forward import DFReceiver  # noqa
