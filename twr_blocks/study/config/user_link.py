"""The ``link=`` of a sweep: a user's function that builds a model, and what is known of that."""

import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ...common import checks
from ...common.checks import ArgumentError
from ...system import System

_EXPECTED = "a function of (system, precoder) that returns a model"
_LARGEST_BATCH = 2**24


class Form(NamedTuple):
    """The layout of a model's output, which is the same for all but reference schemes."""

    shape: tuple[int, ...]  #: the shape of one draw's bits
    bits_per_channel_use: float | None  #: the SNR over Eb/N0; only a TwoWayRelayLink tells it
    width: int | None  #: the bits of a QAM symbol, if the output is known to be uncoded

    @property
    def bits(self) -> int:
        return math.prod(self.shape)

    @property
    def rows_are_receivers(self) -> bool:
        """True if the last axis but one is known to be that of the decoded streams."""
        return self.bits_per_channel_use is not None


@dataclass(kw_only=True)
class UserLink:
    """A user's link. ``examined`` fills in all but the first four fields before workers get it."""

    function: Callable[..., Any]
    arguments: dict[str, Any]  #: the function's keyword arguments
    batch_size: int | None
    has_channels: bool  #: whether the sweep has given channels, or a channel model
    sweep_id: str = ""  #: the key under which a process keeps the models that it has built
    case_id: int = 0
    config: dict[str, Any] = field(default_factory=dict)  #: the caller's Sionna settings
    probe_size: int = 0  #: the batch size of the calls that are not counted
    form: Form = field(default=Form((), None, None))
    forms: dict[str, Form] = field(default_factory=dict)  #: by label; a scheme may have its own
    in_graph: dict[str, bool] = field(default_factory=dict)  #: by label, whether it runs as a graph
    #: By label, whether even the parts that the model's author has compiled must run eagerly.
    never_compiled: dict[str, bool] = field(default_factory=dict)
    #: By label, whether the signal takes the path for which the designs give their SINRs.
    keeps_our_signal: dict[str, bool] = field(default_factory=dict)
    fingerprints: dict[str, dict[str, list[float]]] = field(default_factory=dict)  #: one per label

    def __post_init__(self) -> None:
        if self.batch_size is not None:
            self.batch_size = checks.count("batch_size", self.batch_size, 1, _LARGEST_BATCH)
        if not callable(self.function):
            raise ArgumentError("link", _EXPECTED, self.function)
        is_block = (
            not isinstance(self.function, type) and body_of(self.function) is not self.function
        )
        if is_block or "ebno_db" in self.parameters:
            got = checks.Described("a model; wrap it, so that it is built for each precoder")
            raise ArgumentError("link", _EXPECTED, got)
        feed = {"channel": None} if self.takes_channel else {}
        if not checks.accepts(self.function, System(), "mmse", **self.arguments, **feed):
            names = ", ".join(["system", "precoder", *self.arguments])
            got = checks.Described(f"{self.name}({', '.join(self.parameters)})")
            raise ArgumentError("link", f"a function of ({names}) that returns a model", got)

    @property
    def name(self) -> str:
        function = getattr(self.function, "func", self.function)  # of a functools.partial
        return getattr(function, "__name__", type(function).__name__)

    @property
    def parameters(self) -> Mapping[str, inspect.Parameter]:
        return parameters_of(self.function)

    @property
    def takes_channel(self) -> bool:
        """True if the sweep's channels are passed to the function as an argument."""
        return self.has_channels and "channel" in self.parameters.keys() - self.arguments

    def is_default(self, name: str) -> bool:
        """Return whether this argument is a plain value equal to the function's default."""
        value, parameter = self.arguments[name], self.parameters.get(name)
        default = inspect.Parameter.empty if parameter is None else parameter.default
        are_plain = all(isinstance(v, int | float | str | None) for v in (value, default))
        return are_plain and value == default


def parameters_of(function: Any) -> Mapping[str, inspect.Parameter]:
    try:
        return inspect.signature(function).parameters
    except (TypeError, ValueError):
        return {}


def body_of(model: Any) -> Any:
    """Return the method that a block, Keras model or PyTorch module runs, or else the callable."""
    return getattr(model, "call", None) or getattr(model, "forward", model)
