# FORWARD
from ..precoders.schemes.direct import Direct  # noqa
