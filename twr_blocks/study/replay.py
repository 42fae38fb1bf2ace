"""Checking whether a user's code still gives the results that a folder holds for it.

The first draws of every stored point are always run again. If the digest of the code has changed,
all of them are: an edit may show in one draw of a million, or in none. So a digest that changes
without cause, as with another Python, costs time and nothing else.
"""

import dis
import functools
import hashlib
import importlib.util
import io
import logging
import math
import os
import random
import sysconfig
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from numbers import Number
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import NamedTuple

import cloudpickle
import numpy as np

from ..precoders.base import Precoder
from ..results import tally as sums
from ..results.tally import FIRST, FIRST_BATCH, FIRST_DRAWS, Tally, draws_of, with_prefix
from .experiment import Experiment
from .schedule import Work, run_batch
from .workers import Pool

_COMPARED = ("sum_rate", "min_sinr", "relay_power", "bit_errors", sums.REPLICA + "ber")
_ROUNDING = 1e-4  #: a relative tolerance; another machine may differ by single precision
_STANDARD_LIBRARY = (sysconfig.get_path("stdlib"), "built-in", "frozen")
_FRAMEWORKS = ("sionna", "keras", "tensorflow", "torch")
_PARTS_OF_NETWORKS = ("_modules", "_parameters", "_buffers", "_layers")
#: By the digest with which a sweep in this process has left some code, the one that it stored.
_before_running: dict[str, str] = {}
OpenPool = Callable[[], AbstractContextManager[Pool]]


class Stored(NamedTuple):
    """One precoder's draws in one case, as a fresh record has taken them over."""

    label: str
    precoder: int
    works: list[Work]  #: the points that have draws of it
    edited: list[str]  #: the names of its code whose digests are not those in the folder


def first_that_differs(everything: list[Stored], open_pool: OpenPool) -> Stored | None:
    """Return the first stored precoder whose code gives other results now, if there is one."""
    for stored in everything:
        begin_alike = all(_begins_alike(work, stored.precoder) for work in stored.works)
        if not begin_alike and not _is_random(stored.works[0], stored.precoder):
            return stored
    if not (edited := [stored for stored in everything if stored.edited]):
        return None
    message = "twr_blocks: %s of %s is not as the folder knows it; running its draws again"
    logging.getLogger("twr_blocks").warning(message, edited[0].edited[0], edited[0].label)
    with open_pool() as pool:
        for stored in edited:
            for work in stored.works:
                tally = work.point.tallies[stored.precoder]
                again = _counted_again(pool, work, stored.precoder, 0, draws_of(tally))
                if not _agree(tally, again, [*_COMPARED, *with_prefix(tally, sums.MEASURE)]):
                    return stored
                tally.update(with_prefix(again, FIRST))
    return None


def _begins_alike(work: Work, precoder: int) -> bool:
    """Return whether the first draws repeat. They run alone first, which is cheaper, and then in
    their whole batch, since a precoder may look at all of it."""
    first = with_prefix(work.point.tallies[precoder], FIRST)
    if FIRST_BATCH not in first:
        return True
    start, stop = map(int, first.pop(FIRST_BATCH))
    stop = min(stop, work.experiment.whole_batch(start).stop)  # batches may have shrunk
    then = {name: values[: stop - start] for name, values in first.items()}
    stops = sorted({min(start + FIRST_DRAWS, stop), stop})
    return any(_agree(then, _counted_again(Pool(), work, precoder, start, n), then) for n in stops)


def _is_random(work: Work, precoder: int) -> bool:
    """Return whether two runs differ, in which case only the digests can show an edit."""
    stop = min(draws_of(work.point.tallies[precoder]), FIRST_DRAWS)
    one, another = (_counted_again(Pool(), work, precoder, 0, stop) for _ in range(2))
    return not _agree(one, another, with_prefix(one, FIRST))


def _counted_again(pool: Pool, work: Work, precoder: int, first: int, stop: int) -> Tally:
    jobs = []
    while first < stop:
        batch = work.batch([precoder], first, stop)
        jobs.append(pool.submit(run_batch, work.experiment, batch))
        first = batch.numbers.stop
    counted = filter(None, (job(math.inf) for job in jobs))
    return functools.reduce(sums.merged, (tallies[0] for tallies, _ in counted))


def _agree(stored: Tally, again: Tally, names: Iterable[str]) -> bool:
    pairs = [(stored[name], again[name]) for name in names if name in stored and name in again]
    return all(
        then.shape == now.shape and np.allclose(then, now, _ROUNDING, 0, equal_nan=True)
        for then, now in pairs
    )


@contextmanager
def code_digests(experiments: list[Experiment]) -> Iterator[list[dict[str, dict[str, str]]]]:
    """Yield by case, label and name the digests of the user's code, all of which must run within
    the context. What it changes in itself meanwhile, as a counter or a cache, is no edit later."""
    cases = [{label: e.users_code(label) for label in e.precoders} for e in experiments]
    values = {id(v): v for case in cases for code in case.values() for v in code.values()}
    now = {key: digest(value) for key, value in values.items()}
    known = {key: _before_running.get(found, found) for key, found in now.items()}

    def digests(code: dict[str, object]) -> dict[str, str]:
        return {name: known[id(value)] for name, value in code.items()}

    try:
        yield [{label: digests(code) for label, code in case.items()} for case in cases]
    finally:
        _before_running.update({digest(value): known[key] for key, value in values.items()})


