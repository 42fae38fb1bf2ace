"""The ``link=`` of a sweep, as far as it needs no Sionna: the user's function, what trial calls
have shown of its models, and the watch on their draws, which every interval takes as independent.
"""

from collections.abc import Callable, Mapping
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
    measures: list[str]  #: the names of the numbers that it returns beside its SINRs
    errors: Array  #: the bit errors of some noisy calls, by which a folder notices an edit


class UserLink(NamedTuple):
    """A user's link. ``trial.tried`` sets its ``batch_size`` and the fields that have defaults, so
    that a worker runs its models as the caller would."""

    function: Callable[..., object]
    arguments: Mapping[str, object]  #: the function's varied keyword arguments
    batch_size: int | None
    has_channels: bool  #: whether the sweep has given channels, or a channel model
    key: tuple[str, int] = ("", 0)  #: the sweep and the case, by which a process keeps its models
    config: Mapping[str, object] = {}  #: the caller's Sionna settings
    trial_size: int = 0  #: the batch size of the trial calls
    findings: Mapping[str, Findings] = {}  #: by label, the precoders before any scheme

    @property
    def name(self) -> str:
        function = getattr(self.function, "func", self.function)  # of a functools.partial
        return getattr(function, "__name__", type(function).__name__)

    @property
    def form(self) -> Form:
        return next((found.form for found in self.findings.values()), Form(()))

    @property
    def takes_channel(self) -> bool:
        """True if the sweep's channels are passed to the function as an argument."""
        free = checks.parameters_of(self.function).keys() - self.arguments.keys()
        return self.has_channels and "channel" in free

    @property
    def changed_arguments(self) -> dict[str, object]:
        """The varied arguments, but for plain values that equal the function's defaults."""
        changed = dict(self.arguments)
        for name, parameter in checks.parameters_of(self.function).items():
            pair = changed.get(name, parameter.empty), parameter.default
            if all(isinstance(v, int | float | str | None) for v in pair) and pair[0] == pair[1]:
                del changed[name]
        return changed


class DependenceError(ArgumentError):
    """The refusal of a link whose draws are not independent. None of them may stay in a folder."""


class Watch:
    """A check of the first draws of a point's first batches: of their errors, and of the gains of
    their channels if an optimizer has reported those. So it notices dependence of any cause."""

    def __init__(self) -> None:
        self._errors: list[Array] = []
        self._gains: list[Array] = []

    def look_at(self, name: str, batch: Tally) -> None:
        """Take in the tally of another batch, and refuse the link with this name if need be."""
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
