# FORWARD
from . import serves, serves_options  # noqa
