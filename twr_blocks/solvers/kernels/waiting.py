# FORWARD
from .compiler import clock as clock
