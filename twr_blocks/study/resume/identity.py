# FORWARD
from ..identity import empty_record  # noqa
from ..replay import code_digests  # noqa
