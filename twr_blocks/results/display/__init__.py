# FORWARD
from .. import printing as findings, printing as tables  # noqa
