# FORWARD
from ..user_model import seeded  # noqa
