"""The HDF5 files of QuaDRiGa and quadriga-lib.

Such a file has a layout of up to four axes, whose meaning its author chooses. ``Order`` numbers
the group that holds each slot's channel, in MATLAB's linear order; 0 is an empty slot. A channel
has snapshots, and each has the coefficients [paths, tx, rx] in two parts.
"""

from typing import Any

import numpy as np

from ...common.arrays import Array
from ..variable import Role, Variable, picked

_KIND = "QuaDRiGa's paths summed, as rx, tx, snapshot, and the axes of its layout"


def recognises(file: Any) -> bool:
    """Return whether an open HDF5 file is one of QuaDRiGa's."""
    return all(name in file for name in ("ChannelDims", "Order", "Version"))


def read(file: Any) -> Variable:
    """Return the narrowband channels at the centre frequency, over the layout's part in use."""
    order = file["Order"][()].reshape(file["ChannelDims"][()].ravel(), order="F")
    if not order.any():
        return Variable("QuaDRiGa's layout, without channels", Role.OTHER)
    order = order[tuple(slice(indices.max() + 1) for indices in np.nonzero(order))]
    if not order.all():
        slot = np.argwhere(order == 0)[0].tolist()
        return Variable(f"QuaDRiGa's layout, with the empty slot {slot}", Role.OPAQUE)
    channels = [_narrowband(file[f"channel_{number}"]) for number in order.ravel()]
    shapes = {None if h is None else h.shape for h in channels}
    if None in shapes or len(shapes) > 1:
        return Variable("QuaDRiGa's channels, of unequal sizes or without paths", Role.OPAQUE)
    array = np.moveaxis(np.array(channels), 0, -1)
    shape = [*array.shape[:3], *order.shape]
    while len(shape) > 4 and shape[-1] == 1:
        shape.pop()
    array = array.reshape(shape)
    return Variable(
        _KIND, Role.ARRAY, array.shape, lambda picks: picked(array, picks), matlab_shape=True
    )


def _narrowband(channel: Any) -> Array | None:
    """Return the sum of the paths [rx, tx, snapshots], or None if a snapshot has no paths."""
    count = int(np.ravel(channel.attrs["NumSnap"])[0])
    snapshots = [channel.get(f"Snap_{k}", channel) for k in range(count)]
    if not snapshots or any("coeff_re" not in snapshot for snapshot in snapshots):
        return None
    paths = (s["coeff_re"][()].astype(float) + 1j * s["coeff_im"][()] for s in snapshots)
    return np.stack([coefficients.sum(0).T for coefficients in paths], -1)
