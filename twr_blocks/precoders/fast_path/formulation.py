# FORWARD
from . import formulate_every_draw  # noqa
