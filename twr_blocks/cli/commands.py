# FORWARD
from . import twr as twr
