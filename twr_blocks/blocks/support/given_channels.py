# FORWARD
from ..link_channels import GivenChannels  # noqa
