# FORWARD
from ..precoders.schemes.base import Scheme, SchemeWithLink  # noqa
from ..precoders.schemes.base import SchemeDesign as Outcome  # noqa
