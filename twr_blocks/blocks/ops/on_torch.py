"""The operations on PyTorch, for Sionna 2."""

import contextlib
import os
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch

from ...common.arrays import Array

# Importing Sionna reseeds PyTorch. We do so late, after a user's torch.manual_seed.
with torch.random.fork_rng(range(torch.cuda.device_count() if torch.cuda.is_available() else 0)):
    from sionna.phy import config
    from sionna.phy.utils import complex_normal

Tensor = Any

real, sqrt, maximum, where = torch.real, torch.sqrt, torch.maximum, torch.where
reshape, concat, stack, einsum = torch.reshape, torch.cat, torch.stack, torch.einsum
total, largest, clip, join_parts = torch.sum, torch.amax, torch.clamp, torch.complex
stop_gradient, ones_like, is_tensor = torch.detach, torch.ones_like, torch.is_tensor
is_complex, floor, sign, log = torch.is_complex, torch.floor, torch.sign, torch.log
exp, imag = torch.exp, torch.imag


def convert(block: Any, value: Any, *, complex_valued: bool) -> Tensor:
    """Return the value as a tensor of the block's precision, on its device."""
    if isinstance(value, np.ndarray):
        value = value.copy()  # it may be read-only, or run backwards
    dtype = block.cdtype if complex_valued else block.dtype
    return torch.as_tensor(value, dtype=dtype, device=block.device)


def conj(tensor: Tensor) -> Tensor:
    return torch.conj(tensor).resolve_conj()


def scaled(tensor: Tensor, factor: Tensor) -> Tensor:
    """Multiply a complex tensor by a real one."""
    return tensor * factor


def split_parts(tensor: Tensor) -> Tensor:
    """Return the real and the imaginary part, on a new last axis."""
    return torch.view_as_real(tensor)


def rank(tensor: Tensor) -> int | None:
    """Return the number of axes, or None if a graph leaves it open."""
    return len(tensor.shape)


def shape(tensor: Tensor) -> list[Any]:
    """Return the size of each axis, for building other shapes."""
    return list(tensor.shape)


def with_last_axes(tensor: Tensor, sizes: Sequence[int | None]) -> Tensor:
    """Return the tensor with its last axes fixed to ``sizes`` where a graph left them open."""
    return tensor


def transpose(tensor: Tensor) -> Tensor:
    """Swap the last two axes."""
    return tensor.mT


def gather(tensor: Tensor, indices: Array | Tensor) -> Tensor:
    """Return the entries at ``indices`` of the last axis."""
    return tensor[..., torch.as_tensor(indices, device=tensor.device)]


def integers(tensor: Tensor) -> Tensor:
    return tensor.to(torch.int64)


def white_noise(block: Any, size: Sequence[Any]) -> Tensor:
    """Draw Sionna's complex Gaussian noise, of unit variance."""
    return complex_normal([int(n) for n in size], **settings(block))


def settings(block: Any) -> dict[str, Any]:
    """Return the arguments that give another block this one's precision and device."""
    return {"precision": block.precision, "device": block.device}


def has_values() -> bool:
    """Return whether tensors hold numbers now: not while traced, or inside ``torch.func``."""
    return not (torch.compiler.is_compiling() or torch._C._are_functorch_transforms_active())


def in_own_precision(block: Any) -> contextlib.AbstractContextManager[Any]:
    """Suspend ``autocast``. Its 16 bits hold neither a symbol's index nor a sum of many bits."""
    kind = block.device.partition(":")[0]
    if kind in ("cpu", "cuda") and torch.is_autocast_enabled(kind):
        return torch.autocast(kind, enabled=False)
    return contextlib.nullcontext()


def is_being_compiled_whole(optimizer_breaks_graph: bool) -> bool:
    """Return whether a call to :func:`in_numpy` here might be an error."""
    return torch.compiler.is_compiling() and not optimizer_breaks_graph


def traced_once(function: Callable[..., Tensor]) -> Callable[..., Tensor]:
    """Return a faster form of a function of tensors whose first axes alone change, if one can be
    had in about a second. PyTorch's eager calls are cheap, and its compiler is not."""
    return function


def to_numpy(tensor: Tensor) -> Array:
    """Return the values of a tensor, in single precision if NumPy lacks its type."""
    if tensor.is_floating_point() and tensor.dtype not in (torch.float32, torch.float64):
        tensor = tensor.float()
    return tensor.detach().resolve_conj().resolve_neg().cpu().numpy()


@torch.compiler.disable
def eagerly(function: Callable[[], Any]) -> Any:
    """Call a function on concrete values, even while a graph is being built."""
    with torch._C._DisableFuncTorch(), torch.inference_mode(False):
        return function()


def _mapped_axis_first(info: Any, axes: Any, inputs: Sequence[Tensor]) -> list[Tensor]:
    return [
        tensor.expand(info.batch_size, *tensor.shape) if axis is None else tensor.movedim(axis, 0)
        for tensor, axis in zip(inputs, axes[1:], strict=True)
    ]


