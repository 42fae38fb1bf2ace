# FORWARD
from ..exports import FIGURE_FORMATS as FORMATS  # noqa
