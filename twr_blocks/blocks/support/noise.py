"""The noise that a sweep feeds to a link, so that every precoder and scheme meets the same."""

from typing import NamedTuple

from ..ops import Tensor


class Noise(NamedTuple):
    """The white noise that the blocks take in place of fresh draws; None where they draw it."""

    at_relay: Tensor = None
    at_users: Tensor = None
    uplink_distortion: Tensor = None
    downlink_distortion: Tensor = None
    in_receivers: Tensor = None


FRESH = Noise()
