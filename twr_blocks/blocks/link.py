"""The whole link, for Sionna's ``sim_ber`` and ``PlotBER``: draw, estimate, design and send."""

import contextlib
from collections.abc import Callable
from typing import Any

import numpy as np
from sionna.phy.mapping import BinarySource

from ..common import ArgumentError, Array, NotGiven, checks
from ..model import CSI, ChannelModel, Correlations, at_own_power
from ..model.link_budget import warn_of_path_loss
from ..model.modulation import Modulation, modulation_of
from ..model.routing import is_sent, mean_user_power, routing_of
from ..options import DEFAULT_BITS, LEAST_SQUARES, LINK_OPTIONS, LMMSE
from ..precoders import calling, catalog
from ..precoders.base import Method
from ..precoders.schemes.base import Scheme, SchemeWithLink
from ..precoders.schemes.direct import Direct
from ..system import IN_THE_MEAN, OVER_SUBCARRIERS, System
from . import ops, reports
from .base import SystemBlock
from .coding import code_of
from .df_relay import settings_of
from .estimator import ChannelEstimator
from .fading_channel import FadingChannel
from .layout import as_array, check_leading, rows_of
from .link_channels import LinkChannels
from .ops import Tensor, Tensors
from .optimizer import PrecoderOptimizer
from .parts import PARTS, call_part, check_part, err_var_per_draw, signal_path, takes
from .rayleigh import RayleighChannel
from .senders import FRESH, SCHEME_SENDERS, AmplifyAndForward, Sender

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
        of the parts below they take only ``channel``.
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
    group_size
        As for :class:`PrecoderOptimizer`. A surface needs it if the channel has subcarriers.
    hard_out
        Return bits: without a code, those of the nearest symbol. If false, return the LLRs, or
        whatever the decoder makes of them.
    channel, estimator, optimizer, transmitter, uplink, relay, downlink, direct_path, receiver
        Any callable in place of that block. Each is also an attribute, which may be assigned.
        ``channel`` may be a fading law or a :class:`Geometry` too. With a direct path, it returns
        ``h`` and ``h_direct``.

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
        num_bits_per_symbol: int = DEFAULT_BITS,
        modulation: object = None,
        encoder: Callable[[Tensor], Tensor] | None = None,
        decoder: Callable[[Tensor], Tensor] | None = None,
        pilot_power: float | None = None,
        estimate: str = LMMSE,
        downlink_correlation: float = 1.0,
        csi_correlation: float = 1.0,
        hard_out: bool = True,
        group_size: int = NotGiven(1),
        precision: str | None = None,
        device: str | None = None,
        **options: Any,
    ) -> None:
        super().__init__(system, precision=precision, device=device)
        own = {name: part for name in PARTS if (part := options.pop(name, None)) is not None}
        self._correlations = Correlations(
            LINK_OPTIONS["downlink_correlation"].checked(downlink_correlation),
            LINK_OPTIONS["csi_correlation"].checked(csi_correlation),
        )
        if LINK_OPTIONS["estimate"].checked(estimate) == LEAST_SQUARES and pilot_power is None:
            raise ArgumentError("estimate", "none without pilot_power", estimate)
        self._estimate = LEAST_SQUARES if "estimator" in own else estimate
        if pilot_power is not None and "estimator" in own:
            raise ArgumentError("pilot_power", "none beside your own estimator", pilot_power)

        modulation = modulation_of(num_bits_per_symbol, modulation)
        built = _built(system, precoder, modulation, options, is_used="optimizer" not in own)
        self._scheme = scheme = built if isinstance(built, SchemeWithLink) else None
        if scheme is not None:
            modulation = scheme.modulation
        if group_size != 1 and (scheme or "optimizer" in own):
            beside = scheme.name if scheme else "your own optimizer"
            raise ArgumentError("group_size", f"none beside {beside}", group_size)

        is_unset = isinstance(group_size, NotGiven) and scheme is None and "optimizer" not in own
        self._needs_groups = is_unset and system.surface is not None
        self.encoder, self.decoder, width = encoder, decoder, modulation.bits
        num_symbols = LINK_OPTIONS["num_symbols"].checked(num_symbols)
        self._code = code = code_of(self._model, num_symbols, width)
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
        parts = dict.fromkeys(PARTS) | {"channel": RayleighChannel(system, **like)}
        if pilot_power is not None:
            parts["estimator"] = ChannelEstimator(system, pilot_power, **like)
        if scheme is None:
            self._sender: Sender = AmplifyAndForward(self._model, self, soft)
            parts |= signal_path(self._model, modulation, soft)
        else:
            coding = {"encoder": encoder, "decoder": decoder, "num_symbols": num_symbols}
            self._sender = SCHEME_SENDERS[scheme.name](
                self._model, modulation, soft, **coding, **scheme.sender_options(system)
            )
        if not isinstance(built, Scheme) and "optimizer" not in own:
            calling.warn_of_other_modulation(built, modulation)
            calling.check_downlink(built, self._correlations.downlink)
            parts["optimizer"] = PrecoderOptimizer(system, built, group_size=group_size, **like)
        for name, part in (parts | own).items():
            setattr(self, name, part)
        if self._correlations.downlink < 1:
            self._check_takes_downlink()

    def __setattr__(self, name: str, value: object) -> None:
        """Check a part that is assigned, as if it had been given to the constructor."""
        if name == "channel" and isinstance(value, ChannelModel):
            value = FadingChannel(self.system, value, **ops.settings(self))
        if name in PARTS and value is not None:
            is_ours = name == "estimator" and isinstance(value, ChannelEstimator)
            if self._scheme is not None and name != "channel" and not is_ours:
                raise ArgumentError(name, f"none beside {self._scheme.name}", value)
            check_part(self.system, name, value)
            with contextlib.suppress(AttributeError):
                delattr(self, name)  # PyTorch lets only a module replace a module
        super().__setattr__(name, value)
        if name in ("channel", "estimator") and hasattr(self, "channel"):
            sources = self.channel, self.estimator, self._correlations, self._estimate
            self._channels = ops.eagerly(lambda: LinkChannels(self._model, *sources))

    def _check_takes_downlink(self) -> None:
        if self._scheme is None and not takes(self.receiver, "h_down"):
            expected = "one that takes h_down, since the downlink differs"
            raise ArgumentError("receiver", expected, self.receiver)
        if self._scheme is None and not takes(self.optimizer, "h_down"):
            calling.warn_of_unseen_downlink("the optimizer")

    def call(self, batch_size: Tensor, ebno_db: Tensor) -> tuple[Tensor, Tensor]:
        designs_in_numpy = isinstance(self.optimizer, PrecoderOptimizer) or self.optimizer is None
        may_look = ops.may_call_numpy(designs_in_numpy)  # at the values

        channels = self._channels.draw(batch_size, may_look)
        h = channels.now.up
        if self.system.power_limit == OVER_SUBCARRIERS and len(h.shape) < 5:
            expected = "an axis of subcarriers behind the draws, since they share the power_limit"
            raise ArgumentError("channel", expected, checks.shape_of(h))
        if self._needs_groups and len(h.shape) > 4 and h.shape[-4] != 1:
            expected = "the subcarriers on which a surface has one setting; 1 sets it anew for each"
            raise ArgumentError("group_size", expected, None)
        no = self._noise_variance(self._real(ebno_db), list(h.shape)[:-3])
        if may_look and self._watches_gain:
            ops.in_numpy(self, self._warn_of_path_loss, [h, no], [])
        if len(channels.now.hops) > 1 and self._correlations.downlink == 1:
            self._check_takes_downlink()  # a sweep has given it one

        csi = self._channels.estimate(channels, no)
        size = [*ops.shape(h)[:-3], self._model.streams, self.num_bits]
        if self._scheme is None:
            settings, bits = self._design(csi, no), self._source(size)
        else:  # the bits come before any direct channels, so that they are the precoders' too
            bits = self._source(size)
            if isinstance(self._scheme, Direct) and channels.direct is None:
                csi = self._channels.with_direct(csi, self._channels.between_users(channels), no)
            settings = settings_of(self._model, self._scheme, csi, no)
        if may_look and isinstance(self.optimizer, PrecoderOptimizer) and not csi.is_perfect:
            self._model.in_numpy(self._report, csi, [no, *settings], [])

        llr = rows_of(self._send(bits, csi, no, settings), self._sent_rows)
        bits = rows_of(bits, [self._sources[row] for row in self._sent_rows])
        return bits, self._real(llr > 0) if self._hard_out else llr

    def _noise_variance(self, ebno_db: Tensor, leading: list[int | None]) -> Tensor:
        """Return ``no``. The axes of ``ebno_db`` go with the first of the ``leading`` ones."""
        while 0 < len(ebno_db.shape) < len(leading):
            ebno_db = ebno_db[..., None]
        check_leading({"h": leading, "ebno_db": list(ebno_db.shape)})
        return self._energy_per_bit * 10 ** (-ebno_db / 10)

    def _design(self, csi: CSI, no: Tensor) -> Tensors:
        """Design for what the optimizer knows. The relay then spends the design's own power."""
        known, precoder = csi.at_optimizer, getattr(self.optimizer, "precoder", None)
        keywords, holds_power = known.keywords(), self.system.power_limit != IN_THE_MEAN
        if isinstance(precoder, Method):
            holds_power = precoder.holds_power(self.system)
        if type(self.optimizer) is not PrecoderOptimizer:
            keywords["err_var"] = err_var_per_draw(known)
        if not isinstance(precoder, Method) or precoder.needs_path_gain:
            keywords["path_gain"] = csi.path_gain
        a, u = call_part(self.optimizer, known.up, no, **keywords)
        if csi.is_perfect or not holds_power:
            return a, u
        a, u = (self._complex(as_array("optimizer", x)) for x in (a, u))
        with ops.in_own_precision(self):
            return at_own_power(self._model, a, u, no, known.up, csi.true.up), u

    def _send(self, bits: Tensor, csi: CSI, no: Tensor, settings: Tensors) -> Tensor:
        """Return the users' LLRs or, with a code, the decoder's output."""
        sent = bits if self._code is None else self._code.encode(bits)
        llr = as_array("llr", self._sender.send(sent, csi, no, settings, FRESH))
        if self._code is None:
            return llr
        # A code may differ between users, as by their scrambling, so it decodes the sender's row.
        return rows_of(self._code.decode(rows_of(llr, self._destinations)), self._sources)

    def _warn_of_path_loss(self, h: Array, no: Array) -> list[Array]:
        if self._watches_gain and no.min() > 0:
            snr_db = 10 * np.log10(self._power / no.astype(float))
            ends = snr_db.min(), snr_db.max()
            self._watches_gain = not warn_of_path_loss(h, *ends, ordinary_db=_ORDINARY_GAIN_DB)
        return []

    def _report(self, csi: CSI, *no_and_design: Array) -> list[Array]:
        """Tell a sweep the true channels, and what the receivers know of them."""
        reports.send(reports.CSIReport(self.system, csi, *no_and_design))
        return []


def replaced_parts(link: TwoWayRelayLink) -> set[str]:
    """Return the names of the parts that are not the built-in block, as it comes."""
    kinds = {name: type(getattr(link, name)) for name in PARTS}
    return {name for name, kind in kinds.items() if kind not in (PARTS[name], type(None))}


def _built(
    system: System, given: object, sent: Modulation, options: dict[str, Any], is_used: bool
) -> catalog.Built:
    """Return a link's precoder or scheme. A precoder that is not used need not fit the system."""
    if not (isinstance(given, Scheme) or str(given).partition(":")[0] in catalog.SCHEMES):
        known = [*checks.parameters_of(TwoWayRelayLink.__init__, 1), *PARTS]
        catalog.check_keywords("TwoWayRelayLink", known, given, options)
        if not is_used:
            return catalog.precoder_or_scheme(given, **options)
    return catalog.build(given, system, sent, **options)
