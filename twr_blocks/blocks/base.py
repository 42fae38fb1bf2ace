"""What all blocks share: the checks of their inputs, and the signal model on their tensors."""

import cmath
import contextlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import ClassVar

import numpy as np
from sionna.phy import Block

from ..common import ArgumentError, Array, Described, checks
from ..model import (
    CSI,
    ChannelState,
    check_has_direct,
    derived,
    is_for_each_entry,
    relay_of,
    routing_of,
)
from ..model.reception import NO_SIGNAL, Reception
from ..model.signal_model import NOISE_FLOOR, SignalModel, Signals
from ..system import System, check_fits_memory, check_system
from . import ops, reports
from .layout import as_array, check_axes, check_leading, rows_of
from .ops import Tensor

#: The last axes of the inputs, by name. Those not listed have none.
AXES = {"h": "M U N", "h_down": "M U N", "h_up": "M U N", "a": "M M", "u": "S N", "w": "M G"}
AXES |= {"bits": "S num_bits", "s": "S T", "x": "U N T", "y_r": "M T", "x_r": "M T", "y": "U N T"}
AXES |= {"age_weights": "U", "path_gain": "relays U", "relay_error": "G num_bits_per_symbol"}
AXES |= {"h_direct": "U N U N", "y_direct": "U N T", "direct_var": "U U", "direct_gain": "U U"}
_BROADCASTING = ("err_var", "age_weights", "relay_error", "direct_var", "direct_gain")
_NON_NEGATIVE = ("no", "age_var", "path_gain", *_BROADCASTING)


class CheckedBlock(Block):
    """A block that checks its inputs: shapes always, and values except inside a traced graph."""

    _takes_arrays = True  #: False if an input is a size
    _axes: ClassVar[dict[str, str]] = AXES
    _broadcasting: ClassVar[tuple[str, ...]] = _BROADCASTING  #: their last axes may be missing or 1
    _sizes: dict[str, int] = {}  #: of the axes whose size is fixed  # noqa: RUF012

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if cls.__module__.startswith(__package__) and "call" in vars(cls):  # and not a user's
            cls.call = ops.unconverted(cls.call)

    def __call__(self, *args: object, **kwargs: object) -> Tensor:
        ops.enter_process()
        args = tuple(self._for_sionna(f"input {i + 1}", arg) for i, arg in enumerate(args))
        kwargs = {name: self._for_sionna(name, value) for name, value in kwargs.items()}
        if ops.has_values():
            reports.note_call(self)
        # A block that takes sizes may hold parts of a user's, which keep the user's precision.
        with ops.in_own_precision(self) if self._takes_arrays else contextlib.nullcontext():
            return super().__call__(*args, **kwargs)

    def __setstate__(self, state: dict[str, object]) -> None:
        ops.note_inherited_stream()
        self.__dict__.update(state)

    def _for_sionna(self, name: str, value: object) -> object:
        """Prepare an input for Sionna, which converts it before the block sees it. Sionna takes
        only some arrays, and on PyTorch it passes Python's numbers through single precision."""
        if isinstance(value, float | complex) and ops.TORCH:
            return ops.convert(self, value, complex_valued=isinstance(value, complex))
        is_plain = value is None or isinstance(value, int | float | complex)
        return value if is_plain or not self._takes_arrays else as_array(name, value)

    def _real(self, value: object) -> Tensor:
        return ops.convert(self, value, complex_valued=False)

    def _complex(self, value: object) -> Tensor:
        return ops.convert(self, value, complex_valued=True)

    def _checked(self, **inputs: Tensor) -> list[Tensor]:
        """Return the inputs as tensors, or as None if left out. Each must have its ``_axes``, of
        the same sizes in all, and their leading axes must broadcast. Give ``h`` first."""
        sizes, leading = dict(self._sizes), {}
        for name, value in list(inputs.items()):
            if value is None:
                continue
            tensor, axes = self._with_checked_values(name, value), self._axes.get(name, "").split()
            if name == "err_var" and is_for_each_entry(tensor, inputs["h"]):
                axes = AXES["h"].split()
            if name == "a" and list(tensor.shape[-1:]) == [1]:  # a diagonal
                axes[-1] = "1"
            wanted = [sizes.get(axis, axis) for axis in axes]
            inputs[name] = tensor = check_axes(name, tensor, wanted, name in self._broadcasting)
            shape = list(tensor.shape)
            leading[name] = shape[: max(len(shape) - len(axes), 0)]
            for axis, size in zip(axes[::-1], shape[::-1], strict=False):
                if axis not in sizes and size is not None:
                    sizes[axis] = size
        check_leading(leading)
        return list(inputs.values())

    def _with_checked_values(self, name: str, value: Tensor) -> Tensor:
        if name == "bits":
            bits = self._real(value)
            if ops.has_values() and ops.to_numpy((bits != 0) & (bits != 1)).any():
                raise ArgumentError("bits", "0 or 1", Described("other values"))
            return bits
        if name in _NON_NEGATIVE:
            if isinstance(value, int | float) and not ops.TORCH:  # known in a graph too
                checks.positive(name, value, or_zero=True)
            elif ops.has_values():
                checks.positive(name, ops.to_numpy(self._real(value)), or_zero=True)
            return self._real(value)
        tensor = self._complex(value)
        if ops.has_values() and not cmath.isfinite(complex(ops.to_numpy(ops.total(tensor)))):
            checks.finite(name, ops.to_numpy(tensor), complex)
        return tensor


