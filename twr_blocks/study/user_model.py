"""A user's model: built and called so that its random numbers follow from the seed."""

import contextlib
import itertools
import math
import pickle
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from ..blocks import ops
from ..blocks.fading_channel import FadingChannel
from ..blocks.link import TwoWayRelayLink
from ..blocks.link_channels import GivenChannels
from ..blocks.ops.streams import Stream, seeded
from ..blocks.rayleigh import RayleighChannel
from ..blocks.relay import AFRelay
from ..blocks.reports import CSIReport, DesignReport, Listener, listening
from ..common import ArgumentError, Array, Described, checks, warning
from ..model import ChannelSample, routing_of
from ..precoders.custom import Custom
from .experiment import Experiment
from .user_link import Form, Mode

#: The purposes of random numbers. The seed, a purpose and a number make their key.
BUILDING, TRYING, COUNTING = range(3)
#: The generators and the blocks' reports are global, so a process runs one model at a time.
ONE_AT_A_TIME = threading.RLock()


class Output(NamedTuple):
    """The result of one call of a model."""

    level_db: float
    sent: Array  #: the bits sent, [draws, ..., k]
    wrong: Array  #: the bit errors, [draws, ..., k]
    sinr: Array | None  #: the SINRs [draws, ..., S], if the model returns them
    measures: dict[str, Array]  #: the other numbers [draws] that it returns
    reports: list[DesignReport | CSIReport]
    blocks: list[object]  #: the blocks that ran outside a graph
    drawn_from: dict[str, bytes]  #: the final state of each generator that a trial call drew from
    fits_a_graph: bool  #: whether a graph could draw from all of those

    @property
    def designs(self) -> list[DesignReport]:
        return [report for report in self.reports if isinstance(report, DesignReport)]

    def mean_rate(self) -> float:
        """Return a mean rate of the designs, which reflects the channels, or 0 without designs."""
        sinrs = [report.design.sinr.ravel() for report in self.designs]
        return float(np.log1p(np.hstack([0, *sinrs])).mean())

    def gains(self) -> Array | None:
        """Return a weighted mean [draws] of the reported channels' powers, which tells the draws
        apart. If the channels cannot be shared out among the draws, each draw has them all."""
        if not self.reports or not self.reports[0].csi.true.up.size:
            return None
        report = self.reports[-1 if isinstance(self.reports[-1], CSIReport) else 0]
        h, draws = report.csi.true.up, len(self.sent)
        rows = draws if h.ndim > 3 and len(h) % draws == 0 else 1
        powers = np.abs(h.reshape(rows, -1).astype(complex)) ** 2
        return np.broadcast_to((powers * np.linspace(1, 3, powers.shape[1])).mean(1), draws)


