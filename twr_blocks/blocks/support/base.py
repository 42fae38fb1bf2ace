# FORWARD
from ..base import CheckedBlock, SystemBlock  # noqa
