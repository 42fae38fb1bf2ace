# FORWARD
from ..reports import Designed, Estimated, designing, note_call, send  # noqa
