# FORWARD
from .custom import scale_to_limit, stream_channels  # noqa
