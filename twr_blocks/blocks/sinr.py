# FORWARD
from .receiver import UserSINR  # noqa
