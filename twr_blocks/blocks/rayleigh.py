# FORWARD
from .channels import RayleighChannel  # noqa
