"""HDF5 files: plain ones, MATLAB's v7.3, and Octave's -hdf5. The last two reverse the axes."""

import itertools
from dataclasses import replace
from typing import Any

import h5py
import numpy as np

from ...common.arrays import Array
from ..containers import collection, members, struct_array
from ..variable import Picks, Role, Variable
from . import quadriga
from .hdf5_gaps import filler_of, missing_source
from .records import as_numbers, describe

_MATLAB_TEXT = ("char", "string", "datetime", "duration", "function_handle")
_ORDER = "axes as h5py shows them; reverse them if MATLAB's h5write wrote it"


def read(file: Any, *, by_matlab: bool) -> list[Variable]:
    """Return the variables of an open HDF5 file. Soft and external links are followed."""
    variables = _Walk(by_matlab).group(file)
    if not quadriga.recognises(file):
        return variables
    as_stored = [_second_name(replace(variable, is_entry=True)) for variable in variables]
    return [*members([("coeff", [quadriga.read(file)])]), *as_stored]


class _Walk:
    def __init__(self, by_matlab: bool) -> None:
        self.by_matlab = by_matlab
        self.open_groups: list[Any] = []  #: the groups from the root to the present one
        self.seen: dict[Any, list[Variable]] = {}

    def group(self, group: Any) -> list[Variable]:
        self.open_groups.append(group)
        names = [name for name in group if name not in ("#refs#", "#subsystem#")]
        found = members((name, self._member(group, name)) for name in names)
        self.open_groups.pop()
        return found

    def _member(self, group: Any, name: str) -> list[Variable]:
        try:
            item = group[name]
        except (KeyError, OSError, RuntimeError):
            link = group.get(name, getlink=True)
            if isinstance(link, h5py.HardLink):
                raise
            target = f"{getattr(link, 'filename', '')} {link.path}".strip()
            return [Variable(f"broken link to {target}", Role.OPAQUE)]
        if item in self.open_groups:
            return [Variable("link to a group above it", Role.OTHER)]
        if item in self.seen:  # a second name is no rival of the first
            return [_second_name(variable) for variable in self.seen[item] if not variable.is_entry]
        self.seen[item] = self._item(item)
        return self.seen[item]

    def _item(self, item: Any) -> list[Variable]:
        if "MATLAB_class" in item.attrs:
            return self._matlab(item, _text(item.attrs["MATLAB_class"]))
        if isinstance(item, h5py.Dataset):
            return [_dataset(item, reverse=self.by_matlab)]
        if not isinstance(item, h5py.Group):
            return [Variable("data type", Role.OTHER)]
        if "OCTAVE_NEW_FORMAT" in item.attrs:
            return self._octave(item)
        return self.group(item) or [Variable("empty group", Role.OTHER)]

    def _matlab(self, item: Any, kind: str) -> list[Variable]:
        if kind in _MATLAB_TEXT or kind == "logical":
            return [Variable("text" if kind == "char" else kind, Role.OTHER)]
        if item.attrs.get("MATLAB_empty"):
            return [Variable("empty", Role.OTHER)]
        if "MATLAB_sparse" in item.attrs:
            return [Variable("sparse, not read", Role.OPAQUE)]
        if "MATLAB_object_decode" in item.attrs:
            return [Variable(f"{kind} object, not read", Role.OPAQUE)]
        if kind == "cell":
            return collection(self._referenced(item), item.shape[::-1], is_cell=True)
        if isinstance(item, h5py.Dataset):
            return [_dataset(item, reverse=True)]
        # In a struct array each field is a list of references, without a class of its own.
        if len(item) and not any("MATLAB_class" in field.attrs for field in item.values()):
            fields = {name: self._referenced(field) for name, field in item.items()}
            return struct_array(fields, next(iter(item.values())).shape[::-1])
        return self.group(item) or [Variable("empty struct", Role.OTHER)]

    def _referenced(self, references: Any) -> list[list[Variable]]:
        return [self._item(references.file[entry]) for entry in references[...].ravel()]

    def _octave(self, group: Any) -> list[Variable]:
        kind, value = _text(group["type"][()]), group["value"]
        if _is_empty_in_octave(group):
            return [Variable("empty", Role.OTHER)]
        if kind == "cell":
            return collection(self._octave_entries(value), value["dims"][()][::-1], is_cell=True)
        if kind == "struct":
            if not len(value) or any(map(_is_empty_in_octave, value.values())):
                return [Variable("empty struct array", Role.OTHER)]
            fields = {name: self._octave_entries(field["value"]) for name, field in value.items()}
            return struct_array(fields, next(iter(value.values()))["value/dims"][()][::-1])
        if kind == "scalar struct":
            return self.group(value) or [Variable("empty struct", Role.OTHER)]
        if any(word in kind for word in ("bool", "string", "function", "range")):
            return [Variable("logical" if "bool" in kind else kind, Role.OTHER)]
        if not isinstance(value, h5py.Dataset):
            return [Variable(f"{kind}, not read", Role.OPAQUE)]
        as_stored = _second_name(
            replace(_dataset(value, reverse=False), name="/value", is_entry=True)
        )
        return [_dataset(value, reverse=True), as_stored]

    def _octave_entries(self, cell: Any) -> list[list[Variable]]:
        names = sorted((name for name in cell if name != "dims"), key=lambda name: int(name[1:]))
        return [self._octave(cell[name]) for name in names]