class SystemBlock(CheckedBlock):
    """A block for one :class:`~twr_blocks.System`, whose formulas are in ``_model``."""

    def __init__(self, system: System, **kwargs: str | None) -> None:
        for name in kwargs.keys() - {"precision", "device", "name"}:
            raise ArgumentError("option", f"an argument of {type(self).__name__}", name)
        ops.enter_process()
        super().__init__(**kwargs)
        self.system = check_system(system)
        check_fits_memory(system)
        self._model = TensorModel(self, system)
        (m, users, n), routing = system.channel_shape, routing_of(system)
        self._sizes = {"M": m, "U": users, "N": n, "UN": users * n, "M+UN": m + users * n}
        self._sizes |= {"S": routing.size, "G": len(routing.groups)}
        self._sizes["relays"] = relay_of(system).sites

    def _checked(self, **inputs: Tensor) -> list[Tensor]:
        for name in [name for name in inputs if name.endswith("_direct")]:
            if name != "y_direct" or self.system.slots == 2:
                check_has_direct(self.system, name, inputs[name])
            elif inputs[name] is not None:
                raise ArgumentError(name, "none with slots of 1, as y has it", Described("some"))
        if inputs.get("direct_var") is not None:
            check_has_direct(self.system, "direct_var", inputs["direct_var"])
        return super()._checked(**inputs)

    def _white(self, given: Tensor, signal: Tensor, sigma: Tensor = 0, rows: int = 0) -> Tensor:
        """Return the white noise that was given. Or draw it for each sample of ``signal`` at each
        amplitude ``sigma``, with so many ``rows`` in place of its own."""
        if given is not None:
            return given
        *leading, own_rows, length = ops.shape(signal + sigma)
        return ops.white_noise(self, [*leading, rows or own_rows, length])


