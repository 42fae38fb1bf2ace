# FORWARD
from ..precoders.schemes.decode_forward import MOST_JOINT_BITS, DecodeAndForward  # noqa
from ..precoders.schemes.decode_forward import exchanges_detected_together  # noqa
