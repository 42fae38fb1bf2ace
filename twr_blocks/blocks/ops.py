"""The tensor operations of the blocks, on the framework that the installed Sionna uses.

Whatever both frameworks spell alike (arithmetic, ``@``, slices, ``.shape``) is not here.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import sionna
from sionna.phy.utils import complex_normal

from ..arrays import Array

Tensor = Any
Shape = tuple[int | None, ...]
TORCH = int(sionna.__version__.split(".")[0]) >= 2

if TORCH:
    import torch

    real, sqrt, maximum, where = torch.real, torch.sqrt, torch.maximum, torch.where
    reshape, concat, einsum = torch.reshape, torch.cat, torch.einsum
    total, largest, conj = torch.sum, torch.amax, torch.conj_physical
    stop_gradient, ones_like = torch.detach, torch.ones_like

    def convert(block: Any, value: Any, *, complex_valued: bool) -> Tensor:
        """A tensor of the block's precision, on its device."""
        if isinstance(value, np.ndarray):
            value = value.copy()  # it may be read-only
        dtype = block.cdtype if complex_valued else block.dtype
        return torch.as_tensor(value, dtype=dtype, device=block.device)

    def shape(tensor: Tensor) -> list[Any]:
        """The size of each axis, for building other shapes."""
        return list(tensor.shape)

    def transpose(tensor: Tensor) -> Tensor:
        """Swap the last two axes."""
        return tensor.mT

    def integers(tensor: Tensor) -> Tensor:
        """As 64-bit integers."""
        return tensor.to(torch.int64)

    def white_noise(block: Any, size: Sequence[Any]) -> Tensor:
        """Sionna's complex Gaussian noise, of unit variance."""
        return complex_normal([int(n) for n in size], **settings(block))

    def settings(block: Any) -> dict[str, Any]:
        """The arguments that make another block like this one."""
        return {"precision": block.precision, "device": block.device}

    def has_values() -> bool:
        """Whether tensors hold numbers now, rather than being traced."""
        return not torch.compiler.is_compiling()

    def to_numpy(tensor: Tensor) -> Array:
        """The values of a tensor."""
        return tensor.detach().resolve_conj().cpu().numpy()

    @torch.compiler.disable
    def in_numpy(
        block: Any, function: Callable[..., Any], inputs: list[Tensor], shapes: list[Shape]
    ) -> list[Tensor]:
        """Complex tensors from a NumPy function. No gradient passes."""
        results = function(*map(to_numpy, inputs))
        return [convert(block, result, complex_valued=True) for result in results]

    def counter(block: Any, size: Sequence[int]) -> Tensor:
        """Integers that compiled code may add to."""
        return torch.zeros(size, dtype=torch.int64, device=block.device)

    def add_to(variable: Tensor, amount: Tensor) -> None:
        """Add to a :func:`counter`."""
        variable.add_(amount)

else:
    import tensorflow as tf

    real, sqrt, maximum, where = tf.math.real, tf.sqrt, tf.maximum, tf.where
    reshape, concat, einsum = tf.reshape, tf.concat, tf.einsum
    total, largest, conj = tf.reduce_sum, tf.reduce_max, tf.math.conj
    stop_gradient, ones_like = tf.stop_gradient, tf.ones_like

    def convert(block: Any, value: Any, *, complex_valued: bool) -> Tensor:
        value = value if tf.is_tensor(value) else tf.constant(np.asarray(value))
        if complex_valued and not value.dtype.is_complex:
            value = tf.cast(value, block.rdtype)
            return tf.complex(value, tf.zeros_like(value))
        return tf.cast(value, block.cdtype if complex_valued else block.rdtype)

    def shape(tensor: Tensor) -> list[Any]:
        return [tf.shape(tensor)[i] if n is None else n for i, n in enumerate(tensor.shape)]

    def transpose(tensor: Tensor) -> Tensor:
        return tf.linalg.matrix_transpose(tensor)

    def integers(tensor: Tensor) -> Tensor:
        return tf.cast(tensor, tf.int64)

    def white_noise(block: Any, size: Sequence[Any]) -> Tensor:
        return complex_normal([tf.cast(n, tf.int32) for n in size], **settings(block))

    def settings(block: Any) -> dict[str, Any]:
        return {"precision": block.precision}

    def has_values() -> bool:
        return tf.executing_eagerly()

    def to_numpy(tensor: Tensor) -> Array:
        return np.asarray(tensor.numpy())

    def in_numpy(
        block: Any, function: Callable[..., Any], inputs: list[Tensor], shapes: list[Shape]
    ) -> list[Tensor]:
        def run(*arrays: Array) -> list[Array]:
            return [result.astype(block.cdtype.as_numpy_dtype) for result in function(*arrays)]

        if has_values():  # called directly, so that errors keep their type
            return [tf.constant(result) for result in run(*map(to_numpy, inputs))]
        if tf.__internal__.get_enclosing_xla_context() is not None:
            raise ValueError(
                f"{type(block).__name__} runs in NumPy, which XLA cannot compile. Use tf.function "
                "without jit_compile (graph_mode='graph' in sim_ber), or call the optimizer "
                "outside the compiled function and pass a and u in."
            )
        inputs = [tf.stop_gradient(tensor) for tensor in inputs]
        results = tf.numpy_function(run, inputs, [block.cdtype] * len(shapes))
        return [
            tf.stop_gradient(tf.ensure_shape(*pair)) for pair in zip(results, shapes, strict=True)
        ]

    def counter(block: Any, size: Sequence[int]) -> Tensor:
        return tf.Variable(tf.zeros(size, tf.int64), trainable=False)

    def add_to(variable: Tensor, amount: Tensor) -> None:
        variable.assign_add(amount)


def energy(tensor: Tensor) -> Tensor:
    """Squared norm along the last axis."""
    return total(real(tensor * conj(tensor)), -1)


def all_finite(tensor: Tensor) -> bool:
    """Whether no entry is NaN or infinite; only while :func:`has_values`."""
    return math.isfinite(abs(complex(to_numpy(total(tensor * 0)))))