class Model:
    """The model of one precoder, built and called once under fixed seeds, since both may draw
    weights or an interleaver. ``first`` is the output of that call, at the lowest level.

    ``channels`` are the given ones of the next calls. ``inputs`` replace those of the link.
    """

    def __init__(
        self,
        experiment: Experiment,
        label: str,
        size: int,
        channels: ChannelSample | None,
        inputs: Mapping[str, object] = {},
    ) -> None:
        assert experiment.link is not None
        self.link = experiment.link
        self.experiment, self.label, self.size, self.channels = experiment, label, size, channels
        self.feed: GivenChannels | FadingChannel | None = None  #: the source of a sweep's channels
        self.build(inputs)

    def build(self, inputs: Mapping[str, object] = {}) -> None:
        with self._seeded([self.experiment.seed, BUILDING, 0]):
            self.built = self._from_link(inputs)
        call = _by_position(self.built)
        self._eager, self._graph = ops.eager_runner(call), ops.graph_runner(call)
        self.mode: Mode = "as written"
        self.form, levels = Form(()), self.experiment.levels
        if isinstance(link := self.built, TwoWayRelayLink):
            width, streams = link.num_bits_per_symbol, routing_of(link.system).streams_per_sender
            is_uncoded = link.encoder is None
            self.form = Form((), width * link.coderate * streams, width if is_uncoded else None)
        elif levels.noise_dbm is not None:
            expected = "none unless the model is a TwoWayRelayLink, whose noise is known"
            raise ArgumentError("noise_dbm", expected, levels.noise_dbm)
        elif levels.axis != "ebno_db":
            expected = "Eb/N0 values in place of SNRs, as the model is not a TwoWayRelayLink"
            raise ArgumentError("ebno_db", expected, None)
        self.first = self.try_at(min(levels.values))
        self.form = self.form._replace(shape=self.first.sent.shape[1:])

    def try_at(self, level_db: float, number: int = 0) -> Output:
        """Make a trial call. Its few draws may raise warnings that the counted ones do not."""
        with warning.collected():
            return self.run(TRYING, number, self.size, level_db)

    def run(self, purpose: int, number: int, size: int, level_db: float) -> Output:
        """Call the model with the random numbers of this batch, and check what it returns."""
        key, calls = [self.experiment.seed, purpose, number], itertools.count(1)

        def own_streams(precoder: object, in_graph: bool) -> contextlib.AbstractContextManager:
            """Give a user's precoder its own random numbers, so that it shifts no bits or noise."""
            if not isinstance(precoder, Custom):
                return contextlib.nullcontext()
            return seeded([*key, next(calls)], beside_a_graph=in_graph)

        heard, ebno_db = Listener([], [], own_streams), level_db
        if self.experiment.levels.axis != "ebno_db" and (bits := self.form.bits_per_channel_use):
            ebno_db = self.experiment.snr_db(level_db) - 10 * math.log10(bits)
        runner = self._graph if self.mode == "graph" and self._graph else self._eager
        compiling = ops.without_compiling if self.mode == "uncompiled" else contextlib.nullcontext
        with self._seeded(key) as streams, listening(heard), compiling():
            if isinstance(self.feed, GivenChannels) and self.channels is not None:
                # Too few are repeated, on draws that nobody counts.
                self.feed.sample = self.channels.take(np.arange(size) % len(self.channels.h))
            watched = streams if purpose == TRYING else {}
            before = _states(watched)
            returned = runner(size, ebno_db)
            drawn_from = {name: s for name, s in _states(watched).items() if s != before[name]}
        if not isinstance(returned, tuple | list) or len(returned) < 2:
            got = checks.shape_of(returned) if hasattr(returned, "shape") else returned
            _refuse_output("the pair (b, b_hat)", got)
        sent, decided = _checked_bits(returned, size)
        told = _checked_measures(returned, size, len(self.experiment.system.streams))
        if self.form.shape not in ((), sent.shape[1:]):
            _refuse_output(f"draws that keep their shape, {list(self.form.shape)}", sent.shape[1:])
        fits = self._graph is not None and all(streams[name].lives_in_graphs for name in drawn_from)
        wrong = sent != decided
        return Output(level_db, sent, wrong, *told, heard.reports, heard.blocks, drawn_from, fits)

    @contextlib.contextmanager
    def _seeded(self, key: list[int]) -> Iterator[dict[str, Stream]]:
        with ONE_AT_A_TIME, seeded(key) as streams:
            for name, value in self.link.config.items():
                if name != "device" or value in ops.config.available_devices:  # a worker may not
                    setattr(ops.config, name, value)
            yield streams

    def _from_link(self, inputs: Mapping[str, object]) -> Callable[..., object]:
        """Call the user's function, and let the sweep's channels into its model."""
        link, experiment = self.link, self.experiment
        system = inputs.get("system", experiment.system)
        precoder = inputs.get("precoder", experiment.listed[self.label])
        keywords = dict(link.arguments)
        if link.takes_channel:  # a new block has the global precision and device
            keywords["channel"] = self.feed = self._new_feed(AFRelay(), None)
        keywords |= {name: inputs[name] for name in keywords.keys() & inputs.keys()}
        model = link.function(system, precoder, **keywords)
        if not callable(model):
            expected = "a function that returns a model: (batch_size, ebno_db) -> (b, b_hat)"
            raise ArgumentError("link", expected, Described(f"a {type(model).__name__}"))
        if link.has_channels and not link.takes_channel:
            if not isinstance(model, TwoWayRelayLink) or type(model.channel) is not RayleighChannel:
                expected = "a link with an argument named channel, through which they can enter"
                raise ArgumentError("channels", expected, Described(link.name))
            model.channel = self.feed = self._new_feed(model, model.channel.user_ant)
        if isinstance(self.feed, GivenChannels) and isinstance(model, TwoWayRelayLink):
            self.feed.like = model
        return model

    def _new_feed(self, like: object, user_ant: ArrayLike | None) -> GivenChannels | FadingChannel:
        if self.channels is not None:
            return GivenChannels(self.channels, like, self.experiment.system.direct_path)
        law = self.experiment.model
        return FadingChannel(self.experiment.system, law, user_ant, **ops.settings(like))


