"""The operations on PyTorch, for Sionna 2."""

import contextlib
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor
from torch.autograd.function import FunctionCtx

from ...common import ArgumentError, Array, Described

# Importing Sionna reseeds PyTorch. We do so late, after a user's torch.manual_seed.
with torch.random.fork_rng(range(torch.cuda.device_count() if torch.cuda.is_available() else 0)):
    from sionna.phy import Block, config
    from sionna.phy.utils import complex_normal

Result = TypeVar("Result")
InNumPy = Callable[..., Sequence[Array]]
Tensors = Sequence[Tensor]

real, imag, sqrt, log, exp = torch.real, torch.imag, torch.sqrt, torch.log, torch.exp
reshape, concat, stack, einsum = torch.reshape, torch.cat, torch.stack, torch.einsum
total, largest, maximum, clip = torch.sum, torch.amax, torch.maximum, torch.clamp
stop_gradient, ones_like, is_tensor = torch.detach, torch.ones_like, torch.is_tensor
floor, sign, where, join_parts = torch.floor, torch.sign, torch.where, torch.complex
transpose, integers = partial(torch.transpose, dim0=-2, dim1=-1), Tensor.long
split_parts = torch.view_as_real  #: the real and the imaginary part, on a new last axis
scaled = torch.mul  #: a complex tensor times a real one


def _unchanged(value: Result, *_: object) -> Result:
    return value


# PyTorch leaves no sizes open, rewrites no source, and its compiler never pays in one sweep.
with_shape = traced_once = unconverted = converted = _unchanged


def convert(block: Block, value: object, *, complex_valued: bool) -> Tensor:
    """Return the value as a tensor of the block's precision, on its device."""
    if isinstance(value, np.ndarray):
        value = value.copy()  # it may be read-only, or run backwards
    dtype = block.cdtype if complex_valued else block.dtype
    return torch.as_tensor(value, dtype=dtype, device=block.device)


def to_numpy(tensor: Tensor) -> Array:
    """Return the values of a tensor, in single precision if NumPy lacks its type."""
    if tensor.is_floating_point() and tensor.dtype not in (torch.float32, torch.float64):
        tensor = tensor.float()
    return tensor.detach().resolve_conj().resolve_neg().cpu().numpy()


def conj(tensor: Tensor) -> Tensor:
    return torch.conj(tensor).resolve_conj()


def shape(tensor: Tensor) -> list[int]:
    """Return the size of each axis, for building other shapes."""
    return list(tensor.shape)


def gather(tensor: Tensor, indices: Array | Tensor) -> Tensor:
    """Return the entries at ``indices`` of the last axis."""
    return tensor[..., torch.as_tensor(indices, device=tensor.device)]


def white_noise(block: Block, size: Sequence[int]) -> Tensor:
    """Draw Sionna's complex Gaussian noise, of unit variance."""
    return complex_normal([int(n) for n in size], **settings(block))


def settings(block: Block) -> dict[str, Any]:
    """Return the arguments that give another block this one's precision and device."""
    return {"precision": block.precision, "device": block.device}


def has_values() -> bool:
    """Return whether tensors hold numbers now: not while traced, or inside ``torch.func``."""
    return not (torch.compiler.is_compiling() or torch._C._are_functorch_transforms_active())


def in_own_precision(block: Block) -> contextlib.AbstractContextManager[object]:
    """Suspend ``autocast``. Its 16 bits hold neither a symbol's index nor a sum of many bits."""
    kind = block.device.partition(":")[0]
    if kind in ("cpu", "cuda") and torch.is_autocast_enabled(kind):
        return torch.autocast(kind, enabled=False)
    return contextlib.nullcontext()


def may_call_numpy(graph_breaks_anyway: bool) -> bool:
    """Return whether a call of :func:`in_numpy` here is sure to be no error."""
    return graph_breaks_anyway or not torch.compiler.is_compiling()


@torch.compiler.disable
def eagerly(function: Callable[[], Result]) -> Result:
    """Call a function on concrete values, even while a graph is being built."""
    with torch._C._DisableFuncTorch(), torch.inference_mode(False):
        return function()


