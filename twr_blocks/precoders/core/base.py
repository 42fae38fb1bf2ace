# FORWARD
from ..base import Precoder  # noqa
