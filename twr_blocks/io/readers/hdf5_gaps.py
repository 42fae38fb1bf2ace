"""The data that an HDF5 dataset lacks. HDF5 reads a fill value in its place, without a word."""

import math
import os
from typing import Any

import h5py
import numpy as np

from .records import as_numbers

_MOST_NESTED = 8  # the deepest nesting of virtual datasets; more is taken as a cycle


def missing_source(dataset: Any, depth: int = 0) -> str | None:
    """Return the name of a file or dataset behind this one that is absent or too short."""
    if dataset.external:
        return _missing_raw_file(dataset)
    for source in dataset.virtual_sources() if dataset.is_virtual else ():
        if "%b" in source.file_name + source.dset_name:  # a series, which ends at its first gap
            continue
        if (path := _found(dataset, source.file_name)) is None:
            return source.file_name
        name = f"{os.path.basename(path)} {source.dset_name}"
        try:
            with h5py.File(path, "r") as file:
                held = file[source.dset_name]
                if depth == _MOST_NESTED or _is_short(held, source):
                    return f"{name} in full"
                if missing := missing_source(held, depth + 1):
                    return missing
        except (OSError, KeyError, AttributeError):
            return name
    return None


def filler_of(dataset: Any) -> complex | None:
    """Return the fill value, if some of the dataset may never have been written."""
    if dataset.is_virtual:
        spaces = [source.vspace for source in dataset.virtual_sources()]
        has_gaps = sum(map(_selected, spaces)) < dataset.size
    elif dataset.chunks:
        sizes = zip(dataset.shape, dataset.chunks, strict=True)
        has_gaps = dataset.id.get_num_chunks() < math.prod(-(-n // chunk) for n, chunk in sizes)
    else:
        has_gaps = not dataset.external and not dataset.id.get_storage_size()
    return as_numbers(np.asarray(dataset.fillvalue)).item() if has_gaps else None


def _found(dataset: Any, name: str) -> str | None:
    """Look for a source where HDF5 does, in the same order."""
    if name == ".":
        return str(dataset.file.filename)
    folder = os.path.dirname(os.path.abspath(dataset.file.filename))
    prefixes = os.environ.get("HDF5_VDS_PREFIX", "").replace("${ORIGIN}", folder).split(os.pathsep)
    relative = os.path.basename(name) if os.path.isabs(name) else name
    places = [os.path.join(prefix, relative) for prefix in (*filter(None, prefixes), folder, "")]
    return next(filter(os.path.isfile, [name] * os.path.isabs(name) + places), None)


def _selected(space: Any) -> int:
    try:
        return int(space.get_select_npoints())
    except (RuntimeError, ValueError, OSError):  # the selection has no end
        return 0


def _is_short(held: Any, source: Any) -> bool:
    """Return whether a dataset has fewer numbers than a virtual one takes from it."""
    if source.src_space.get_select_type() == h5py.h5s.SEL_ALL or not _selected(source.src_space):
        return bool(held.size < _selected(source.vspace))
    last = source.src_space.get_select_bounds()[1]
    return len(last) != held.ndim or bool(np.any(np.greater_equal(last, held.shape)))


def _missing_raw_file(dataset: Any) -> str | None:
    if "HDF5_EXTFILE_PREFIX" in os.environ:
        return None
    left = dataset.size * dataset.dtype.itemsize
    for name, offset, size in dataset.external:
        needed = min(left, size)
        if needed and (not os.path.isfile(name) or os.path.getsize(name) < offset + needed):
            return f"{name} in full"
        left -= needed
    return None
