# FORWARD
from ..precoders.schemes.four_slot import directions  # noqa
