# FORWARD
from ..growth import take_over, undone_if_dependent  # noqa
