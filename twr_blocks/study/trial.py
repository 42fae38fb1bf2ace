"""One unit of work: a batch of draws at one SNR, for every precoder."""

import time
from typing import Any

import numpy as np

from .. import __version__, metrics
from ..arrays import Array, ratio
from ..precoders.base import Precoder
from ..precoders.design import Design
from ..precoders.table import Checked
from .exact import Equalised, computed_ber, equalise
from .plan import BLOCK, Plan
from .tally import GROUPS, Tally, moments

_WARM: set[tuple[Any, ...]] = set()


def run_batch(plan: Plan, point: int, draws: range, h: Array | None) -> list[Tally]:
    """The tallies of these draws, one per precoder. ``h`` is None for Rayleigh channels."""
    if plan.version != __version__:
        raise ValueError(f"workers: expected twr_blocks {plan.version}, got {__version__}")
    system, no = plan.system, plan.no(point)
    h = (plan.gaussian("channel", draws, *system.channel_shape) if h is None else h) * plan.antennas
    link = _Link(plan, draws, h, no) if plan.metric == "ber" else None
    known, tallies = h if link is None else link.known, []
    for precoder in plan.precoders.values():
        _warm_up(plan, precoder, known, no)
        started = time.perf_counter()
        design = precoder(system, known, no)
        tally = {"draws": np.array(len(draws)), "seconds": np.array(time.perf_counter() - started)}
        sinr, power, errors = (
            (design.sinr, design.relay_power, {}) if link is None else link.run(design)
        )
        estimated = plan.pilot_power is not None  # then nothing is proven of the true channel
        per_draw = {
            "sum_rate": np.log1p(sinr) @ plan.weights / np.log(4),
            "min_sinr": sinr.min(-1),
            "relay_power": power,
            "objective": design.objective,
            "bound": np.where(estimated, np.nan, design.bound),
            "optimal": (design.status == "optimal") & (not estimated),
            "infeasible": design.status == "infeasible",
        }
        tallies.append(tally | errors | {name: moments(v) for name, v in per_draw.items()})
    return tallies


def _warm_up(plan: Plan, precoder: Checked, h: Array, no: float) -> None:
    """Keep compilation out of the design time."""
    key = (type(precoder), getattr(precoder, "method", None), plan.system.num_user_ant > 1)
    if isinstance(precoder, Precoder) and key not in _WARM:
        precoder(plan.system, h[:1], no)
        _WARM.add(key)


class _Link:
    """The blocks, with one batch's bits and noise. They get their randomness from the plan, so
    Sionna's global seed is neither used nor changed."""

    def __init__(self, plan: Plan, draws: range, h: Array, no: float) -> None:
        import twr_blocks as twr  # the blocks load Sionna, which a sweep of rates never needs

        from ..blocks.ops import to_numpy

        system, width, symbols = plan.system, plan.num_bits_per_symbol, plan.num_symbols
        m, users, n = system.channel_shape
        self.plan, self.draws, self.h, self.no, self.to_numpy = plan, draws, h, no, to_numpy
        self.transmitter = twr.UserTransmitter(system, width, precision="double")
        self.uplink = twr.Uplink(system, precision="double")
        self.relay = twr.AFRelay(precision="double")
        self.downlink = twr.Downlink(system, precision="double")
        self.receiver = twr.UserReceiver(system, width, "maxlog", precision="double")
        self.limiter = twr.RelayPowerScaler(system, only_down=True, precision="double")
        self.bits = plan.random(
            "bits", draws, lambda rng: rng.random((BLOCK, users, symbols * width)) < 0.5
        )
        self.relay_noise = plan.gaussian("relay noise", draws, m, symbols)
        self.user_noise = plan.gaussian("user noise", draws, users, n, symbols)
        self.known, self.err_var = h, None
        if plan.pilot_power is not None:
            estimator = twr.ChannelEstimator(system, plan.pilot_power, precision="double")
            estimate, self.err_var = estimator(
                h, no, plan.gaussian("pilot noise", draws, m, users * n)
            )
            self.known = to_numpy(estimate)

    def run(self, design: Design) -> tuple[Array, Array, Tally]:
        """The true SINRs and relay powers, and the tally of the errors."""
        system, width, h, no = self.plan.system, self.plan.num_bits_per_symbol, self.h, self.no
        a, u, estimated = design.a, design.u, self.err_var is not None
        if estimated:
            a = self.to_numpy(self.limiter(h, a, u, no))
        x, s = self.transmitter(self.bits.astype(float), u)
        x_r = self.relay(self.uplink(x, h, no, self.relay_noise), a)
        y = self.downlink(x_r, h, no, self.user_noise)
        llr = self.to_numpy(self.receiver(y, s, self.known, a, u, no, self.err_var))

        wrong = (llr > 0) != self.bits[:, system._partners]
        seen, power = self._truth(a, u)
        errors = {
            "bit_errors": moments(wrong.sum((1, 2))),
            "symbol_errors": moments(wrong.reshape(len(h), -1, width).any(-1).sum(-1)),
            "ber_computed": moments(computed_ber(system, seen, width, estimated).mean(-1)),
            "user_errors": wrong.sum((0, 2)),
            "group_errors": np.bincount(np.array(self.draws) % GROUPS, wrong.sum((1, 2)), GROUPS),
        }
        return seen.sinr(system) if estimated else design.sinr, power, errors

    def _truth(self, a: Array, u: Array) -> tuple[Equalised, Array]:
        """What reaches the demappers over the true channel, and the relay's true power."""
        system = self.plan.system
        sigma = metrics.noise_amplitude(system, self.h, np.full(len(a), self.no))
        h = self.h / sigma[..., None]
        true = metrics.receive(system, h, a * sigma, u)
        if self.err_var is None:
            taps, echo = (
                true.v.conj() * (1 + ratio(1, true.sinr * (true.sinr > 1e-100)))[..., None],
                None,
            )
        else:
            equaliser = self.receiver._equaliser(self.known, a, u, self.no, self.err_var)
            taps, echo = self.to_numpy(equaliser[0]) * sigma, self.to_numpy(equaliser[1]) / sigma
        return equalise(system, true, taps, echo), metrics.antenna_powers(
            system, h, a * sigma, u
        ).sum(1)