def digest(value: object) -> str:
    """Return a hash of a user's code, with all that it reads; a new one if that has no pickle."""
    entry, pickled = value.func if isinstance(value, functools.partial) else value, io.BytesIO()
    module = entry.__module__ if isinstance(entry, FunctionType | Precoder) else None
    try:
        _ByValue(pickled, (module or "").partition(".")[0]).dump(value)
    except Exception:
        return uuid.uuid4().hex[:12]
    return hashlib.sha256(pickled.getbuffer()).hexdigest()[:12]


def _is_from_framework(kind: type) -> bool:
    return kind.__module__.partition(".")[0] in _FRAMEWORKS


class _ByValue(cloudpickle.Pickler):
    """A pickler for hashing. A plain one writes only the name of what a module defines, which would
    hide an edit, and it writes ids, addresses and orders that differ between processes."""

    def __init__(self, file: io.BytesIO, package: str) -> None:
        super().__init__(file)
        self.fast = True  # no memo, which would tell equal strings apart
        self._package = package  #: that of the user's entry point, even if it is installed
        self._seen: dict[int, tuple[int, object]] = {}

    def persistent_id(self, value: object) -> object:
        """Return what to write in place of a value, or None to pickle it."""
        if type(value) in (int, float, str, bytes, tuple):
            return None
        if id(value) in self._seen:
            return "seen", self._seen[id(value)][0]
        self._seen[id(value)] = len(self._seen), value
        match value:
            case set() | frozenset():
                return sorted(value, key=repr)
            case random.Random() | np.random.Generator() | np.random.RandomState():
                return "generator"
            case functools.cached_property():
                return [value.func]
            case FunctionType() if self._is_users(value.__module__):
                return list(self._parts_of_function(value))
            case ModuleType() if self._is_users(value.__name__):
                return [pair for pair in vars(value).items() if not pair[0].startswith("__")]
            case type() if self._is_users(value.__module__):
                members = [(n, v) for n, v in vars(value).items() if callable(v) or n[:2] != "__"]
                return value.__bases__, [pair for pair in members if pair[0] != "_abc_impl"]
            case type() | ModuleType() | FunctionType() | MethodType() | functools.partial():
                return None
        if hasattr(value, "__wrapped__") and not self._is_users(type(value).__module__):
            return [value.__wrapped__]  # a cache or a compiler around a function
        if any(map(_is_from_framework, type(value).__mro__)):
            return self._parts_of_layer(value)
        return None

    def _parts_of_function(self, function: FunctionType) -> Iterator[object]:
        """Yield a function's instructions and the values that they read, without line numbers."""
        yield function.__defaults__, function.__kwdefaults__, vars(function), function.__closure__
        codes = [function.__code__]
        for code in codes:
            yield code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
            steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
            for k, step in enumerate(steps):
                operand = step.arg if "FAST" in step.opname else step.argval
                if isinstance(operand, CodeType):
                    codes.append(operand)
                    continue
                yield step.opname, operand
                if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
                    yield function.__globals__.get(step.argval)
                elif step.opname == "IMPORT_NAME":
                    name, members, level = (steps[k - back].argval for back in range(3))
                    if level or self._is_users(name):
                        with suppress(ImportError):  # the function may never get that far
                            yield __import__(name, function.__globals__, None, members, level)
                elif isinstance(operand, str) and {"environ", "getenv"} & set(code.co_names):
                    yield os.environ.get(operand)

    def _parts_of_layer(self, value: object) -> object:
        """Return a tensor's numbers, or a block's or a layer's weights, parts and settings. The
        rest of those is made-up names and caches."""
        if hasattr(type(value), "numpy"):
            return [np.asarray(value.detach().cpu() if hasattr(value, "detach") else value)]
        is_own = not _is_from_framework(type(value))
        settings = {
            name: held
            for name, held in getattr(value, "__dict__", {}).items()
            if isinstance(held, Number | np.ndarray | tuple | FunctionType)
            or hasattr(type(held), "numpy")
            or self._is_users(type(held).__module__)
            or name in _PARTS_OF_NETWORKS
            or (is_own and not name.startswith("_") and name != "name")
        }
        entries = list(value) if isinstance(value, list) else []  # Keras tracks its lists
        entries += value.items() if isinstance(value, dict) else []
        return type(value), settings, entries, list(getattr(value, "weights", ()))

    def _is_users(self, name: str | None) -> bool:
        """Return whether a module is the user's. One without a file, as of a notebook, is."""
        package = (name or "__main__").partition(".")[0]
        try:
            path = getattr(importlib.util.find_spec(package), "origin", None) or ""
        except ValueError:  # it was made at run time
            return True
        is_installed = path.startswith(_STANDARD_LIBRARY) or "-packages" in path
        is_own = package in (self._package, "__main__") or not is_installed
        return is_own and package != "twr_blocks"
