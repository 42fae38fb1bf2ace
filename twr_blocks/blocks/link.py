"""The whole link, for Sionna's ``sim_ber`` and ``PlotBER``: draw, estimate, design and send."""

import contextlib
from collections.abc import Callable
from typing import Any

import numpy as np
from sionna.phy.mapping import BinarySource

from ..common import ArgumentError, Array, checks
from ..model.csi import CSI, Correlations
from ..model.distortion import downlink_evm, uplink_evm
from ..model.disturbances import impairments_of
from ..model.fading import ChannelModel
from ..model.link_budget import warn_of_path_loss
from ..model.modulation import Modulation, modulation_of
from ..model.routing import is_sent, mean_user_power, routing_of
from ..options import LEAST_SQUARES, LINK_OPTIONS, LMMSE, USUAL_BITS
from ..precoders.base import Precoder
from ..precoders.calling import check_downlink, warn_of_other_modulation
from ..precoders.catalog import SCHEMES, build, check_keywords, precoder_or_scheme
from ..precoders.custom import Custom
from ..precoders.schemes.base import Scheme, SchemeWithLink, check_knows_channels
from ..system import System
from . import ops, reports
from .base import SystemBlock
from .coding import Code
from .downlink import Downlink
from .estimator import ChannelEstimator
from .fading_channel import FadingChannel
from .layout import as_array, check_axes, check_leading, rows_of
from .link_channels import LinkChannels
from .ops import Tensor
from .optimizer import PrecoderOptimizer
from .rayleigh import RayleighChannel
from .receiver import UserReceiver
from .relay import AFRelay
from .senders import SCHEME_SENDERS, AmplifyAndForward, Sender, takes, usual_parts
from .transmitter import UserTransmitter
from .uplink import Uplink

#: The link's parts: the usual block, and the arguments that any callable in its place must take.
_PARTS = {
    "estimator": (ChannelEstimator, "h no"),
    "channel": (RayleighChannel, "batch_size"),
    "optimizer": (PrecoderOptimizer, "h no"),
    "transmitter": (UserTransmitter, "bits u"),
    "uplink": (Uplink, "x h no"),
    "relay": (AFRelay, "y_r a"),
    "downlink": (Downlink, "x_r h no"),
    "receiver": (UserReceiver, "y s h a u no"),
}
#: The parts that add an impairment: its name, its sizes in a system, and the argument of its noise.
_HARDWARE = {
    "uplink": ("the EVM", uplink_evm, "distortion"),
    "downlink": ("the EVM", downlink_evm, "distortion"),
    "receiver": ("the residual echo", impairments_of, "noise"),
}
_ORDINARY_GAIN_DB = 20  # up to this channel gain, an absurd SNR is taken as intended


