# FORWARD
from ..user_model import model_tally  # noqa
