"""The operations on TensorFlow, for Sionna 1. ``on_torch`` says what each does."""

import contextlib
import os
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import tensorflow as tf
from sionna.phy.utils import complex_normal
from tensorflow.python.eager import context

from ...common.arrays import Array

Tensor = Any

real, sqrt, maximum, where = tf.math.real, tf.sqrt, tf.maximum, tf.where
reshape, concat, stack, einsum = tf.reshape, tf.concat, tf.stack, tf.einsum
total, largest, clip, join_parts = tf.reduce_sum, tf.reduce_max, tf.clip_by_value, tf.complex
stop_gradient, ones_like, is_tensor = tf.stop_gradient, tf.ones_like, tf.is_tensor
conj, transpose, has_values = tf.math.conj, tf.linalg.matrix_transpose, tf.executing_eagerly
floor, sign, log, exp, imag = tf.floor, tf.sign, tf.math.log, tf.exp, tf.math.imag


def is_complex(tensor: Tensor) -> bool:
    return bool(tensor.dtype.is_complex)


def convert(block: Any, value: Any, *, complex_valued: bool) -> Tensor:
    dtype = block.cdtype if complex_valued else block.rdtype
    if not tf.is_tensor(value):
        value = np.asarray(value)
        if np.can_cast(value.dtype, dtype.as_numpy_dtype):  # NumPy does it in a tenth of the time
            value = value.astype(dtype.as_numpy_dtype, copy=False)
    value = tf.convert_to_tensor(value)
    if value.dtype == dtype:
        return value
    if complex_valued and not value.dtype.is_complex:
        value = tf.cast(value, block.rdtype)
        return tf.complex(value, tf.zeros_like(value))
    return tf.cast(value, dtype)


def scaled(tensor: Tensor, factor: Tensor) -> Tensor:
    return tensor * tf.cast(factor, tensor.dtype)


def split_parts(tensor: Tensor) -> Tensor:
    return tf.stack([tf.math.real(tensor), tf.math.imag(tensor)], -1)


def rank(tensor: Tensor) -> int | None:
    return tf.TensorShape(tensor.shape).rank


def shape(tensor: Tensor) -> list[Any]:
    return [tf.shape(tensor)[i] if n is None else n for i, n in enumerate(tensor.shape)]


def with_last_axes(tensor: Tensor, sizes: Sequence[int | None]) -> Tensor:
    if tensor.shape[-len(sizes) :].is_fully_defined():
        return tensor
    return tf.ensure_shape(tensor, [None] * (len(tensor.shape) - len(sizes)) + list(sizes))


def gather(tensor: Tensor, indices: Array | Tensor) -> Tensor:
    return tf.gather(tensor, indices, axis=-1)


def integers(tensor: Tensor) -> Tensor:
    return tf.cast(tensor, tf.int64)


def white_noise(block: Any, size: Sequence[Any]) -> Tensor:
    return complex_normal([tf.cast(n, tf.int32) for n in size], **settings(block))


def settings(block: Any) -> dict[str, Any]:
    return {"precision": block.precision}


def in_own_precision(block: Any) -> contextlib.AbstractContextManager[Any]:
    return contextlib.nullcontext()


def is_being_compiled_whole(optimizer_breaks_graph: bool) -> bool:
    return not has_values() and tf.__internal__.get_enclosing_xla_context() is not None


def traced_once(
    function: Callable[..., Tensor], *, autograph: bool = False
) -> Callable[..., Tensor]:
    graphs: list[Any] = []

    def spec(tensor: Tensor) -> Any:
        if tensor is None:
            return None
        return tf.TensorSpec([None, *tensor.shape[1:]] if tensor.shape.rank else [], tensor.dtype)

    def run(*inputs: Any) -> Tensor:
        if not graphs:
            specs = tf.nest.map_structure(spec, inputs)
            graphs.append(tf.function(function, autograph=autograph).get_concrete_function(*specs))
        return graphs[0](*inputs)

    return run