class TwoWayRelayLink(SystemBlock):
    """The link from random bits through channel, optimizer, transmitter, relay and receiver.

    Eb/N0 is that of the users' transmitters:
    ``SNR = mean user power / no = Eb/N0 * num_bits_per_symbol * coderate``, times the mean number
    of streams of a user who sends.

    Parameters
    ----------
    precoder, **options
        The arguments of :class:`PrecoderOptimizer`. ``min-ber`` and ``min-ser`` get the link's
        modulation. The reference schemes ``direct``, ``four-slot`` and ``df`` may stand here too;
        they need perfect CSI, and of the parts below they take only ``channel``.
    num_symbols
        The symbols per stream and channel draw. A code that has a length sets this instead.
    num_bits_per_symbol, modulation
        The constellation, as for :class:`UserTransmitter`. The default is QPSK.
    encoder, decoder
        Any of Sionna's codes, or callables of your own whose encoder has the attributes ``k``
        and ``n``. Each stream sends one codeword per draw, padded to whole symbols.
    pilot_power
        If given, the optimizer and the receivers know only estimates from such pilots. One factor
        then gives the relay's matrix its own power on the true channel.
    estimate
        ``"lmmse"``, with the mean and covariance of the channel model, or ``"ls"`` for least
        squares. For a ``channel`` of your own, the prior is each user's mean power in the batch.
    downlink_correlation
        The correlation of the downlink with the uplink: 1 is reciprocal, 0 is frequency-division
        duplex. The nodes know the downlink as they know the uplink.
    csi_correlation
        The correlation of the optimizer's outdated CSI with the present channels, which the
        receivers know. The relay's matrix is scaled as for estimates.
    hard_out
        Return bits: without a code, those of the nearest symbol. If false, return the LLRs, or
        whatever the decoder makes of them.
    channel, estimator, optimizer, transmitter, uplink, relay, downlink, receiver
        Any callable in place of that block. Each is also an attribute, which may be assigned.
        ``channel`` may be a fading law or a :class:`Geometry` too.

    Input
    -----
    batch_size : int
    ebno_db : real
        One number, or one per batch entry. Its axes go with the first axes of ``b``.

    Output
    ------
    b, b_hat : [batch_size, ..., S, num_bits], real
        The streams' bits by rising destination, and what is made of them there. For two-way pairs,
        row i has the bits of user i's partner. A stream whose source has no power is not sent, and
        has no row. The channel sets the leading axes.

    Attributes
    ----------
    num_bits, num_bits_per_symbol, coderate
        The rate counts termination and padding, and is 1 without a code.
    """

    _takes_arrays = False

    def __init__(
        self,
        system: System,
        precoder: str | Callable[..., object] = "max-min-sinr",
        *,
        num_symbols: int = 64,
        num_bits_per_symbol: int = USUAL_BITS,
        modulation: object = None,
        encoder: Callable[[Tensor], Tensor] | None = None,
        decoder: Callable[[Tensor], Tensor] | None = None,
        pilot_power: float | None = None,
        estimate: str = LMMSE,
        downlink_correlation: float = 1.0,
        csi_correlation: float = 1.0,
        hard_out: bool = True,
        group_size: int = 1,
        precision: str | None = None,
        device: str | None = None,
        **options: Any,
    ) -> None:
        super().__init__(system, precision=precision, device=device)
        own = {name: part for name in _PARTS if (part := options.pop(name, None)) is not None}
        self._correlations = Correlations(
            LINK_OPTIONS["downlink_correlation"].checked(downlink_correlation),
            LINK_OPTIONS["csi_correlation"].checked(csi_correlation),
        )
        if LINK_OPTIONS["estimate"].checked(estimate) == LEAST_SQUARES and pilot_power is None:
            raise ArgumentError("estimate", "none without pilot_power", estimate)
        self._estimate = LEAST_SQUARES if "estimator" in own else estimate
        if pilot_power is not None and "estimator" in own:
            expected = "none beside your own estimator; give it to that"
            raise ArgumentError("pilot_power", expected, pilot_power)

        modulation = modulation_of(num_bits_per_symbol, modulation)
        built = _built(system, precoder, modulation, options, is_used="optimizer" not in own)
        self._scheme = scheme = built if isinstance(built, SchemeWithLink) else None
        if scheme is not None:
            check_knows_channels(scheme, pilot_power=pilot_power, csi_correlation=csi_correlation)
            modulation = scheme.modulation
        if group_size != 1 and (scheme or "optimizer" in own):
            beside = scheme.name if scheme else "your own optimizer; give it to that"
            raise ArgumentError("group_size", f"none beside {beside}", group_size)

        self.encoder, self.decoder, width = encoder, decoder, modulation.bits
        num_symbols = LINK_OPTIONS["num_symbols"].checked(num_symbols)
        self._code = code = Code.if_any(self._model, num_symbols, width)
        self.num_bits = num_symbols * width if code is None else code.k
        self.num_bits_per_symbol = width
        self.coderate = 1.0 if code is None else code.k / code.num_sent
        self._power, routing = mean_user_power(system), routing_of(system)
        self._energy_per_bit = self._power / (width * self.coderate * routing.streams_per_sender)
        self._sources, self._destinations = routing.sources.tolist(), routing.destinations.tolist()
        self._sent_rows = is_sent(system).nonzero()[0].tolist()
        self._hard_out, self._watches_gain = checks.flag("hard_out", hard_out), "channel" in own

        like, soft = ops.settings(self), code is not None or not hard_out
        self._source = BinarySource(**like)
        parts = dict.fromkeys(_PARTS) | {"channel": RayleighChannel(system, **like)}
        if pilot_power is not None:
            parts["estimator"] = ChannelEstimator(system, pilot_power, **like)
        if scheme is None:
            self._sender: Sender = AmplifyAndForward(self._model, self, soft)
            parts |= usual_parts(self._model, modulation, soft)
        else:
            coding = {"encoder": encoder, "decoder": decoder, "num_symbols": num_symbols}
            self._sender = SCHEME_SENDERS[scheme.name](self._model, scheme, soft, coding)
        if isinstance(built, Precoder | Custom) and "optimizer" not in own:
            warn_of_other_modulation(built, modulation)
            check_downlink(built, self._correlations.downlink)
            parts["optimizer"] = PrecoderOptimizer(system, built, group_size=group_size, **like)
        for name, part in (parts | own).items():
            setattr(self, name, part)
        if self._correlations.downlink < 1:
            self._sender.check_takes_downlink()

    def __setattr__(self, name: str, value: object) -> None:
        """Check a part that is assigned, as if it had been given to the constructor."""
        if name == "channel" and isinstance(value, ChannelModel):
            value = FadingChannel(self.system, value, **ops.settings(self))
        if name in _PARTS:
            if value is not None:
                self._check_part(name, value)
            with contextlib.suppress(AttributeError):
                delattr(self, name)  # PyTorch lets only a module replace a module
        super().__setattr__(name, value)
        if name in ("channel", "estimator") and hasattr(self, "channel"):
            sources = self.channel, self.estimator, self._correlations, self._estimate
            self._channels = ops.eagerly(lambda: LinkChannels(self._model, *sources))

    def _check_part(self, name: str, part: object) -> None:
        if self._scheme is not None and name != "channel":
            expected = f"none beside {self._scheme.name}, which has a wiring of its own"
            raise ArgumentError(name, expected, part)
        if not callable(part):
            raise ArgumentError(name, "a block or another callable", part)
        usual = _PARTS[name][1].split()
        others = checks.parameters_of(part, len(usual)).values()
        needed = [p.name for p in others if p.default is p.empty and p.kind != p.VAR_POSITIONAL]
        checks.takes(name, part, usual, needed)  # some links have more to pass
        if name not in _HARDWARE:
            return
        # A block of ours adds the impairment of its own system. Any other part takes its noise.
        impairment, sizes_in, noise = _HARDWARE[name]
        adds = any(sizes_in(part.system)) if isinstance(part, SystemBlock) else takes(part, noise)
        if any(sizes_in(self.system)) and not adds:
            expected = (
                f"one that adds {impairment} of the system, as the usual block does; call that "
                f"block, or add it yourself, and say so with an argument {noise}=None"
            )
            raise ArgumentError(name, expected, part)

    def call(self, batch_size: Tensor, ebno_db: Tensor) -> tuple[Tensor, Tensor]:
        designs_in_numpy = isinstance(self.optimizer, PrecoderOptimizer) or self.optimizer is None
        may_look = not ops.is_being_compiled_whole(designs_in_numpy)  # at the values, in NumPy

        channels = self._channels.draw(batch_size, may_look)
        h, sender = channels.now.up, self._sender
        no = self._energy_per_bit * 10 ** (-self._by_batch_entry(ebno_db, h) / 10)
        if may_look and self._watches_gain:
            ops.in_numpy(self, self._warn_of_path_loss, [h, no], [])
        if len(channels.now.hops) > 1 and self._correlations.downlink == 1:
            sender.check_takes_downlink()  # a sweep has given it one

        csi = self._channels.estimate(channels, no)

        size = [*ops.shape(h)[:-3], self._model.streams, self.num_bits]
        if sender.is_direct:  # its channels follow the bits, so that those are the precoders' too
            bits = self._source(size)
            settings = sender.design(self._channels.between_users(h), no)
        else:
            settings = sender.design(csi, no)
            bits = self._source(size)
        if may_look and designs_in_numpy and not csi.is_perfect:
            self._report_truth(csi, no, settings)

        llr = self._send(bits, csi, no, settings)
        bits = rows_of(bits, [self._sources[row] for row in self._sent_rows])
        if len(self._sent_rows) < self._model.streams:
            llr = rows_of(llr, self._sent_rows)
        return bits, self._real(llr > 0) if self._hard_out else llr

    def _send(self, bits: Tensor, csi: CSI, no: Tensor, settings: list[Tensor]) -> Tensor:
        """Return the users' LLRs or, with a code, the decoder's output."""
        if self._code is None:
            return self._sender.send(bits, csi, no, settings)
        llr = as_array("llr", self._sender.send(self._code.encode(bits), csi, no, settings))
        # A code may differ between users, as by their scrambling, so it decodes the sender's row.
        return rows_of(self._code.decode(rows_of(llr, self._destinations)), self._sources)

    def _by_batch_entry(self, ebno_db: Tensor, h: Tensor) -> Tensor:
        """Return ``ebno_db`` with trailing axes of length 1, to align it with h's first axes."""
        ebno_db = check_axes("ebno_db", self._real(ebno_db), [])
        while 0 < len(ebno_db.shape) < len(h.shape) - 3:
            ebno_db = ebno_db[..., None]
        check_leading({"h": list(h.shape)[:-3], "ebno_db": list(ebno_db.shape)})
        return ebno_db

    def _warn_of_path_loss(self, h: Array, no: Array) -> list[Array]:
        if self._watches_gain and no.min() > 0:
            snr_db = 10 * np.log10(self._power / no.astype(float))
            ends = snr_db.min(), snr_db.max()
            self._watches_gain = not warn_of_path_loss(h, *ends, ordinary_db=_ORDINARY_GAIN_DB)
        return []

    def _report_truth(self, csi: CSI, no: Tensor, settings: list[Tensor]) -> None:
        def send(*arrays: Array) -> list[Array]:
            reports.send(reports.Estimated(self.system, *arrays))
            return []

        true, known = csi.true, csi.at_receivers
        err_var = self._real(0.0 if known.err_var is None else known.err_var)
        inputs = [true.up, true.down, known.up, known.down, *settings, no, err_var]
        ops.in_numpy(self, send, inputs, [])


def replaced_parts(link: TwoWayRelayLink) -> set[str]:
    """Return the names of the parts that are not the usual block, as it comes."""
    parts = {name: part for name in _PARTS if (part := getattr(link, name)) is not None}
    return {name for name, part in parts.items() if type(part) is not _PARTS[name][0]}


def _built(
    system: System, given: object, modulation: Modulation, options: dict[str, Any], is_used: bool
) -> Precoder | Custom | Scheme:
    """Return a link's precoder or scheme. A precoder that is not used need not fit the system."""
    if not (isinstance(given, Scheme) or str(given).partition(":")[0] in SCHEMES):
        known = [*checks.parameters_of(TwoWayRelayLink.__init__, 1), *_PARTS]
        check_keywords("TwoWayRelayLink", known, given, options)
        if not is_used:
            return precoder_or_scheme(given, **options)
    return build(given, system, modulation, **options)
