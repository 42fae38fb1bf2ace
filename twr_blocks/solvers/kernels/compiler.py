"""The decorators that compile kernels with Numba, and the wait for them: saying what it is for, and
keeping it out of measured times."""

import functools
import gc
import logging
import time
from collections.abc import Callable, Mapping
from typing import Any, NoReturn, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core.ccallback import CFunc
from numba.core.compiler_lock import global_compiler_lock
from numba.core.sigutils import normalize_signature
from numba.core.typing import Signature
from numba.extending import intrinsic

from .cache import cache_for
from .linking import PartCompiler, UnitCompiler, share

Function = TypeVar("Function", bound=Callable[..., Any])

# No fast math. LLVM picks between the vector and the scalar version of a loop by the addresses
# of its arrays, so any freedom to reorder arithmetic would make results differ from run to run.
_OPTIONS = {"error_model": "numpy", "fastmath": False}
_NOT_FOR_PYTHON = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": True}

#: A cast for a constant that a kernel passes on. Numba would otherwise compile the callee once
#: more, for that very value.
whole = cast(Callable[[int], int], np.intp)
_IS_SWITCHED_OFF = bool(numba.config.DISABLE_JIT)
_ANNOUNCEMENT = "twr_blocks: compiling %s; this is done once, and may take half a minute"
#: The seconds of all waits that have ended, and the start of the present one.
_waits: tuple[float, float | None] = (0.0, None)


def kernel(function: Function, **options: object) -> Function:
    """Compile a function that only other compiled functions call."""
    return numba.njit(function, pipeline_class=PartCompiler, **_OPTIONS | _NOT_FOR_PYTHON | options)


def leaf(function: Function, **options: object) -> Function:
    """Compile a kernel that makes no array, and so needs none of Numba's reference counting."""
    return kernel(function, _nrt=False, **options)


def reduction(function: Function) -> Function:
    """Compile a kernel that may add in any order. It must not write to an array."""
    return leaf(function, fastmath={"reassoc", "contract"})


def shared(function: Function, **options: object) -> Function:
    """Compile a large kernel that several entry points need, only once, and cache it on disk."""
    if _IS_SWITCHED_OFF:
        return function
    compiled = _unit(function, _NOT_FOR_PYTHON | options)
    share(compiled)
    return compiled


def shared_leaf(function: Function) -> Function:
    """Compile a :func:`shared` kernel that makes no array, without reference counting."""
    return shared(function, _nrt=False)


def entry(function: Function, what: str = "") -> Function:
    """Compile a function that Python calls: cached on disk, and run without the GIL."""
    if _IS_SWITCHED_OFF:
        return cast(Function, _refuse)
    compiled = _unit(function, {"nogil": True, "no_cfunc_wrapper": True})
    compiled.compile, from_source = _off_the_clock(compiled.compile), compiled._compiler.compile

    def compile_aloud(*args: object) -> object:
        logging.getLogger("twr_blocks").warning(_ANNOUNCEMENT, what)
        return from_source(*args)

    if what:
        compiled._compiler.compile = compile_aloud
    return compiled


def announced(what: str) -> Callable[[Function], Function]:
    """Return a decorator like :func:`entry` that logs what takes so long to compile."""
    return functools.partial(entry, what=what)


def callback(function: Callable[..., float], signature: Signature | str) -> CFunc:
    """Compile a function that kernels call through its address, and cache it on disk."""
    if _IS_SWITCHED_OFF:
        _refuse()
    types = normalize_signature(signature)
    compiled: Any = CFunc(function, types, {}, dict(_OPTIONS), pipeline_class=UnitCompiler)
    compiled._cache = cache_for(function)
    _off_the_clock(compiled.compile)()
    return compiled


def in_llvm(signature: Signature) -> Callable[[Callable[..., ir.Value]], Callable[..., Any]]:
    """Return a decorator for a kernel that is written in LLVM's instructions. The function gets a
    builder before its arguments, which callers leave out."""

    def decorate(emit: Callable[..., ir.Value]) -> Callable[..., Any]:
        @functools.wraps(emit)
        def typed(*types: object) -> tuple[Signature, Callable[..., ir.Value]]:
            return signature, lambda context, builder, _, args: emit(builder, *args)

        return intrinsic(typed)

    return decorate


def _unit(function: Callable[..., object], options: Mapping[str, object]) -> Any:
    compiled = numba.njit(function, pipeline_class=UnitCompiler, **_OPTIONS, **options)
    compiled._cache = cache_for(function)
    return compiled


def _refuse(*args: object, **kwargs: object) -> NoReturn:
    """Stand in for any entry point while Numba is off, since Python cannot run LLVM's code."""
    raise ValueError(
        "NUMBA_DISABLE_JIT: expected it unset or 0, since the solvers of the optimising precoders "
        "run only compiled; got it set, as some coverage tools do. The baselines run without them"
    )


def clock() -> float:
    """Return seconds on a clock that stands still while any thread compiles or loads a kernel."""
    waited, since = _waits
    return (time.perf_counter() if since is None else since) - waited


def _off_the_clock(compile_or_load: Callable[..., object]) -> Callable[..., object]:
    """Make a call pause :func:`clock`, and garbage collection, which costs a tenth of its time."""

    def wait_for(*args: object) -> object:
        global _waits
        with global_compiler_lock:
            waited, started, was_collecting = _waits[0], time.perf_counter(), gc.isenabled()
            _waits = waited, started
            gc.disable()
            try:
                return compile_or_load(*args)
            finally:
                _waits = waited + time.perf_counter() - started, None
                if was_collecting:
                    gc.enable()

    return wait_for
