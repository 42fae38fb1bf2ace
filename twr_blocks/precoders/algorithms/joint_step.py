# FORWARD
from ..beam_steps import joint_step  # noqa