class _OnValues(torch.autograd.Function):
    """A call of a function on the plain tensors, which the transforms of ``torch.func`` hide."""

    @staticmethod
    def forward(function: Callable[..., list[Tensor]], *inputs: Tensor) -> tuple[Tensor, ...]:
        return tuple(function(*inputs))

    @staticmethod
    def setup_context(context: Any, inputs: Any, outputs: tuple[Tensor, ...]) -> None:
        context.mark_non_differentiable(*outputs)

    @staticmethod
    def vmap(info: Any, axes: Any, function: Callable[..., Any], *inputs: Tensor) -> Any:
        outputs = _OnValues.apply(function, *_mapped_axis_first(info, axes, inputs))
        return outputs, (0,) * len(outputs)


@torch.compiler.disable
def in_numpy(
    block: Any,
    function: Callable[..., Sequence[Array]],
    inputs: list[Tensor],
    shapes: list[tuple[int | None, ...]],
) -> list[Tensor]:
    """Call a NumPy function, and return complex tensors of these shapes. No gradient passes.
    Under ``vmap``, every input gains a first axis, and so must every result."""

    def run(*tensors: Tensor) -> list[Tensor]:
        results = function(*map(to_numpy, tensors))
        return [convert(block, result, complex_valued=True) for result in results]

    if has_values():
        return run(*inputs)
    return list(_OnValues.apply(run, *map(torch.detach, inputs)))


class _WithGradient(torch.autograd.Function):
    """A call with its own gradient. ``function`` is a pair: the call and its inputs' gradients."""

    @staticmethod
    def forward(function: Any, *inputs: Tensor) -> tuple[Tensor, ...]:
        return tuple(function[0](*inputs))

    @staticmethod
    def setup_context(context: Any, inputs: Any, outputs: tuple[Tensor, ...]) -> None:
        context.gradients_of = inputs[0][1]
        context.save_for_backward(*inputs[1:], *outputs)

    @staticmethod
    def backward(context: Any, *gradients: Tensor) -> tuple[Tensor, ...]:
        if context.gradients_of is None:
            raise ValueError(
                "differentiable: expected first derivatives, got a call for second ones"
            )
        function = context.gradients_of, None
        return None, *_WithGradient.apply(function, *context.saved_tensors, *gradients)

    @staticmethod
    def jvp(context: Any, *tangents: Tensor) -> Any:
        raise ValueError("differentiable: expected reverse mode, got forward mode (jvp, jacfwd)")

    @staticmethod
    def vmap(info: Any, axes: Any, function: Any, *inputs: Tensor) -> Any:
        outputs = _WithGradient.apply(function, *_mapped_axis_first(info, axes, inputs))
        return outputs, (0,) * len(outputs)


@torch.compiler.disable
def in_numpy_with_gradient(
    block: Any,
    function: Callable[..., Array],
    gradients: Callable[..., Sequence[Array]],
    inputs: list[Tensor],
    shape: tuple[int | None, ...],
) -> Tensor:
    """Call a NumPy function, and return one differentiable tensor. ``gradients`` maps the inputs,
    the result in double precision and a loss's gradient in it to the gradient in each input."""

    def forward(*tensors: Tensor) -> list[Tensor]:
        return [torch.as_tensor(function(*map(to_numpy, tensors)))]

    def backward(*tensors: Tensor) -> list[Tensor]:
        pairs = zip(gradients(*map(to_numpy, tensors)), tensors, strict=False)
        return [torch.as_tensor(found).to(its_input) for found, its_input in pairs]

    (result,) = _WithGradient.apply((forward, backward), *inputs)
    return convert(block, result, complex_valued=True)


def keep_counts(block: Any, name: str, size: Sequence[int]) -> None:
    """Give a block integers that compiled code may add to, and that its ``state_dict`` holds."""

    def zeros() -> Tensor:
        return torch.zeros(size, dtype=torch.int64, device=block.device)

    block.register_buffer(name, zeros() if torch.compiler.is_compiling() else eagerly(zeros))


def add_to(counts: Tensor, amount: Tensor) -> None:

    def add(plain: Tensor) -> list[Tensor]:
        counts.add_(plain.reshape(-1, *counts.shape).sum(0))
        return []

    if torch.compiler.is_compiling():
        counts.add_(amount)
    elif has_values():
        with torch.inference_mode(counts.is_inference()):  # compiled code may have made it so
            counts.add_(amount)
    else:
        _OnValues.apply(add, amount)


#: Sionna's generator for the CPU, as this process got it from the one that started it.
_inherited: list[Any] = []


def note_inherited_stream() -> None:
    """Note Sionna's generator where a process may be new: after a fork, or on unpickling."""
    if torch.utils.data.get_worker_info() is None:
        _inherited[:] = [config.torch_rng("cpu")]


def enter_process() -> None:
    """Prepare a process that may have been forked. Call this before a block runs.

    In a ``DataLoader``'s worker, it seeds Sionna as PyTorch has seeded that worker. Otherwise all
    workers would repeat one stream, in every epoch. Setting ``config.seed`` makes a new generator,
    so a seed that the user has set in the worker stays.
    """
    if torch.compiler.is_compiling() or not _inherited:
        return
    if (worker := torch.utils.data.get_worker_info()) is not None:
        # Not the seed itself, which would repeat the numbers of PyTorch's own generator.
        _inherited.pop().manual_seed(int(np.random.SeedSequence(worker.seed).generate_state(1)[0]))


def _after_fork() -> None:
    torch.set_num_threads(1)  # OpenMP would wait for the parent's threads, which are not here
    note_inherited_stream()


with contextlib.suppress(AttributeError):  # Windows cannot fork
    os.register_at_fork(after_in_child=_after_fork)
