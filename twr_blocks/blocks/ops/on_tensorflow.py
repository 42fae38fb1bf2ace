"""The operations on TensorFlow, for Sionna 1. ``on_torch`` says what each does."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from functools import partial
from typing import NoReturn, TypeVar

import numpy as np
import tensorflow as tf
from sionna.phy import Block, config
from sionna.phy.utils import complex_normal
from tensorflow import Tensor
from tensorflow.python.autograph.core.ag_ctx import ControlStatusCtx, Status
from tensorflow.python.eager import context

from ...common import ArgumentError, Array, Described

Result = TypeVar("Result")
InNumPy = Callable[..., Sequence[Array]]
Tensors = Sequence[Tensor]

real, imag, sqrt, log, exp = tf.math.real, tf.math.imag, tf.sqrt, tf.math.log, tf.exp
reshape, concat, stack, einsum = tf.reshape, tf.concat, tf.stack, tf.einsum
total, largest, maximum, clip = tf.reduce_sum, tf.reduce_max, tf.maximum, tf.clip_by_value
stop_gradient, ones_like, is_tensor = tf.stop_gradient, tf.ones_like, tf.is_tensor
floor, sign, where, join_parts = tf.floor, tf.sign, tf.where, tf.complex
conj, transpose, has_values = tf.math.conj, tf.linalg.matrix_transpose, tf.executing_eagerly
gather, integers = partial(tf.gather, axis=-1), partial(tf.cast, dtype=tf.int64)
in_own_precision = contextlib.nullcontext
#: Spare a function, and all that it calls, the slow rewriting by AutoGraph.
unconverted = tf.autograph.experimental.do_not_convert
_may_rewrite = ContextVar("may_rewrite", default=True)
_has_lost_its_threads = False
# Otherwise AutoGraph turns a refusal in a traced function into an error that is no ValueError.
ArgumentError.ag_pass_through = True  # type: ignore[attr-defined]


def split_parts(tensor: Tensor) -> Tensor:
    return tf.stack([real(tensor), imag(tensor)], -1)


def scaled(tensor: Tensor, factor: Tensor) -> Tensor:
    return tensor * tf.cast(factor, tensor.dtype)


def convert(block: Block, value: object, *, complex_valued: bool) -> Tensor:
    dtype = block.cdtype if complex_valued else block.rdtype
    if not tf.is_tensor(value):
        value = np.asarray(value)
        if np.can_cast(value.dtype, dtype.as_numpy_dtype):  # NumPy does it in a tenth of the time
            value = value.astype(dtype.as_numpy_dtype, copy=False)
    tensor = tf.convert_to_tensor(value)
    if complex_valued and not tensor.dtype.is_complex:
        tensor = tf.cast(tensor, block.rdtype)
        return tf.complex(tensor, tf.zeros_like(tensor))
    return tensor if tensor.dtype == dtype else tf.cast(tensor, dtype)


def to_numpy(tensor: Tensor) -> Array:
    return np.asarray(tensor.numpy(), np.float32 if tensor.dtype == tf.bfloat16 else None)


def shape(tensor: Tensor) -> list[int]:
    found = tensor.shape if None not in tensor.shape else tf.unstack(tf.shape(tensor))
    return [found[i] if n is None else n for i, n in enumerate(tensor.shape)]


def with_shape(tensor: Tensor, sizes: Sequence[int | None]) -> Tensor:
    """Return the tensor with these sizes, where a graph has left them open."""
    return tensor if list(tensor.shape) == list(sizes) else tf.ensure_shape(tensor, sizes)


def white_noise(block: Block, size: Sequence[int]) -> Tensor:
    return complex_normal([tf.cast(n, tf.int32) for n in size], **settings(block))


def settings(block: Block) -> dict[str, str]:
    return {"precision": block.precision}


def may_call_numpy(graph_breaks_anyway: bool) -> bool:
    return has_values() or tf.__internal__.get_enclosing_xla_context() is None


def traced_once(function: Callable[..., Result]) -> Callable[..., Result]:
    """Return a faster form of a function of tensors whose first axes alone change."""
    graphs: list[Callable[..., Result]] = []

    def run(*inputs: Tensor) -> Result:
        if not graphs:
            graphs.append(_traced(function, tf.nest.map_structure(_for_any_batch, inputs)))
        return graphs[0](*inputs)

    return run


def _for_any_batch(tensor: Tensor) -> tf.TensorSpec:
    if tensor is None:
        return None
    return tf.TensorSpec([None, *tensor.shape[1:]] if tensor.shape.rank else [], tensor.dtype)


def _traced(function: Callable[..., Result], specs: list[tf.TensorSpec]) -> Callable[..., Result]:
    """AutoGraph takes seconds to rewrite Sionna, and only code such as ``if tensor:`` needs it."""
    token = _may_rewrite.set(False)
    try:
        with contextlib.suppress(Exception):  # any other fault comes again below
            return tf.function(function, autograph=False).get_concrete_function(*specs)
    finally:
        _may_rewrite.reset(token)
    return tf.function(function).get_concrete_function(*specs)


def converted(function: Callable[..., Result]) -> Callable[..., Result]:
    """Return a user's callable so that AutoGraph rewrites it, even within ``unconverted``."""
    if has_values() or not _may_rewrite.get():
        return function
    return tf.__internal__.autograph.tf_convert(function, ControlStatusCtx(Status.ENABLED))