class _OnValues(torch.autograd.Function):
    """A call of a function on the plain tensors, which the transforms of ``torch.func`` hide.
    ``functions`` holds that function, and then any that gives its inputs' gradients."""

    @staticmethod
    def forward(functions: tuple[Callable[..., Tensor], ...], *inputs: Tensor) -> object:
        return tuple(functions[0](*inputs))

    @staticmethod
    def setup_context(context: FunctionCtx, inputs: Tensors, outputs: Tensors) -> None:
        context.derivatives = inputs[0][1:]
        context.save_for_backward(*inputs[1:], *outputs)

    @staticmethod
    def backward(context: FunctionCtx, *gradients: Tensor) -> tuple[Tensor, ...]:
        if not context.derivatives:
            got = Described("a call for second ones")
            raise ArgumentError("differentiable", "first derivatives", got)
        return None, *_OnValues.apply(context.derivatives, *context.saved_tensors, *gradients)

    @staticmethod
    def jvp(context: object, *tangents: Tensor) -> None:
        got = Described("forward mode (jvp, jacfwd)")
        raise ArgumentError("differentiable", "reverse mode", got)

    @staticmethod
    def vmap(info: Any, axes: list[int | None], calls: object, *inputs: Tensor) -> object:
        mapped_axis_first = [
            x.expand(info.batch_size, *x.shape) if axis is None else x.movedim(axis, 0)
            for x, axis in zip(inputs, axes[1:], strict=True)
        ]
        outputs = _OnValues.apply(calls, *mapped_axis_first)
        return outputs, (0,) * len(outputs)


@torch.compiler.disable
def in_numpy(
    block: Block,
    function: InNumPy,
    inputs: list[Tensor],
    shapes: Sequence[tuple[int | None, ...]],
    gradients: InNumPy | None = None,
) -> list[Tensor]:
    """Call a NumPy function, and return complex tensors of these shapes. Under ``vmap``, every
    input gains a first axis, and so must every result.

    No gradient passes without ``gradients``. That maps the inputs, the results in double precision
    and a loss's gradients in those to the gradient in each input.
    """

    def forward(*tensors: Tensor) -> list[Tensor]:
        return [torch.from_numpy(np.array(x)) for x in function(*map(to_numpy, tensors))]

    def backward(*tensors: Tensor) -> list[Tensor]:
        assert gradients is not None
        pairs = zip(gradients(*map(to_numpy, tensors)), tensors, strict=False)
        return [torch.as_tensor(found).to(its_input) for found, its_input in pairs]

    if gradients is not None:
        results = _OnValues.apply((forward, backward), *inputs)
    elif has_values():
        results = forward(*inputs)
    else:
        results = _OnValues.apply((forward,), *map(torch.detach, inputs))
    return [convert(block, result, complex_valued=True) for result in results]


def keep_counts(block: Block, name: str, size: Sequence[int]) -> None:
    """Give a block integers that compiled code may add to, and that its ``state_dict`` holds."""
    zeros = partial(torch.zeros, size, dtype=torch.int64, device=block.device)
    block.register_buffer(name, zeros() if torch.compiler.is_compiling() else eagerly(zeros))


def add_to(counts: Tensor, amount: Tensor) -> None:
    def add(plain: Tensor) -> list[Tensor]:
        with torch.inference_mode(counts.is_inference()):  # compiled code may have made it so
            counts.add_(plain.sum_to_size(counts.shape))
        return []

    if torch.compiler.is_compiling():
        counts.add_(amount)
    elif has_values():
        add(amount)
    else:
        _OnValues.apply((add,), amount)


def eager_runner(model: Callable[..., Result]) -> Callable[[int, float], Result]:
    """Return a function of plain numbers that calls a model with the types of ``sim_ber``."""

    @torch.no_grad()
    def run(batch_size: int, ebno_db: float) -> Result:
        return model(batch_size, torch.tensor(ebno_db, dtype=config.dtype, device=config.device))

    return run


def graph_runner(model: Callable[..., Result]) -> Callable[[int, float], Result] | None:
    """Return a runner whose graph draws the same random numbers as eager calls, at any batch size.
    PyTorch has none, since ``torch.compile`` draws other numbers."""
    return None


def without_compiling() -> contextlib.AbstractContextManager[object]:
    """Return a context in which a user's compiled code runs as ordinary Python."""
    return torch.compiler.set_stance("force_eager")


#: Sionna's generator for the CPU, as this process got it from the one that started it.
_inherited: list[torch.Generator] = []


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


def after_fork() -> None:
    torch.set_num_threads(1)  # OpenMP would wait for the parent's threads, which are not here
    note_inherited_stream()
