# FORWARD
from .catalog import compile_all  # noqa
