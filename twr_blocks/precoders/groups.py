# FORWARD
from .calling import shared_designs  # noqa
