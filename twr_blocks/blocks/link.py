"""The whole link, for Sionna's ``sim_ber`` and ``PlotBER``."""

import contextlib
from collections.abc import Sequence
from typing import Any, NamedTuple

from sionna.phy.mapping import BinarySource

from ..common import checks
from ..common.arrays import Array
from ..common.checks import ArgumentError
from ..model.channel_state import is_for_each_entry, of_each_user
from ..model.csi import Channels, Correlations, at_own_power
from ..model.estimation import Posterior
from ..model.fading import ChannelModel
from ..model.modulation import modulation_of
from ..model.routing import is_sent, mean_user_power, routing_of
from ..options import LEAST_SQUARES, LINK_OPTIONS, LMMSE, USUAL_BITS
from ..precoders.suitability import (
    check_downlink,
    warn_of_other_modulation,
    warn_of_unseen_downlink,
)
from ..precoders.table import check_keywords, for_link
from ..schemes.table import check_knows_channels, for_sending, scheme_in
from ..system import System
from . import ops
from .downlink import Downlink
from .estimator import ChannelEstimator
from .fading_channel import FadingChannel
from .link_csi import LinkCSI
from .ops import Tensor
from .optimizer import PrecoderOptimizer
from .rayleigh import RayleighChannel
from .receiver import UserReceiver
from .relay import AFRelay
from .schemes.link import SchemeLink, refuse_beside
from .support import reports
from .support.base import SystemBlock
from .support.coding import Code
from .support.inputs import as_array, check_leading
from .support.layout import rows_of
from .support.noise import FRESH, Noise
from .support.own_channels import warn_of_path_loss
from .support.own_parts import (
    PARTS,
    check_adds_hardware,
    check_part,
    if_any,
    named_by,
    refuse_unused,
    takes,
)
from .transmitter import UserTransmitter
from .uplink import Uplink

_USUAL: dict[str, Any] = {
    **{"channel": RayleighChannel, "estimator": ChannelEstimator, "optimizer": PrecoderOptimizer},
    **{"transmitter": UserTransmitter, "uplink": Uplink, "relay": AFRelay, "downlink": Downlink},
    "receiver": UserReceiver,
}


