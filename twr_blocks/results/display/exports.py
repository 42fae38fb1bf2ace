# FORWARD
from ..labels import as_word  # noqa
