# FORWARD
from .joint_point import SignalNoise as SignalNoise
