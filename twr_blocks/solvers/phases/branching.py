# FORWARD
from ..balancing.branching import Goal as Goal