class Setup(NamedTuple):
    """The CSI and the design that the nodes have agreed on before they send."""

    known: list[Tensor]  #: the present channels as the receivers know them
    err_var: Tensor  #: the error variance of their entries; None with perfect CSI
    a: Tensor
    u: Tensor
    posteriors: Sequence[Posterior] | None = ()  #: for the LLRs; None if only ``err_var`` tells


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
        Any callable in place of that block. Each is also an attribute. ``channel`` may be a
        fading law or a :class:`Geometry` too.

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
    _scheme: SchemeLink | None = None
    channel: Any
    optimizer: Any
    transmitter: Any
    uplink: Any
    relay: Any
    downlink: Any
    receiver: Any

    def __init__(
        self,
        system: System,
        precoder: Any = "max-min-sinr",
        *,
        num_symbols: int = 64,
        num_bits_per_symbol: int = USUAL_BITS,
        modulation: Any = None,
        encoder: Any = None,
        decoder: Any = None,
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
        given = {name: options.pop(name, None) for name in PARTS}
        own = [*checks.further_parameters(TwoWayRelayLink.__init__, 1), *PARTS]
        modulation, like = modulation_of(num_bits_per_symbol, modulation), ops.settings(self)
        if (scheme := scheme_in(precoder, **options)) is None:
            check_keywords("TwoWayRelayLink", own, precoder, options)
        else:
            check_knows_channels(scheme, pilot_power=pilot_power, csi_correlation=csi_correlation)
            refuse_beside(scheme, given, group_size=group_size)
            scheme = for_sending(scheme, system, modulation)
            modulation = scheme.modulation
        width = modulation.bits
        if isinstance(given["channel"], ChannelModel):
            given["channel"] = FadingChannel(system, given["channel"], **like)
        if (encoder is None) != (decoder is None):
            raise ArgumentError("encoder and decoder", "both or neither", checks.Described("one"))
        for name, block in (given | {"encoder": encoder, "decoder": decoder}).items():
            if block is not None:
                check_part(name, block)
        refuse_unused(given, pilot_power=pilot_power, group_size=group_size)
        if LINK_OPTIONS["estimate"].checked(estimate) == LEAST_SQUARES and pilot_power is None:
            raise ArgumentError("estimate", "none without pilot_power", estimate)
        check_adds_hardware(system, given)
        self.encoder, self.decoder = encoder, decoder
        num_symbols = LINK_OPTIONS["num_symbols"].checked(num_symbols)
        self._code = None if encoder is None else Code(self, num_symbols, width)
        self.num_bits = num_symbols * width if self._code is None else self._code.k
        self.num_bits_per_symbol = width
        self.coderate = 1.0 if self._code is None else self._code.k / self._code.num_sent
        sent = is_sent(system)
        self._sent_rows = None if sent.all() else sent.nonzero()[0].tolist()
        self._power = mean_user_power(system)
        bits_per_use = width * self.coderate * routing_of(system).streams_per_sender
        self._energy_per_bit = self._power / bits_per_use
        self._hard_out = checks.flag("hard_out", hard_out)
        self._needs_llrs = encoder is not None or not hard_out
        self._watches_gain, self._has_warned = given["channel"] is not None, False
        correlations = Correlations(
            LINK_OPTIONS["downlink_correlation"].checked(downlink_correlation),
            LINK_OPTIONS["csi_correlation"].checked(csi_correlation),
        )
        estimate = estimate if given["estimator"] is None else LEAST_SQUARES
        self._csi = LinkCSI(self, self._model, correlations, estimate)
        demapping = "app" if self._needs_llrs else "maxlog"

        def part(name: str, *args: Any, **kwargs: Any) -> Any:
            return _USUAL[name](*args, **kwargs, **like) if given[name] is None else given[name]

        self.estimator, self._source = given["estimator"], BinarySource(**like)
        if pilot_power is not None:
            self.estimator = ChannelEstimator(system, pilot_power, **like)
        set_channel(self, part("channel", system))
        if scheme is not None:
            self.optimizer = self.transmitter = self.uplink = self.relay = None
            self.downlink = self.receiver = None
            self._scheme = SchemeLink(self, scheme, demapping, num_symbols)
            return
        precoder = for_link(precoder, modulation, **options)
        warn_of_other_modulation(precoder, modulation)
        check_downlink(precoder, correlations.downlink)
        self.optimizer = part("optimizer", system, precoder, group_size=group_size)
        self.transmitter = part("transmitter", system, modulation=modulation)
        self.uplink = part("uplink", system)
        self.relay = part("relay")
        self.downlink = part("downlink", system)
        self.receiver = part("receiver", system, width, demapping, modulation=modulation)
        if correlations.downlink < 1:
            self._check_takes_downlink()

    def call(self, batch_size: Any, ebno_db: Any) -> tuple[Tensor, Tensor]:
        designs_in_numpy = isinstance(self.optimizer, PrecoderOptimizer) or self._scheme is not None
        may_look = not ops.is_being_compiled_whole(designs_in_numpy)
        channels = self._csi.draw(batch_size, may_look=may_look)
        if len(channels.now) > 1 and self._csi.correlations.downlink == 1 and self._scheme is None:
            self._check_takes_downlink()  # a sweep has given it one
        h = channels.now[0]
        no = self._energy_per_bit * 10 ** (-self._by_batch_entry(ebno_db, h) / 10)
        if may_look and self._watches_gain:
            ops.in_numpy(self, self._warn_of_path_loss, [h, no], [])
        size = [*ops.shape(h)[:-3], self._model.streams, self.num_bits]
        if self._scheme is not None:  # its bits come first, so that they are the precoders' too
            bits = self._source(size)
            setup = self._scheme.set_up(channels.now, no, self._csi.correlations.downlink)
        else:
            setup = self._set_up(channels, no)
            is_misinformed = setup.err_var is not None or bool(channels.earlier)
            if may_look and designs_in_numpy and is_misinformed:
                self._report_truth(channels.now, no, setup)
            bits = self._source(size)
        llr = self._send(bits, channels.now, no, setup)
        bits = rows_of(bits, self._model.sources)
        if self._sent_rows is not None:
            bits, llr = rows_of(bits, self._sent_rows), rows_of(llr, self._sent_rows)
        return bits, self._real(llr > 0) if self._hard_out else llr

    def _by_batch_entry(self, ebno_db: Any, h: Tensor) -> Tensor:
        """Return ``ebno_db`` with trailing axes of length 1, to align it with h's first axes."""
        ebno_db = self._real(ebno_db)
        if ops.rank(ebno_db):
            for _ in range(len(h.shape) - 3 - len(ebno_db.shape)):
                ebno_db = ebno_db[..., None]
            check_leading(("h", h, 3), ("ebno_db", ebno_db, 0))
        return ebno_db

    def _check_takes_downlink(self) -> None:
        if not takes(self.receiver, "h_down"):
            expected = "one that takes h_down, since the downlink differs"
            raise ArgumentError("receiver", expected, self.receiver)
        if not takes(self.optimizer, "h_down"):
            warn_of_unseen_downlink("the optimizer")

    # The next three methods are the wiring. A sweep runs the last two, with noise of its own.

    def _set_up(self, channels: Channels, no: Tensor) -> Setup:
        known, err_var, posteriors = self._csi.estimates(channels, no)
        a, u = self._optimize(known, no, err_var)
        if self.estimator is not None or channels.earlier:
            with ops.in_own_precision(self):
                h, a, u, _ = self._design(channels.now[0], a, u, no)
                a = at_own_power(self._model, a, u, no, known.told[0], h)
        return Setup(known.now, err_var, a, u, (posteriors or None) if self._needs_llrs else ())

    def _send(
        self, bits: Tensor, hops: list[Tensor], no: Tensor, setup: Any, noise: Noise = FRESH
    ) -> Tensor:
        """Send the bits, and return the users' LLRs or, with a code, the decoder's output. The
        ``setup`` of a scheme is the list of its settings."""
        exchange = self._amplify_and_forward if self._scheme is None else self._scheme.wiring
        if self._code is None:
            return exchange(bits, hops, no, setup, noise)
        llr = as_array("llr", exchange(self._code.encode(bits), hops, no, setup, noise))
        # A code may differ between users, as by their scrambling, so it decodes the sender's row.
        decoded = self._code.decode(rows_of(llr, self._model.destinations))
        return rows_of(decoded, self._model.sources)

    def _amplify_and_forward(
        self, bits: Tensor, hops: list[Tensor], no: Tensor, setup: Setup, noise: Noise
    ) -> Tensor:
        known, err_var, a, u, posteriors = setup
        for_uplink, for_downlink = self._for_distortion(hops[0], a, u, noise)
        x, s = self.transmitter(bits, u)
        y_r = self.uplink(x, hops[0], no, *if_any(noise.at_relay), **for_uplink)
        y = self.downlink(self.relay(y_r, a), hops[-1], no, *if_any(noise.at_users), **for_downlink)
        h, h_down = known[0], known[1] if len(known) > 1 else None
        if err_var is not None and type(self.receiver) is UserReceiver:
            with ops.in_own_precision(self.receiver):
                inputs = y, s, h, a, u, no, err_var, h_down, noise.in_receivers
                return self.receiver._llrs(*inputs, posteriors)  # noqa: SLF001
        further = {} if h_down is None else {"h_down": h_down}
        further |= named_by(self.receiver, noise=noise.in_receivers)
        return self.receiver(y, s, h, a, u, no, *if_any(self._per_draw(err_var, h)), **further)

    def _per_draw(self, err_var: Tensor, h: Tensor) -> Tensor:
        """Return one ``err_var`` for each draw, which is what a user's own part gets."""
        if not is_for_each_entry(err_var, h):
            return err_var
        return ops.total(of_each_user(err_var, ops), -1) / self._users

    def _for_distortion(
        self, h: Tensor, a: Tensor, u: Tensor, noise: Noise
    ) -> tuple[dict[str, Tensor], dict[str, Tensor]]:
        """Return the keywords of the uplink and of the downlink. The design tells them the powers
        of the signals, unless a user's own part comes before; then they measure those."""
        if not any(self._model.uplink_evm + self._model.downlink_evm):
            return {}, {}
        for_uplink = {"distortion": noise.uplink_distortion}
        for_downlink = {"distortion": noise.downlink_distortion}
        own = replaced_parts(self)
        if "transmitter" not in own:
            for_uplink["u"] = u
        if not own & {"transmitter", "uplink", "relay"}:
            for_downlink |= {"a": a, "u": u, "h_up": h}
        return named_by(self.uplink, **for_uplink), named_by(self.downlink, **for_downlink)

    def _optimize(self, known: Channels, no: Tensor, err_var: Tensor) -> tuple[Tensor, Tensor]:
        """Call the optimizer. A user's own gets only the keywords that it takes."""
        h, keywords = self._csi.correlations.for_optimizer(self._model, known, err_var)
        if type(self.optimizer) is not PrecoderOptimizer:
            if err_var is not None:
                keywords["err_var"] = self._per_draw(keywords["err_var"], h)
            keywords = {name: v for name, v in keywords.items() if takes(self.optimizer, name)}
        return self.optimizer(h, no, **keywords)

    def _report_truth(self, hops: list[Tensor], no: Tensor, setup: Setup) -> None:
        def send(*arrays: Array) -> list[Array]:
            reports.send(reports.Estimated(self.system, *arrays))
            return []

        known, err_var, a, u, _ = setup
        channels = [self._complex(h) for h in (hops[0], hops[-1], known[0], known[-1])]
        err_var = self._real(0.0 if err_var is None else err_var)
        ops.in_numpy(self, send, [*channels, a, u, no, err_var], [])

    def _warn_of_path_loss(self, h: Array, no: Array) -> list[Array]:
        if not self._has_warned and h.ndim >= 3 and no.min() > 0:
            self._has_warned = warn_of_path_loss(h, self._power / no.astype(float))
        return []


def set_channel(link: TwoWayRelayLink, channel: Any) -> None:
    """Give a link its source of channels."""
    with contextlib.suppress(AttributeError):
        del link.channel  # PyTorch lets only a module replace a module
    link.channel = channel
    link._csi.follow_channel()  # noqa: SLF001


def replaced_parts(link: TwoWayRelayLink) -> set[str]:
    """Return the names of the parts that are not the usual block, as it comes."""
    parts = {name: getattr(link, name) for name in PARTS}
    return {name for name, part in parts.items() if type(part) not in (_USUAL[name], type(None))}
