# FORWARD
from ..beam_steps import formulate_beams  # noqa