class TensorModel(SignalModel):
    """The formulas for one system, in a block's precision and on its device.

    Inputs are in their own units, and may have any leading axes. Nothing forms a covariance or
    calls a solver, so single precision suffices at any amplitude and SNR, XLA can compile it all,
    and gradients pass.
    """

    xp = ops

    def __init__(self, block: Block, system: System) -> None:
        self.block, is_single = block, block.precision == "single"
        super().__init__(system)
        self._user_noise_roots = self.as_complex(derived.user_noise_roots(system))
        sends = np.isin(range(self.users), self.senders)
        self.is_silent = self.as_complex(1.0 * ~sends[:, None, None])  #: [U, 1, 1]
        #: The least SINR, whose square and reciprocal are still ordinary numbers.
        self.no_signal = 1e-18 if is_single else NO_SIGNAL
        least_noise = 1e-12 if is_single else NOISE_FLOOR  # since rounding error is noise too
        self._floor = float(np.sqrt(derived.strongest_power(system) * least_noise))

    def for_system(self, system: System) -> "TensorModel":
        return TensorModel(self.block, system)

    def in_numpy(
        self,
        function: Callable[..., Sequence[Array]],
        csi: CSI,
        others: Sequence[Tensor],
        shapes: Sequence[tuple[int | None, ...]],
    ) -> list[Tensor]:
        """Call ``function(csi, *others)`` on arrays, and return complex tensors of these shapes."""
        parts = [state.parts() for state in (csi.states[:1] if csi.is_perfect else csi.states)]

        def on_arrays(*arrays: Array) -> Sequence[Array]:
            left = iter(arrays)
            states = [ChannelState.from_parts({n: next(left) for n in each}) for each in parts]
            return function(CSI(states[0], states[len(states) // 2], states[-1]), *left)

        tensors = [tensor for each in parts for tensor in each.values()]
        return ops.in_numpy(self.block, on_arrays, [*tensors, *others], shapes)

    def noise_amplitude(self, h: Tensor, no: Tensor) -> Tensor:
        """Return sqrt(no) as [..., 1, 1], raised to a floor below the strongest link."""
        floor = self._floor * ops.largest(abs(ops.stop_gradient(self.flat(h))), (-2, -1))
        amplitude = ops.maximum(ops.sqrt(no), floor)[..., None, None]
        return ops.where(amplitude > 0, amplitude, ops.ones_like(amplitude))

    def scaled_hops(self, hops: ChannelState, no: Tensor) -> tuple[ChannelState, Tensor]:
        """Return channels in units of the noise, and the noise's amplitude [..., 1, 1]."""
        direct, direct_var = hops.direct, hops.direct_var
        amplitude = self.noise_amplitude(hops.up, no)
        for h in hops.hops[1:] + ([] if direct is None else [self.stacked(direct)]):
            amplitude = ops.maximum(amplitude, self.noise_amplitude(h, no))
        per_sigma = self.as_complex(1 / amplitude)[..., None]
        direct = None if direct is None else direct * per_sigma[..., None]
        direct_var = None if direct_var is None else direct_var / amplitude / amplitude
        scaled = ChannelState.of(*(h * per_sigma for h in hops.hops))
        scaled = replace(scaled, direct=direct, direct_var=direct_var, unit=amplitude[..., 0, 0])
        return scaled, self.as_complex(amplitude)

    def in_noise_units(
        self,
        h: Tensor,
        a: Tensor,
        u: Tensor,
        no: Tensor,
        h_down: Tensor = None,
        h_direct: Tensor = None,
        direct_var: Tensor = None,
    ) -> tuple[Signals, Tensor]:
        """Return the signals in units of the noise, and the noise's amplitude [..., 1, 1]."""
        if direct_var is not None:
            direct_var = direct_var * ops.ones_like(ops.real(h_direct[..., 0, :, 0]))
        hops = replace(ChannelState.of(h, h_down, h_direct), direct_var=direct_var)
        hops, sigma = self.scaled_hops(hops, no)
        return self.signals(hops, a * sigma, u), sigma

    def over_direct_path(self, h_direct: Tensor, x: Tensor) -> Tensor:
        """Return what the users [..., U, N, T] get of each other's samples, without noise."""
        *leading, users, n, length = ops.shape(x)
        x = ops.reshape(x, [*leading, users * n, length])
        return self.by_antenna(self.flat(self.stacked(h_direct)) @ x)

    def at_users(self, white: Tensor) -> Tensor:
        """Return white noise [..., U, N, T] with the users' covariances."""
        return white if self.system.user_noise_cov is None else self._user_noise_roots @ white

    def unbiased(self, reception: Reception) -> tuple[Tensor, Tensor]:
        """Return the taps [..., S, N] that pass the wanted symbol with unit gain, and the variance
        [..., S] of their error."""
        variance = 1 / (reception.sinr + self.no_signal)
        return ops.conj(reception.matched) * self.as_complex(variance)[..., None], variance

    def as_real(self, value: object) -> Tensor:
        return ops.convert(self.block, value, complex_valued=False)

    def as_complex(self, value: object) -> Tensor:
        return ops.convert(self.block, value, complex_valued=True)

    def rows(self, values: Tensor, indices: list[int], axis: int = -2) -> Tensor:
        return rows_of(values, indices, axis)

    def side_by_side(self, *parts: Tensor) -> Tensor:
        zero = 0 * parts[0][..., :1]
        for part in parts[1:]:
            zero = zero + 0 * part[..., :1]
        return ops.concat([part + zero for part in parts], -1)

    def picked(self, gains: Tensor, mask: Tensor) -> Tensor:
        return ops.total(gains * mask, -1)

    def norm(self, values: Tensor) -> Tensor:
        return self.as_complex(ops.sqrt(ops.energy(values) + 1e-30))  # with a gradient at zero too

    def whitener(self, sources: list[Tensor]) -> Tensor:
        """Run Gram-Schmidt on the rows of [sources | I], which leaves W in place of I."""
        stacked, n = self.side_by_side(*sources, self.identity), self.n
        rows: list[Tensor] = []
        for antenna in range(n):
            row = stacked[..., antenna, :]
            for done in rows:
                overlap = ops.total((row * ops.conj(done))[..., :-n], -1)
                row = row - overlap[..., None] * done
            rows.append(row * self.as_complex(ops.energy(row[..., :-n]) ** -0.5)[..., None])
        return ops.concat([row[..., None, -n:] for row in rows], -2)
