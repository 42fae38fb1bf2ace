# FORWARD
from .branching import MOST_RATIOS as MOST_RATIOS
from .branching import close_gaps as close_gaps
from .branching import decide as decide
