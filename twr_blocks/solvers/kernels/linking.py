"""The linking of kernels, which turns each into machine code as few times as possible.

Numba would link, optimise and generate code anew at every level of calls, which takes four times
as long. Here an ordinary kernel is only typed and lowered. A *unit*, which is an entry point or a
shared kernel, takes in the ordinary kernels below it, and calls other units where they lie.

This reaches into Numba, so releases newer than the tested one take the ordinary way.
"""

import functools
import importlib
from collections.abc import Callable
from typing import Any

import llvmlite.binding
import numba
from llvmlite import ir
from numba.core.base import BaseContext
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, CompileResult

_TESTED_NUMBA = (0, 68)


class _Unoptimised(JITCodeLibrary):
    _linking_libraries: list[JITCodeLibrary]

    def _optimize_functions(self, module: ir.Module) -> None:
        module.data_layout = self.codegen._data_layout


class _Part(_Unoptimised):
    """The code of an ordinary kernel, without that of the functions which it calls."""

    def finalize(self) -> None:
        self._finalized = True


class _Unit(_Unoptimised):
    """The code of an entry point or a shared kernel, with all the parts that it calls."""

    def _optimize_final_module(self) -> None:
        """Optimise once at level 1, with vectorised loops. Numba's first passes and the higher
        levels make no kernel faster, and our loops are too short to gain from being unrolled."""
        options = llvmlite.binding.create_pipeline_tuning_options(speed_level=1)
        options.loop_vectorization, options.slp_vectorization = True, False
        options.loop_unrolling = options.loop_interleaving = False
        machine = self.codegen._tm  # noqa: SLF001
        builder = llvmlite.binding.create_pass_builder(machine, options)
        passes = builder.getModulePassManager()
        passes.add_refprune_pass()
        passes.run(self._final_module, builder)

    def finalize(self) -> None:
        called: dict[JITCodeLibrary, None] = {}
        _collect(self._linking_libraries, called)
        # Callers go first, since LLVM drops a function that nothing calls yet.
        self._linking_libraries = [part for part in reversed(called) if part not in _shared]
        self._reload_init.update(_shared[unit] for unit in called if unit in _shared)
        super().finalize()


def _collect(libraries: list[JITCodeLibrary], called: dict[JITCodeLibrary, None]) -> None:
    for library in libraries:
        if library not in called:
            if isinstance(library, _Part):
                _collect(library._linking_libraries, called)  # noqa: SLF001
            called[library] = None


#: A map from each shared kernel's library to what a later process must run before loading a caller.
_shared: dict[JITCodeLibrary, Callable[[], None]] = {}


def share(dispatcher: Any) -> None:
    """Let other units call this one's machine code, in place of a copy."""
    add_overload, function = dispatcher.add_overload, dispatcher.py_func

    def add_shared(compiled: CompileResult) -> None:
        add_overload(compiled)
        types, symbol = compiled.signature.args, compiled.fndesc.llvm_func_name
        _shared[compiled.library] = functools.partial(
            _provide, function.__module__, function.__name__, types, symbol
        )

    dispatcher.add_overload = add_shared


def _provide(module: str, name: str, types: tuple[object, ...], symbol: str) -> None:
    """Load or compile a shared kernel. If it is compiled, it gets a symbol other than the one by
    which a cached caller knows it."""
    dispatcher = getattr(importlib.import_module(module), name)
    dispatcher.compile(types)
    compiled = dispatcher.overloads[types]
    address = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
    llvmlite.binding.add_symbol(symbol, address)


class _PartCompiler(Compiler):
    def __init__(self, typer: object, target: BaseContext, library: object, *args: object) -> None:
        library = _Part(target.codegen(), "kernel")
        # Numba files each kernel under a built-in function, which need only be unique.
        target = target.subtarget(get_executable=lambda *_: object().__sizeof__)
        super().__init__(typer, target, library, *args)


class _UnitCompiler(Compiler):
    def __init__(self, typer: object, target: BaseContext, library: object, *args: object) -> None:
        library = _Unit(target.codegen(), "unit")
        library.enable_object_caching()
        super().__init__(typer, target, library, *args)


_IS_TESTED = numba.version_info.short <= _TESTED_NUMBA
PartCompiler = _PartCompiler if _IS_TESTED else Compiler
UnitCompiler = _UnitCompiler if _IS_TESTED else Compiler
