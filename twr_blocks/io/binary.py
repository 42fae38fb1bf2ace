"""The contents of NumPy, MATLAB and HDF5 files, as NumPy, SciPy and h5py read them."""

import os
import struct
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import h5py
import numpy as np
import scipy.io

from ..common import Array
from . import variables
from .variables import Contents, Picks, Variable, grouped, in_memory, picked, stacked

_MASKS_AND_TEXT = ("logical", "char", "string", "datetime", "duration", "function_handle")
_MAT_NUMBERS = (*range(1, 8), 9, 12, 13, 16, 17, 18)  # types of the elements of a MAT file
_MAT_ARRAY, _MAT_COMPRESSED, _MAT_IS_COMPLEX = 14, 15, 0x800


def read_npy(path: str) -> Contents:
    """Return the one array of a .npy file, mapped into memory."""
    array = np.load(path, mmap_mode="r")
    if os.path.getsize(path) > array.offset + array.nbytes:
        raise ValueError("more bytes follow the array; stack several arrays and save them once")
    return grouped([("array", _array(array, partial(picked, array)))])


def read_npz(path: str) -> Contents:
    """Return the arrays of a .npz file."""
    with open(path, "rb") as file, np.load(file) as archive:
        return grouped((name, _npz_member(archive, name)) for name in archive.files)


def _npz_member(archive: np.lib.npyio.NpzFile, name: str) -> Contents:
    try:
        array = archive[name]
    except ValueError as error:  # it is pickled, or damaged
        return {"": f"({error})"}
    if not isinstance(array, np.ndarray):
        raise ValueError("a spreadsheet, PyTorch file or other archive; save it as CSV or .npy")
    return _array(array, partial(picked, array))


def _array(stored: Array | h5py.Dataset, read: Callable[[Picks], Array]) -> Contents:
    """Return an array by its type. A record of a real and an imaginary part is a complex number."""
    kind, fields = stored.dtype.kind, stored.dtype.names or ()
    if kind in "bSUTMm" or not stored.size or h5py.check_string_dtype(stored.dtype):
        return {}
    if kind in "iufc":
        return {"": Variable(stored.shape, kind == "c", read)}
    if len(fields) != 2 or (flags := variables.imaginary_parts(fields)) is None:
        return {"": "(records or objects)"}
    real, imaginary = fields[::-1] if flags[0] else fields

    def read_complex(picks: Picks) -> Array:
        records = read(picks)
        return records[real] + 1j * records[imaginary]

    return {"": Variable(stored.shape, True, read_complex)}


def read_mat(path: str) -> Contents:
    """Return the variables of a MATLAB file of v4 to v7."""
    _check_types(np.memmap(path, mode="r").data)
    with warnings.catch_warnings():
        # SciPy may name each of MATLAB's objects "None".
        warnings.filterwarnings("ignore", "Duplicate variable name")
        warnings.filterwarnings("error", 'Duplicate variable name "(?!None")|Unreadable variable')
        # Text is not needed, and damaged text would crash the conversion to strings.
        loaded = scipy.io.loadmat(path, appendmat=False, chars_as_strings=False)
    is_v4 = "__header__" not in loaded  # for which SciPy is silent about a name that is repeated
    names = [name for name, *_ in scipy.io.whosmat(path, appendmat=False)] if is_v4 else loaded
    return grouped((name, _mat_value(loaded[name])) for name in names if name[:2] != "__")


def _check_types(data: memoryview) -> None:
    """Refuse a MAT file in which an uncompressed array lacks a part, or the part's type is not one
    of numbers. SciPy does not check that, and would crash the process."""
    order = {b"IM": "<", b"MI": ">"}.get(bytes(data[126:128]))  # v4 has no such mark
    place, parts_to_come = 128, 0
    while order and place < len(data):
        kind, size = struct.unpack_from(f"{order}II", data, place)
        if kind > 0xFFFF:  # a small element has its size beside its type, and then its data
            kind, size = kind & 0xFFFF, 0
        if parts_to_come and kind not in _MAT_NUMBERS:
            raise ValueError(f"it is damaged at byte {place}")
        parts_to_come = max(parts_to_come - 1, 0)
        if kind == _MAT_ARRAY and size:  # step over its flags, to its shape, name and numbers
            (flags,), size = struct.unpack_from(f"{order}I", data, place + 16), 16
            if (its_class := flags & 0xFF) in range(4, 16):  # text, sparse (5) or full numbers
                parts_to_come = (5 if its_class == 5 else 3) + bool(flags & _MAT_IS_COMPLEX)
        place += 8 + (size if kind == _MAT_COMPRESSED else size + -size % 8)


def _mat_value(value: object) -> Contents:
    if value is None or isinstance(value, scipy.io.matlab.MatlabFunction):
        return {}
    if not isinstance(value, np.ndarray) or isinstance(value, scipy.io.matlab.MatlabOpaque):
        return {"": "(sparse, or an object)"}
    if value.dtype.names:
        return grouped((name, _mat_value(value[name])) for name in value.dtype.names)
    if value.dtype.kind == "O":
        return stacked([_mat_value(entry) for entry in value.ravel("F")], value.shape)
    is_mask = value.dtype == np.uint8 and value.size > 1 and value.max() == 1  # as SciPy gives it
    return {} if is_mask or value.dtype.kind == "U" else in_memory(value)


