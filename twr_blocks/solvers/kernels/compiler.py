"""The decorators that compile kernels with Numba."""

from collections.abc import Callable
from typing import Any, NoReturn, TypeVar, cast

import numba
import numpy as np
from numba.core.ccallback import CFunc
from numba.core.sigutils import normalize_signature

from .cache import cache_for
from .linking import PartCompiler, UnitCompiler, share
from .waiting import announce, watched

Function = TypeVar("Function", bound=Callable[..., Any])

# No fast math. LLVM picks between the vector and the scalar version of a loop by the addresses
# of its arrays, so any freedom to reorder arithmetic would make results differ from run to run.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": False}
_NOT_FOR_PYTHON = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": True}

#: A cast for a constant that a kernel passes on. Numba would otherwise compile the callee once
#: more, for that very value.
whole = cast(Callable[[int], int], np.intp)
_IS_SWITCHED_OFF = bool(numba.config.DISABLE_JIT)


def _refuse(*args: Any, **kwargs: Any) -> NoReturn:
    """Raise an error in place of any entry point while Numba is off. The kernels are partly written
    in LLVM's own instructions, so Python cannot run them."""
    raise ValueError(
        "NUMBA_DISABLE_JIT: expected it unset or 0, since the solvers of the optimising precoders "
        "run only compiled; got it set, as some coverage tools do. The baselines run without them"
    )


def kernel(function: Function, **options: Any) -> Function:
    """Compile a function that only other compiled functions call."""
    options = _OPTIONS | _NOT_FOR_PYTHON | options
    return cast(Function, numba.njit(pipeline_class=PartCompiler, **options)(function))


def shared(function: Function, **options: Any) -> Function:
    """Compile a large kernel that several entry points need, only once, and cache it on disk."""
    if _IS_SWITCHED_OFF:
        return cast(Function, _refuse)
    options = _OPTIONS | _NOT_FOR_PYTHON | options
    compiled = numba.njit(pipeline_class=UnitCompiler, **options)(function)
    compiled._cache = cache_for(function)
    share(compiled)
    return cast(Function, compiled)


def leaf(function: Function, **options: Any) -> Function:
    """Compile a kernel that makes no array, and so needs none of Numba's reference counting."""
    return kernel(function, _nrt=False, **options)


def shared_leaf(function: Function) -> Function:
    """Compile a :func:`shared` kernel that makes no array, without reference counting."""
    return shared(function, _nrt=False)


def reduction(function: Function) -> Function:
    """Compile a kernel that may add in any order. It must not write to an array."""
    return leaf(function, fastmath={"reassoc", "contract"})


def entry(function: Function) -> Function:
    """Compile a function that Python calls: cached on disk, and run without the GIL."""
    if _IS_SWITCHED_OFF:
        return cast(Function, _refuse)
    options = _OPTIONS | {"nogil": True, "no_cfunc_wrapper": True}
    compiled = numba.njit(pipeline_class=UnitCompiler, **options)(function)
    compiled._cache = cache_for(function)
    compiled.compile = watched(compiled.compile)
    return cast(Function, compiled)


def announced(what: str) -> Callable[[Function], Function]:
    """Return a decorator like :func:`entry` that also tells the user of a long compilation."""

    def decorate(function: Function) -> Function:
        if _IS_SWITCHED_OFF:
            return entry(function)
        compiled: Any = entry(function)
        from_source = compiled._compiler.compile

        def compile_aloud(*args: Any) -> Any:
            announce(what)
            return from_source(*args)

        compiled._compiler.compile = compile_aloud
        return cast(Function, compiled)

    return decorate


def callback(function: Callable[..., Any], signature: Any) -> Any:
    """Compile a function that kernels call through its address, and cache it on disk."""
    if _IS_SWITCHED_OFF:
        _refuse()
    types = normalize_signature(signature)
    compiled: Any = CFunc(function, types, {}, dict(_OPTIONS), pipeline_class=UnitCompiler)
    compiled._cache = cache_for(function)
    watched(compiled.compile)()
    return compiled
