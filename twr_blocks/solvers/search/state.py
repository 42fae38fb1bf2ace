# FORWARD
from .projection import Accuracy as Accuracy
