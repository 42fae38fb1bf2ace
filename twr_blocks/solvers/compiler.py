"""How the kernels are compiled and cached."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.compiler import Compiler

Function = TypeVar("Function", bound=Callable[..., Any])

# No fast math. LLVM picks between the vector and the scalar version of a loop by the addresses
# of its arrays, so any freedom to reorder arithmetic would make results differ from run to run.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": False}
_SOURCES = hashlib.sha256(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
).hexdigest()[:10]

#: Wraps a constant that a kernel passes on. Numba would otherwise compile the callee once more,
#: for that very value.
whole = cast(Callable[[int], int], np.intp)
_TESTED_NUMBA = (0, 68)


class _LinkOnly(Compiler):
    """Leaves optimisation and machine code to the entry point that a kernel is linked into.

    Numba would repeat both at every level of calls, which triples the time to compile. This
    reaches into Numba, so releases newer than the tested one take the ordinary, slower way.
    """

    def __init__(self, typer: Any, target: Any, library: Any, *args: Any) -> None:
        library = target.codegen().create_library("kernel")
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
    return cast(Function, _cached(function, numba.njit, nogil=True, no_cfunc_wrapper=True))


def callback(function: Callable[..., Any], signature: Any) -> Any:
    """Compile a function that kernels call through its address."""
    return _cached(function, numba.cfunc, signature)


def _cached(function: Callable[..., Any], compiler: Any, *args: Any, **options: Any) -> Any:
    # Numba checks only the function's own file for changes. The digest in the name of the
    # cache file makes a change to any kernel that it calls count too.
    function.__qualname__ += f"_{_SOURCES}"
    try:
        return compiler(*args, cache=True, **options, **_OPTIONS)(function)
    except RuntimeError:  # no folder is writable: compile once per process
        return compiler(*args, **options, **_OPTIONS)(function)