def read_hdf5(file: h5py.File) -> Contents:
    """Return the variables of plain HDF5, of MATLAB's v7.3, of Octave's -hdf5 or of QuaDRiGa."""
    if all(name in file for name in ("ChannelDims", "Order", "Version")):
        return grouped([("coeff", in_memory(_quadriga(file)))])
    return _item(file, {})


def _item(item: h5py.HLObject | None, seen: dict[h5py.HLObject, Contents]) -> Contents:
    """Return what a name or a link leads to. An item with several names is one variable."""
    if item is None:
        return {"": "(a broken link)"}
    if item not in seen:
        seen[item] = {}  # for a link back to it
        read = _octave_item if "OCTAVE_NEW_FORMAT" in item.attrs else _matlab_or_plain_item
        seen[item] = read(item, seen)
    return seen[item]


def _matlab_or_plain_item(item: h5py.HLObject, seen: dict[h5py.HLObject, Contents]) -> Contents:
    kind = np.bytes_(item.attrs.get("MATLAB_class", "")).decode()
    if kind in _MASKS_AND_TEXT or item.attrs.get("MATLAB_empty"):
        return {}
    if "MATLAB_sparse" in item.attrs or "MATLAB_object_decode" in item.attrs:
        return {"": "(sparse, or an object)"}
    if isinstance(item, h5py.Group):
        names = [name for name in item if name not in ("#refs#", "#subsystem#")]
        return grouped((name, _item(item.get(name), seen)) for name in names)
    if h5py.check_ref_dtype(item.dtype):  # a cell array, or a field of a struct array
        return stacked([_item(item.file[ref], seen) for ref in item[...].flat], item.shape[::-1])
    return _dataset(item, reverse=bool(kind)) if isinstance(item, h5py.Dataset) else {}


def _octave_item(group: h5py.Group, seen: dict[h5py.HLObject, Contents]) -> Contents:
    kind, value = group["type"][()].decode(), group["value"]
    is_empty = "OCTAVE_EMPTY_MATRIX" in {*group.attrs, *value.attrs}
    if is_empty or any(word in kind for word in ("bool", "string", "function", "range")):
        return {}
    if kind == "cell":
        names = sorted(set(value) - {"dims"}, key=lambda name: int(name[1:]))
        return stacked([_item(value[name], seen) for name in names], value["dims"][()][::-1])
    if kind.endswith("struct"):
        return _item(value, seen)
    return _dataset(value, reverse=True) if isinstance(value, h5py.Dataset) else {"": f"({kind})"}


def _dataset(dataset: h5py.Dataset, *, reverse: bool) -> Contents:
    """Return a dataset. MATLAB and Octave store the axes in reverse."""
    contents = _array(dataset, partial(_read_dataset, dataset))
    if not isinstance(stored := contents.get(""), Variable):
        return contents
    if not reverse:
        return {"": replace(stored, is_prefilled=True)}
    turned = replace(stored, shape=stored.shape[::-1], read=lambda kept: stored.read(kept[::-1]).T)
    return {"": replace(turned, drops_axes=True)}


def _read_dataset(dataset: h5py.Dataset, picks: Picks) -> Array:
    """Read the picks. h5py takes rising indices on one axis, so the longest gets them."""
    index: list[slice | Array] = [slice(None)] * len(picks)
    rest = list(picks)
    if chosen := {axis: indices for axis, indices in enumerate(picks) if indices is not None}:
        longest = max(chosen, key=lambda axis: dataset.shape[axis])
        index[longest], rest[longest] = np.unique(chosen[longest], return_inverse=True)
    array = picked(np.asarray(dataset[tuple(index)]), rest)

    # HDF5 reads a fill value, without a word, where a chunk or a source is missing.
    fill = np.asarray(dataset.fillvalue, array.dtype)
    chunks = np.ceil(np.divide(dataset.shape, dataset.chunks)).prod() if dataset.chunks else 0
    sources = dataset.virtual_sources() if dataset.is_virtual else ()
    files = {source.file_name for source in sources} | {name for name, *_ in dataset.external or ()}
    has_gaps = files or (chunks and dataset.id.get_num_chunks() < chunks) or any(fill.tobytes())
    if has_gaps and (array == fill).any():
        raise ValueError(f"some of {dataset.name} is missing from {', '.join(files) or 'the file'}")
    return array


def _quadriga(file: h5py.File) -> Array:
    """Return the sums of the paths as [rx, tx, snapshots, ...], over the slots in use. ``Order``
    numbers the group of each slot of the layout, in MATLAB's linear order; 0 is an empty slot."""
    order = file["Order"][()].reshape(file["ChannelDims"][()].ravel(), order="F")
    order = order[tuple(slice(indices.max() + 1) for indices in np.nonzero(order))]
    if not order.all():
        raise ValueError(f"QuaDRiGa's layout has the empty slot {np.argwhere(order == 0)[0]}")
    channels = []
    for channel in (file[f"channel_{number}"] for number in order.ravel()):
        count = np.ravel(channel.attrs["NumSnap"])[0]
        snapshots = [channel.get(f"Snap_{k}", channel) for k in range(count)]
        paths = [s["coeff_re"][()].astype(float) + 1j * s["coeff_im"][()] for s in snapshots]
        channels.append(np.stack([coefficients.sum(0).T for coefficients in paths], -1))
    while order.ndim > 1 and order.shape[-1] == 1:
        order = order[..., 0]
    return np.stack(channels, -1).reshape(*channels[0].shape, *order.shape)