def _by_position(model: Callable[..., object]) -> Callable[[object, object], object]:
    """Return a positional wrapper that passes keywords, like ``sim_ber``, if the names fit."""
    body = getattr(model, "call", None) or getattr(model, "forward", model)
    if all(checks.accepts(function, batch_size=1, ebno_db=1) for function in (model, body)):
        return lambda batch_size, ebno_db: model(batch_size=batch_size, ebno_db=ebno_db)
    return lambda batch_size, ebno_db: model(batch_size, ebno_db)


def _states(streams: dict[str, Stream]) -> dict[str, bytes]:
    return {name: pickle.dumps(stream.get_state()) for name, stream in streams.items()}


def _checked_bits(output: Sequence[object], size: int) -> tuple[Array, Array]:
    """Return ``b`` and ``b_hat`` as Booleans. LLRs count by their signs."""
    b, b_hat = _real_array("b", output[0]), _real_array("b_hat", output[1])
    if b.shape != b_hat.shape:
        _refuse_output("b and b_hat of one shape", [b.shape, b_hat.shape])
    if b.ndim < 2 or len(b) != size or not b.size:
        got = Described(f"shape {list(b.shape)}; if its batch size is fixed, give it as batch_size")
        _refuse_output(f"b of the shape [batch_size, ..., bits of a block] = [{size}, ..., k]", got)
    sent, decided = b > 0, b_hat > 0
    if (b != sent).any():
        _refuse_output("bits, 0 or 1, as b", b[b != sent][0])
    if (b_hat != decided).any() and not (b_hat.min() < 0 or b_hat.max() > 1):
        got = Described("NaN or values between 0 and 1; if they are probabilities, round them")
        _refuse_output("bits or LLRs as b_hat", got)
    return sent, decided


def _checked_measures(
    output: Sequence[object], size: int, streams: int
) -> tuple[Array | None, dict[str, Array]]:
    """Return any SINRs and other measures. As in ``sim_ber``, another third output is ignored."""
    given = output[2] if len(output) > 2 and isinstance(output[2], Mapping) else {}
    measures = {name: _real_array(name, values) for name, values in given.items()}
    if (sinr := measures.pop("sinr", None)) is not None:
        sinr = checks.positive("sinr", sinr, or_zero=True)
        if sinr.ndim < 2 or (len(sinr), sinr.shape[-1]) != (size, streams):
            _refuse_output(f"sinr of the shape [{size}, ..., {streams}]", checks.shape_of(sinr))
    return sinr, measures


def _real_array(name: str, value: object) -> Array:
    array = ops.to_numpy(value) if ops.is_tensor(value) else np.asarray(value)
    if array.dtype.name == "bfloat16":
        return array.astype(np.float32)
    if array.dtype.kind not in "biuf":
        got = Described(f"dtype {array.dtype}") if array.ndim else value
        _refuse_output(f"real numbers as {name}", got)
    return array


def _refuse_output(expected: str, got: object) -> NoReturn:
    raise ArgumentError("link", f"a model that returns {expected}", got)