def _is_empty_in_octave(group: Any) -> bool:
    return any("OCTAVE_EMPTY_MATRIX" in item.attrs for item in (group, group["value"]))


def _second_name(variable: Variable) -> Variable:
    return replace(variable, role=Role.ON_REQUEST if variable.read else Role.OTHER)


def _text(value: Any) -> str:
    return value.decode() if isinstance(value, bytes) else str(value)


def _dataset(dataset: Any, *, reverse: bool) -> Variable:
    kind, role = describe(dataset.dtype)
    if h5py.check_string_dtype(dataset.dtype):
        kind, role = "text", Role.OTHER
    if missing := missing_source(dataset):
        kind, role = f"{'virtual, ' * dataset.is_virtual}without its source {missing}", Role.OPAQUE
    shape = dataset.shape and (dataset.shape[::-1] if reverse else dataset.shape)
    if role is not Role.ARRAY or shape is None:
        return Variable(kind, role, shape)

    def read(picks: Picks) -> Array:
        return _read(dataset, picks[::-1]).T if reverse else _read(dataset, picks)

    kind += f", {_ORDER}" * (len(shape) > 1 and not reverse)
    return Variable(kind, role, shape, read, matlab_shape=reverse, filler=filler_of(dataset))


def _read(dataset: Any, picks: Picks) -> Array:
    """Read the picks. h5py takes an index list on one axis only, so the others go by runs."""
    runs = [_runs(indices) for indices in picks]
    if runs and len(most := max(runs, key=len)) > 1:
        axis = [axis_runs is most for axis_runs in runs].index(True)
        runs[axis] = [(picks[axis], slice(None))]
    shape = [n if kept is None else len(kept) for n, kept in zip(dataset.shape, picks, strict=True)]
    array = np.empty(shape, dataset.dtype)
    for block in itertools.product(*runs):
        source, target = tuple(run[0] for run in block), tuple(run[1] for run in block)
        array[target] = dataset[source]
    return as_numbers(array)


def _runs(indices: Array | None) -> list[tuple[Any, slice]]:
    """Return where each run of neighbouring indices is in the file, and where in the result."""
    if indices is None:
        return [(slice(None), slice(None))]
    edges = [0, *(np.flatnonzero(np.diff(indices) > 1) + 1), len(indices)]
    return [
        (slice(indices[start], indices[stop - 1] + 1), slice(start, stop))
        for start, stop in itertools.pairwise(edges)
    ]
