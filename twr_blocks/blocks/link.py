"""The whole link, for Sionna's ``sim_ber`` and ``PlotBER``."""

from typing import Any

from sionna.phy.mapping import BinarySource

from .. import checks
from ..precoders.table import for_link
from ..system import System
from . import ops
from .base import SystemBlock, from_partner
from .downlink import Downlink
from .estimator import ChannelEstimator
from .ops import Tensor
from .optimizer import PrecoderOptimizer
from .rayleigh import RayleighChannel
from .receiver import UserReceiver
from .relay import AFRelay
from .scaler import RelayPowerScaler
from .transmitter import UserTransmitter
from .uplink import Uplink

_PARTS = (
    "channel",
    "estimator",
    "optimizer",
    "transmitter",
    "uplink",
    "relay",
    "downlink",
    "receiver",
)


class TwoWayRelayLink(SystemBlock):
    """Random bits through channel, optimizer, transmitter, relay and receiver.

    Eb/N0 is that of the users' transmitters:
    ``SNR = mean user power / no = Eb/N0 * num_bits_per_symbol * coderate``.

    Parameters
    ----------
    precoder, **options
        As for :class:`PrecoderOptimizer`. ``min-ber`` and ``min-ser`` get the link's QAM.
    num_symbols
        Per user and channel draw. With a code, its length sets this.
    num_bits_per_symbol
        2 for QPSK, 4 for 16-QAM, and so on.
    encoder, decoder
        A Sionna code with the attributes ``k`` and ``n``; one codeword per user and draw.
    pilot_power
        If given, the optimizer and the receivers know only a :class:`ChannelEstimator`'s
        estimate, and the relay scales its matrix down where it would exceed its true limit.
    hard_out
        Without a code, return decisions for the nearest symbol; otherwise LLRs.
    channel, estimator, optimizer, transmitter, uplink, relay, downlink, receiver
        Any callable in place of that block. Each is also an attribute.

    Input
    -----
    batch_size : int
    ebno_db : real scalar

    Output
    ------
    b, b_hat : [batch_size, ..., U, num_bits], real
        The partner's bits, and what each user makes of them. The channel sets the leading axes.
    """

    def __init__(
        self,
        system: System,
        precoder: Any = "max-min-sinr",
        *,
        num_symbols: int = 64,
        num_bits_per_symbol: int = 2,
        encoder: Any = None,
        decoder: Any = None,
        pilot_power: float | None = None,
        hard_out: bool = True,
        group_size: int = 1,
        precision: str | None = None,
        device: str | None = None,
        **options: Any,
    ) -> None:
        super().__init__(system, precision=precision, device=device)
        given = {name: options.pop(name, None) for name in _PARTS}
        width, like = checks.bits_per_symbol(num_bits_per_symbol), ops.settings(self)
        if (encoder is None) != (decoder is None):
            raise checks.refuse("encoder and decoder", "both or neither", checks.Described("one"))
        self.encoder, self.decoder = encoder, decoder
        self.num_bits = (
            checks.count("num_symbols", num_symbols) * width if encoder is None else encoder.k
        )
        coderate = 1 if encoder is None else encoder.k / encoder.n
        self._eb = float(system._user_powers.mean() / (width * coderate))
        self._decide = checks.flag("hard_out", hard_out) and encoder is None
        precoder = for_link(precoder, width, **options)
        defaults: dict[str, Any] = {
            "channel": lambda: RayleighChannel(system, **like),
            "estimator": lambda: (
                None if pilot_power is None else ChannelEstimator(system, pilot_power, **like)
            ),
            "optimizer": lambda: PrecoderOptimizer(system, precoder, group_size=group_size, **like),
            "transmitter": lambda: UserTransmitter(system, width, **like),
            "uplink": lambda: Uplink(system, **like),
            "relay": lambda: AFRelay(**like),
            "downlink": lambda: Downlink(system, **like),
            "receiver": lambda: UserReceiver(
                system, width, "maxlog" if self._decide else "app", **like
            ),
        }
        for name, block in given.items():
            if block is not None and not callable(block):
                raise checks.refuse(name, "a block or another callable", block)
            setattr(self, name, defaults[name]() if block is None else block)
        self._limiter = RelayPowerScaler(system, only_down=True, **like)
        self._source = BinarySource(**like)

    def call(self, batch_size: Any, ebno_db: Any) -> tuple[Tensor, Tensor]:
        no = self._eb * 10 ** (-self._real(ebno_db) / 10)
        h = self.channel(batch_size)
        known, *error = [h] if self.estimator is None else self.estimator(h, no)
        a, u = self.optimizer(known, no)
        if self.estimator is not None:
            a = self._limiter(h, a, u, no)
        bits = self._source([*ops.shape(h)[:-3], self._users, self.num_bits])
        x, s = self.transmitter(bits if self.encoder is None else self.encoder(bits), u)
        y = self.downlink(self.relay(self.uplink(x, h, no), a), h, no)
        llr = self.receiver(y, s, known, a, u, no, *error)
        if self.decoder is not None:
            llr = self.decoder(llr)
        return from_partner(bits), self._real(llr > 0) if self._decide else llr
