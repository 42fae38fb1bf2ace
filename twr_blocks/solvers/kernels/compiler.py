"""How the kernels are compiled."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.ccallback import CFunc
from numba.core.compiler import Compiler
from numba.core.sigutils import normalize_signature

from .cache import cache_for
from .waiting import announce, watched

Function = TypeVar("Function", bound=Callable[..., Any])

# No fast math. LLVM picks between the vector and the scalar version of a loop by the addresses
# of its arrays, so any freedom to reorder arithmetic would make results differ from run to run.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": False}

#: Wraps a constant that a kernel passes on. Numba would otherwise compile the callee once more,
#: for that very value.
whole = cast(Callable[[int], int], np.intp)
_TESTED_NUMBA = (0, 68)


def _optimize_definitions(library: Any, module: Any) -> None:
    """Numba would set up its passes for each declaration too, and those are many."""
    module.data_layout = library.codegen._data_layout
    for function in module.functions:
        if not function.is_declaration:
            passes, builder = library.codegen._function_pass_manager()
            passes.run(function, builder)


class _LinkOnly(Compiler):
    """Leaves optimisation and machine code to the entry point that a kernel is linked into.

    Numba would repeat both at every level of calls, which triples the time to compile. This
    reaches into Numba, so releases newer than the tested one take the ordinary, slower way.
    """

    def __init__(self, typer: Any, target: Any, library: Any, *args: Any) -> None:
        library = target.codegen().create_library("kernel")
        library._optimize_functions = functools.partial(_optimize_definitions, library)
        library._optimize_final_module = lambda: None
        library._finalize_final_module = lambda: setattr(library, "_finalized", True)
        # Numba files each kernel under a built-in function, which need only be unique.
        target = target.subtarget(get_executable=lambda *_: object().__sizeof__)
        super().__init__(typer, target, library, *args)


def kernel(function: Function, **options: Any) -> Function:
    """Compile a function that only other compiled functions call."""
    pipeline = _LinkOnly if numba.version_info.short <= _TESTED_NUMBA else Compiler
    options = (
        _OPTIONS | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": True} | options
    )
    return cast(Function, numba.njit(pipeline_class=pipeline, **options)(function))


def leaf(function: Function, **options: Any) -> Function:
    """A kernel that makes no array, and so needs none of Numba's reference counting."""
    return kernel(function, _nrt=False, **options)


def reduction(function: Function) -> Function:
    """A kernel that may add in any order. It must not write to an array."""
    return leaf(function, fastmath={"reassoc", "contract"})


def entry(function: Function) -> Function:
    """Compile a function that Python calls: cached on disk, and run without the GIL."""
    compiled = numba.njit(nogil=True, no_cfunc_wrapper=True, **_OPTIONS)(function)
    compiled._cache = cache_for(function)
    compiled.compile = watched(compiled.compile)
    return cast(Function, compiled)


def announced(what: str) -> Callable[[Function], Function]:
    """As :func:`entry`, for one that takes long enough to compile that the user must be told."""

    def decorate(function: Function) -> Function:
        compiled: Any = entry(function)
        from_source = compiled._compiler.compile

        def compile_aloud(*args: Any) -> Any:
            announce(what)
            return from_source(*args)

        compiled._compiler.compile = compile_aloud
        return cast(Function, compiled)

    return decorate


def callback(function: Callable[..., Any], signature: Any) -> Any:
    """Compile a function that kernels call through its address; cached on disk too."""
    compiled: Any = CFunc(function, normalize_signature(signature), {}, dict(_OPTIONS))
    compiled._cache = cache_for(function)
    watched(compiled.compile)()
    return compiled
