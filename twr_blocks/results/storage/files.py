# FORWARD
from ..folder import write_whole  # noqa
