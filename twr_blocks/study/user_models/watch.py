# FORWARD
from ..config.user_link import Watch  # noqa