def to_numpy(tensor: Tensor) -> Array:
    return np.asarray(tensor.numpy(), np.float32 if tensor.dtype == tf.bfloat16 else None)


def eagerly(function: Callable[[], Any]) -> Any:
    with tf.init_scope():
        return tf.autograph.experimental.do_not_convert(function)()


def in_numpy(
    block: Any,
    function: Callable[..., Sequence[Array]],
    inputs: list[Tensor],
    shapes: list[tuple[int | None, ...]],
) -> list[Tensor]:
    def run(*arrays: Array) -> list[Array]:
        return [result.astype(block.cdtype.as_numpy_dtype) for result in function(*arrays)]

    inputs = [tf.stop_gradient(tensor) for tensor in inputs]
    results = _call(block, run, inputs, [block.cdtype] * len(shapes), shapes)
    return [tf.stop_gradient(result) for result in results]


def in_numpy_with_gradient(
    block: Any,
    function: Callable[..., Array],
    gradients: Callable[..., Sequence[Array]],
    inputs: list[Tensor],
    shape: tuple[int | None, ...],
) -> Tensor:
    types, shapes = [tensor.dtype for tensor in inputs], [tensor.shape for tensor in inputs]

    def in_own_types(*arrays: Array) -> list[Array]:
        return [found.astype(arrays[k].dtype) for k, found in enumerate(gradients(*arrays))]

    def refuse(*_: Array) -> Any:
        raise ValueError("differentiable: expected first derivatives, got a call for second ones")

    @tf.custom_gradient
    def backward(*tensors: Tensor) -> Any:
        def second(*_: Tensor) -> list[Tensor]:  # a persistent tape traces this, unasked
            return _call(block, refuse, [], [t.dtype for t in tensors], [t.shape for t in tensors])

        return _call(block, in_own_types, tensors, types, shapes), second

    @tf.custom_gradient
    def forward(*tensors: Tensor) -> Any:
        (result,) = _call(block, lambda *a: [function(*a)], tensors, [tf.complex128], [shape])
        return result, lambda gradient: backward(*tensors, result, tf.convert_to_tensor(gradient))

    return tf.cast(forward(*inputs), block.cdtype)


def _call(
    block: Any,
    function: Callable[..., Sequence[Array]],
    inputs: Sequence[Tensor],
    types: list[Any],
    shapes: Sequence[Any],
) -> list[Tensor]:
    if has_values():  # called directly, so that errors keep their type
        return [tf.constant(result) for result in function(*map(to_numpy, inputs))]
    if is_being_compiled_whole(optimizer_breaks_graph=True):
        raise ValueError(
            f"{type(block).__name__} runs in NumPy, which XLA cannot compile. Use tf.function "
            "without jit_compile (graph_mode='graph' in sim_ber), or call the optimizer "
            "outside the compiled function and pass a and u in."
        )
    results = tf.numpy_function(function, inputs, types)
    return [tf.ensure_shape(results[i], shape) for i, shape in enumerate(shapes)]


def keep_counts(block: Any, name: str, size: Sequence[int]) -> None:
    setattr(block, name, eagerly(lambda: tf.Variable(tf.zeros(size, tf.int64), trainable=False)))


def add_to(counts: Tensor, amount: Tensor) -> None:
    counts.assign_add(amount)


def note_inherited_stream() -> None:
    """Do nothing, since ``tf.data`` runs on threads, which share Sionna's stream."""


_has_lost_its_threads = False


def enter_process() -> None:
    if _has_lost_its_threads:
        raise RuntimeError(
            "this process was forked after TensorFlow had started, and would hang without its "
            "threads. Make the pool with multiprocessing.get_context('spawn'), or before any "
            "block or BER sweep; or give compare workers=N, which starts its own processes"
        )


def _after_fork() -> None:
    global _has_lost_its_threads
    _has_lost_its_threads = bool(getattr(context.context_safe(), "_initialized", False))


with contextlib.suppress(AttributeError):  # Windows cannot fork
    os.register_at_fork(after_in_child=_after_fork)