def eagerly(function: Callable[[], Result]) -> Result:
    with tf.init_scope():
        return unconverted(function)()


def in_numpy(
    block: Block,
    function: InNumPy,
    inputs: list[Tensor],
    shapes: Sequence[tuple[int | None, ...]],
    gradients: InNumPy | None = None,
) -> list[Tensor]:
    if not may_call_numpy(graph_breaks_anyway=True):
        got = Described(
            "XLA. Use tf.function without jit_compile (graph_mode='graph' in sim_ber), or call the "
            "optimizer outside the compiled function and pass a and u in"
        )
        raise ArgumentError(type(block).__name__, "a graph that can call NumPy", got)
    if gradients is None:
        specs = [tf.TensorSpec(shape, block.cdtype) for shape in shapes]
        return [*map(tf.stop_gradient, _call(function, [*map(tf.stop_gradient, inputs)], specs))]

    def refuse() -> NoReturn:
        got = Described("a call for second ones")
        raise ArgumentError("differentiable", "first derivatives", got)

    @tf.custom_gradient
    def backward(*tensors: Tensor) -> object:
        # A persistent tape traces the second derivative unasked, so only running it may fail.
        return _call(gradients, tensors, inputs), lambda *_: _call(refuse, [], tensors)

    @tf.custom_gradient
    def forward(*tensors: Tensor) -> object:
        found = _call(function, tensors, [tf.TensorSpec(size, tf.complex128) for size in shapes])
        return found, lambda *slopes: backward(*tensors, *found, *map(tf.convert_to_tensor, slopes))

    return [tf.cast(result, block.cdtype) for result in tf.nest.flatten(forward(*inputs))]


def _call(function: InNumPy, inputs: Tensors, like: Tensors) -> list[Tensor]:
    """Call a NumPy function, whose results get the types and shapes of the tensors ``like``."""
    types = [each.dtype for each in like]

    def run(*arrays: Array) -> list[Array]:
        return [x.astype(types[k].as_numpy_dtype) for k, x in enumerate(function(*arrays))]

    if has_values():  # called directly, so that errors keep their type
        return [tf.constant(result) for result in run(*map(to_numpy, inputs))]
    results = tf.numpy_function(run, inputs, types)
    return [tf.ensure_shape(results[k], each.shape) for k, each in enumerate(like)]


def keep_counts(block: Block, name: str, size: Sequence[int]) -> None:
    setattr(block, name, eagerly(lambda: tf.Variable(tf.zeros(size, tf.int64), trainable=False)))


def add_to(counts: Tensor, amount: Tensor) -> None:
    counts.assign_add(amount)


def eager_runner(model: Callable[..., Result]) -> Callable[[int, float], Result]:
    def run(batch_size: int, ebno_db: float) -> Result:
        return model(tf.constant(batch_size, tf.int32), tf.constant(ebno_db, config.tf_rdtype))

    return run


def graph_runner(model: Callable[..., Result]) -> Callable[[int, float], Result] | None:
    return eager_runner(traced_once(model))


@contextlib.contextmanager
def without_compiling() -> Iterator[None]:
    with contextlib.ExitStack() as undo:
        undo.callback(tf.config.run_functions_eagerly, tf.config.functions_run_eagerly())
        tf.config.run_functions_eagerly(True)
        yield


def note_inherited_stream() -> None:
    """Do nothing, since ``tf.data`` runs on threads, which share Sionna's stream."""


def enter_process() -> None:
    if _has_lost_its_threads:
        raise RuntimeError(
            "this process was forked after TensorFlow had started, and would hang without its "
            "threads. Make the pool with multiprocessing.get_context('spawn'), or before any "
            "block or BER sweep; or give compare workers=N, which starts its own processes"
        )


def after_fork() -> None:
    global _has_lost_its_threads
    _has_lost_its_threads = bool(getattr(context.context_safe(), "_initialized", False))
