"""The blocks' base classes, which check inputs and hold the system."""

import contextlib
from typing import Any

from sionna.phy import Block

from ...common import checks
from ...common.checks import ArgumentError
from ...model.channel_state import is_for_each_entry
from ...system import System, check_fits_memory, check_system
from .. import ops
from ..ops import Tensor
from . import reports
from .inputs import as_array, check_axes, check_leading
from .tensor_model import TensorModel


class CheckedBlock(Block):
    """A block that checks its inputs: shapes always, and values except inside a traced graph."""

    #: True if the inputs are arrays of numbers, and not sizes.
    _takes_arrays = True

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        ops.enter_process()
        args = tuple(self._for_sionna(f"input {i + 1}", arg) for i, arg in enumerate(args))
        kwargs = {name: self._for_sionna(name, value) for name, value in kwargs.items()}
        # A block that takes sizes may hold parts of a user's, which keep the user's precision.
        with ops.in_own_precision(self) if self._takes_arrays else contextlib.nullcontext():
            output = super().__call__(*args, **kwargs)
        if ops.has_values():
            reports.note_call(self, args, kwargs, output)
        return output

    def __setstate__(self, state: dict[str, Any]) -> None:
        ops.note_inherited_stream()
        self.__dict__.update(state)

    def _for_sionna(self, name: str, value: Any) -> Any:
        """Prepare an input for Sionna, which converts it before the block sees it. Sionna takes
        only some arrays, and on PyTorch it passes Python's numbers through single precision."""
        if isinstance(value, float | complex):
            is_complex = isinstance(value, complex)
            return ops.convert(self, value, complex_valued=is_complex) if ops.TORCH else value
        if value is None or isinstance(value, int) or not self._takes_arrays:
            return value
        return as_array(name, value)

    def _real(self, value: Any) -> Tensor:
        return ops.convert(self, value, complex_valued=False)

    def _complex(self, value: Any) -> Tensor:
        return ops.convert(self, value, complex_valued=True)

    def _input(self, name: str, value: Any, *axes: int | str) -> Tensor:
        """Return a complex input, checking that its last axes are ``axes``; a name is any size."""
        tensor = self._complex(value)
        check_axes(name, tensor, *axes)
        tensor = ops.with_last_axes(tensor, [None if isinstance(n, str) else n for n in axes])
        if ops.has_values() and not ops.has_finite_sum(tensor):
            checks.finite(name, ops.to_numpy(tensor), complex)
        return tensor

    def _variance(self, name: str, value: Any, *others: tuple[str, Tensor, int]) -> Tensor:
        """Return a non-negative input as [..., 1, 1]; ``others`` go to :func:`check_leading`."""
        if not ops.TORCH and isinstance(value, int | float):
            checks.positive(name, value, or_zero=True)
        tensor = self._real(value)
        check_axes(name, tensor)
        if ops.has_values():
            checks.positive(name, ops.to_numpy(tensor), or_zero=True)
        check_leading(*others, (name, tensor, 0))
        return tensor[..., None, None]


class SystemBlock(CheckedBlock):
    """A block for one :class:`~twr_blocks.System`, whose sizes are ``_m``, ``_users`` and ``_n``.
    ``_model`` has the formulas of the signal model."""

    def __init__(self, system: System, **kwargs: Any) -> None:
        for name in kwargs.keys() - {"precision", "device", "name"}:
            raise ArgumentError("option", f"an argument of {type(self).__name__}", name)
        ops.enter_process()
        super().__init__(**kwargs)
        self.system = check_system(system)
        check_fits_memory(system)
        self._m, self._users, self._n = system.channel_shape
        self._model = TensorModel(self, system)

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the model, so that no pickle depends on what it holds."""
        return {name: value for name, value in super().__getstate__().items() if name != "_model"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._model = TensorModel(self, self.system)

    def _channel(self, h: Any) -> Tensor:
        return self._input("h", h, self._m, self._users, self._n)

    def _downlink(self, h_down: Any, *others: tuple[str, Tensor, int]) -> Tensor:
        """Return the checked ``h_down``, or None; ``others`` go to :func:`check_leading`."""
        if h_down is None:
            return None
        h_down = self._input("h_down", h_down, self._m, self._users, self._n)
        check_leading(*others, ("h_down", h_down, 3))
        return h_down

    def _err_var(self, err_var: Any, h: Tensor) -> Tensor:
        """Return the checked ``err_var``: [...], or [..., M, U, N] if it has the axes of ``h``."""
        if not is_for_each_entry(err_var, h):
            return self._variance("err_var", err_var, ("h", h, 3))[..., 0, 0]
        err_var = self._variance("err_var", err_var)[..., 0, 0]
        check_leading(("h", h, 0), ("err_var", err_var, 0))
        return err_var * ops.ones_like(ops.real(h))

    def _beams_of(self, u: Any) -> Tensor:
        return self._input("u", u, self._model.streams, self._n)

    def _design(self, h: Any, a: Any, u: Any, no: Any) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """Return the checked ``h``, ``a`` and ``u``, and ``no`` as [..., 1, 1]."""
        h, a = self._channel(h), self._input("a", a, self._m, self._m)
        u = self._beams_of(u)
        return h, a, u, self._variance("no", no, ("h", h, 3), ("a", a, 2), ("u", u, 2))

    def _unit_noise(self, noise: Any, signal: Tensor, amplitude: Tensor, *axes: int) -> Tensor:
        """Return the white noise given, or draw it for each sample of ``signal`` at each level."""
        if noise is None:
            return ops.white_noise(self, ops.shape(signal + amplitude))
        return self._input("noise", noise, *axes, signal.shape[-1] or "T")
