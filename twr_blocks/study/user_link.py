"""The ``link=`` of a sweep, as far as it needs no Sionna: the user's function, what trial calls
have shown of its models, and the watch on their draws, which every interval takes as independent.
"""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from ..common import ArgumentError, Array, Described, checks
from ..results.tally import FIRST, Tally
from ..stats import independence

#: How a model runs. "uncompiled" holds even for the parts that its author has compiled.
Mode = Literal["graph", "as written", "uncompiled"]


class Form(NamedTuple):
    """The layout of a model's bits, which is the same for all but reference schemes."""

    shape: tuple[int, ...]  #: the shape of one draw's bits
    bits_per_channel_use: float | None = None  #: the SNR over Eb/N0; a TwoWayRelayLink tells it
    width: int | None = None  #: the bits of a QAM symbol, if the output is known to be uncoded


class Findings(NamedTuple):
    """What the trial calls have shown of one precoder's model."""

    form: Form
    mode: Mode
    has_our_signal_path: bool  #: whether the SINRs of its designs are those that its bits meet
    errors: Array  #: the bit errors of some noisy calls, by which a folder notices an edit


class Trial(NamedTuple):
    """All that a worker needs to run the models of one case as the caller would."""

    key: tuple[str, int]  #: the sweep and the case, under which a process keeps its built models
    config: Mapping[str, object]  #: the caller's Sionna settings
    size: int  #: the batch size of the trial calls
    findings: Mapping[str, Findings]  #: by label, the precoders before any scheme


@dataclass(frozen=True)
class UserLink:
    """A user's link. ``trial.tried`` returns it with its ``batch_size`` and its ``trial``."""

    function: Callable[..., object]
    arguments: Mapping[str, object]  #: the function's varied keyword arguments
    batch_size: int | None
    has_channels: bool  #: whether the sweep has given channels, or a channel model
    trial: Trial | None = None

    def __post_init__(self) -> None:
        if self.batch_size is not None:
            size = checks.count("batch_size", self.batch_size, 1, 2**24)
            object.__setattr__(self, "batch_size", size)
        expected = f"a function of ({', '.join(['system', 'precoder', *self.arguments])})"
        if not callable(self.function):
            raise ArgumentError("link", expected, self.function)
        keywords = [*self.arguments, "channel"] if self.takes_channel else self.arguments
        if not checks.accepts(self.function, None, None, **dict.fromkeys(keywords)):
            got = Described(f"{self.name}({', '.join(checks.parameters_of(self.function))})")
            raise ArgumentError("link", expected, got)

    @property
    def name(self) -> str:
        function = getattr(self.function, "func", self.function)  # of a functools.partial
        return getattr(function, "__name__", type(function).__name__)

    @property
    def form(self) -> Form:
        return next(iter(self.trial.findings.values())).form if self.trial else Form(())

    @property
    def takes_channel(self) -> bool:
        """True if the sweep's channels are passed to the function as an argument."""
        free = checks.parameters_of(self.function).keys() - self.arguments.keys()
        return self.has_channels and "channel" in free

    def is_default(self, name: str) -> bool:
        """Return whether this argument is a plain value equal to the function's default."""
        value, parameter = self.arguments[name], checks.parameters_of(self.function).get(name)
        default = inspect.Parameter.empty if parameter is None else parameter.default
        are_plain = all(isinstance(v, int | float | str | None) for v in (value, default))
        return are_plain and value == default


class DependenceError(ArgumentError):
    """The refusal of a link whose draws are not independent. None of them may stay in a folder."""


class Watch:
    """A check of the first draws of a point's first batches: of their errors, and of the gains of
    their channels if an optimizer has reported those. So it notices dependence of any cause."""

    def __init__(self) -> None:
        self._errors: list[Array] = []
        self._gains: list[Array] = []

    def look_at(self, name: str, batch: Tally) -> None:
        """Take in the tally of a further batch, and refuse the link with this name if need be."""
        errors = batch[FIRST + "errors"]
        is_cut_short = self._errors and len(errors) != len(self._errors[0])
        if is_cut_short or len(self._errors) == independence.BATCHES_WATCHED:
            return
        self._errors.append(errors)
        if FIRST + "gains" in batch:
            self._gains.append(batch[FIRST + "gains"])
        check_independent(name, np.array(self._gains), np.array(self._errors))


def check_independent(name: str, gains: Array, errors: Array) -> None:
    """Refuse a link if its gains or errors [batches, draws] depend on each other. Either may be
    empty. One fixed channel is no sample of fading, and passes."""
    if fault := _dependence_in_gains(gains) or independence.dependence_in_batches(errors):
        got = Described(
            f"{name}, whose draws are not independent ({fault}); draw a new channel for each entry "
            "of the first axis in every call, without a seed of your own, put what belongs to one "
            "draw on further axes, and give stored channels as channels"
        )
        raise DependenceError("link", "one with independent draws", got)


def _dependence_in_gains(gains: Array) -> str | None:
    if not gains.size or np.ptp(gains) <= 1e-4 * gains.max():
        return None
    if independence.repeats_in(gains.ravel()):
        is_within = any(map(independence.repeats_in, gains))
        return independence.WITHIN_BATCHES if is_within else independence.BETWEEN_BATCHES
    return independence.dependence_in_batches(gains)
