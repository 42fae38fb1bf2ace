# FORWARD
from .channels import FadingChannel  # noqa
