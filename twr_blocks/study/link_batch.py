"""One batch of bits and noise, sent through the blocks with each precoder's design."""

from typing import NamedTuple

import numpy as np

from .. import derived, signal_model
from ..arrays import Array
from ..blocks.downlink import Downlink
from ..blocks.estimator import ChannelEstimator
from ..blocks.ops import convert, to_numpy
from ..blocks.receiver import UserReceiver
from ..blocks.relay import AFRelay
from ..blocks.scaler import RelayPowerScaler
from ..blocks.signal_model import SignalModel
from ..blocks.transmitter import UserTransmitter
from ..blocks.uplink import Uplink
from ..precoders.design import Design
from ..results.tally import GROUPS, Tally, moments
from .computed_ber import Equalised, computed_ber, equalise
from .draws import Draws
from .plan import Plan


class Outcome(NamedTuple):
    """Of one design, on the true channel."""

    sinr: Array  #: [B, U]
    relay_power: Array  #: [B]
    errors: Tally


class LinkBatch:
    """``known`` is the channel as the optimizer and the receivers know it."""

    def __init__(self, plan: Plan, draws: Draws, h: Array, no: float) -> None:
        system, width, symbols = plan.system, plan.num_bits_per_symbol, plan.num_symbols
        m, users, n = system.channel_shape
        self.system, self.width, self.draws, self.h, self.no = system, width, draws, h, no
        self.transmitter = UserTransmitter(system, width, precision="double")
        self.uplink = Uplink(system, precision="double")
        self.relay = AFRelay(precision="double")
        self.downlink = Downlink(system, precision="double")
        self.receiver = UserReceiver(system, width, "maxlog", precision="double")
        self.limiter = RelayPowerScaler(system, only_down=True, precision="double")
        self.bits = draws.bits(users, symbols * width)
        self.relay_noise = draws.gaussian("relay noise", m, symbols)
        self.user_noise = draws.gaussian("user noise", users, n, symbols)
        self.known, self.err_var = h, None
        if plan.pilot_power is not None:
            estimator = ChannelEstimator(system, plan.pilot_power, precision="double")
            estimate, self.err_var = estimator(h, no, draws.gaussian("pilot noise", m, users * n))
            self.known = to_numpy(estimate)

    def run(self, design: Design) -> Outcome:
        """Send the bits, and count."""
        h, no, a, u = self.h, self.no, design.a, design.u
        estimated = self.err_var is not None
        if estimated:
            a = to_numpy(self.limiter(h, a, u, no))
        x, s = self.transmitter(self.bits.astype(float), u)
        x_r = self.relay(self.uplink(x, h, no, self.relay_noise), a)
        y = self.downlink(x_r, h, no, self.user_noise)
        llr = to_numpy(self.receiver(y, s, self.known, a, u, no, self.err_var))

        wrong = (llr > 0) != self.bits[:, derived.partners(self.system)]
        wrong_per_draw, groups = wrong.sum((1, 2)), np.array(self.draws.numbers) % GROUPS
        seen, relay_power = self._truth(a, u)
        computed = computed_ber(self.system, seen, self.width, estimated=estimated)
        errors = {
            "bit_errors": moments(wrong_per_draw),
            "symbol_errors": moments(wrong.reshape(len(h), -1, self.width).any(-1).sum(-1)),
            "ber_computed": moments(computed.mean(-1)),
            "user_errors": wrong.sum((0, 2)),
            "group_errors": np.bincount(groups, wrong_per_draw, GROUPS),
        }
        return Outcome(seen.sinr(self.system) if estimated else design.sinr, relay_power, errors)

    def _truth(self, a: Array, u: Array) -> tuple[Equalised, Array]:
        """What reaches the demappers over the true channel, and the relay's true power."""
        system = self.system
        sigma = signal_model.noise_amplitude(system, self.h, np.full(len(a), self.no))
        h, scaled_a = self.h / sigma[..., None], a * sigma
        true = signal_model.receive(system, h, scaled_a, u)
        if self.err_var is None:
            taps, echo = true.v.conj() * signal_model.unbiasing(true.sinr)[..., None], None
        else:
            taps, echo = self._estimated_equaliser(a, u)
            taps, echo = taps * sigma, echo / sigma
        relay_power = signal_model.antenna_powers(system, h, scaled_a, u).sum(1)
        return equalise(system, true, taps, echo), relay_power

    def _estimated_equaliser(self, a: Array, u: Array) -> tuple[Array, Array]:
        """The taps and the echo that the receivers take from the estimate."""
        block = self.receiver
        design = (convert(block, value, complex_valued=True) for value in (self.known, a, u))
        variances = (convert(block, v, complex_valued=False) for v in (self.no, self.err_var))
        taps, echo, _ = SignalModel(block, self.system).equaliser(
            *design, *(variance[None, None] for variance in variances)
        )
        return to_numpy(taps), to_numpy(echo)
