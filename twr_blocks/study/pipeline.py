"""The way of a batch of draws: draw, estimate, design, send, tally.

Every precoder and level meets the same random numbers. ``TwoWayRelayLink`` takes the same steps on
tensors, and importance sampling takes them on channels of its own choosing.
"""

import dataclasses
import functools
import importlib
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from ..common import Array
from ..model import ChannelState, Pilots, model_of, uplink_evm
from ..model.csi import CSI, EXTRA_DRAWS, Channels, at_own_power
from ..model.given import NEIGHBOURS, ChannelSample, with_extra_draws
from ..precoders.catalog import is_users_own
from ..precoders.design import Design
from ..precoders.schemes.base import Scheme, SchemeDesign
from ..precoders.schemes.direct import Direct
from ..results.tally import Tally
from ..solvers.kernels.compiler import clock
from ..system import System
from .draws import Draws
from .experiment import Experiment, OperatingPoint
from .tallying import design_tally, error_tally, measures_of

#: For each hop that is estimated: the pilots' white noise, and that of any distortion.
PilotNoise = list[tuple[Array, Array | None]]
#: The kinds of design that this process has made, each as a precoder's text and a system.
_warmed_up: set[tuple[str, System]] = set()


def run(points: list[OperatingPoint], draws: Draws, given: ChannelSample | None) -> list[Tally]:
    """Return a tally of these draws for each of some precoders at one level."""
    experiment = points[0].experiment
    each = draws.each_of(experiment.channels_per_draw)  # such as subcarriers, side by side
    channels = draw(experiment, draws, given)
    csi = estimate(points[0], channels, _pilot_noise(experiment, each))
    _warm_up(points, channels.now[:1])

    tallies = []
    for point in points:
        heard = _direct_csi(experiment, draws) if isinstance(point.precoder, Direct) else csi
        started = clock()
        made = design(point, heard)
        seconds = clock() - started
        tally = design_tally(point, measures_of(point, made, csi, each), draws.numbers, seconds)
        if experiment.metric.sends_bits:
            wrong = send(point, csi, made, each)
            by_draw = wrong.reshape(len(draws.numbers), -1, *wrong.shape[1:])
            tally |= error_tally(point.system, by_draw, draws.numbers, point.modulation.bits)
        tallies.append(tally)
    return tallies


def draw(experiment: Experiment, draws: Draws, given: ChannelSample | None) -> Channels:
    """Return the true channels with one batch axis. ``given`` has those of the whole batch."""
    system, source, correlations = experiment.system, experiment.source, experiment.correlations

    @functools.cache
    def extra() -> Array:
        shape = system.channel_shape if given is None else (NEIGHBOURS,)
        return draws.gaussian("extra channels", len(EXTRA_DRAWS), *shape)

    if given is None:
        counts = source.static_counts.items()
        static = {name: draws.gaussian(name, count, system.num_users) for name, count in counts}
        z = draws.gaussian("channel", *system.channel_shape)
        return source.channels(correlations, z, lambda role: extra()[:, role], static)

    first = draws.numbers.start % experiment.batch_size
    given = given.take(slice(first, first + len(draws.numbers)))
    channels = with_extra_draws(
        model_of(system),
        correlations,
        ChannelState.of(*given.hops),
        given.statistics,
        given.neighbours,
        lambda role: extra()[:, role],
    ).mapped(lambda h: h.reshape(-1, *system.channel_shape) * experiment.antennas)
    if channels.changes is None:
        return channels
    return channels._replace(changes=np.tile(channels.changes, (len(channels.now), 1)))


def estimate(point: OperatingPoint, channels: Channels, noise: PilotNoise) -> CSI:
    """Send any pilots, and return what the nodes know of the channels."""
    model = model_of(point.system)
    if point.pilot_power is None:
        return channels.csi(model)
    pilots, no = Pilots(model, point.pilot_power), np.full(len(channels.now), point.no)
    pairs = zip(channels.hops, noise, strict=True)
    observed = [pilots.least_squares(h, no, *white) for h, white in pairs]
    return point.experiment.prior.csi(channels, observed, point.experiment.link_options["estimate"])


def design(point: OperatingPoint, csi: CSI) -> Design | SchemeDesign:
    """Design for what the optimizer knows. The relay then spends the design's own power."""
    precoder, system = point.precoder, point.system
    if isinstance(precoder, Scheme):
        return precoder(system, csi.true, np.full(len(csi.true), point.no), point.measuring.weights)
    known = csi.at_optimizer.with_errors_per_draw()
    made = precoder.design(system, known, point.no)
    if csi.is_perfect:
        return made
    a = at_own_power(model_of(system), made.a, made.u, np.array(point.no), known.up, csi.true.up)
    return dataclasses.replace(made, a=a)


def send(point: OperatingPoint, csi: CSI, made: Design | SchemeDesign, draws: Draws) -> Array:
    """Send bits through the blocks, and return [B, S, bits] which are wrong."""
    from .sending import wrong_bits  # it loads Sionna, which a sweep of rates never does

    settings = made.settings if isinstance(made, SchemeDesign) else (made.a, made.u)
    return wrong_bits(point, csi, settings, draws)


def _pilot_noise(experiment: Experiment, draws: Draws) -> PilotNoise:
    if not experiment.is_estimated:
        return []
    m, users, n = experiment.system.channel_shape
    correlations = experiment.correlations._replace(downlink=experiment.downlink_correlation)
    places = [0, *(1 + role for role in correlations.extra_draws())]
    thermal = [draws.gaussian("pilot noise", m, users * n)]
    if len(places) > 1:
        extra = draws.gaussian("extra pilot noise", len(EXTRA_DRAWS), m, users * n)
        thermal.extend(extra.swapaxes(0, 1))
    if not any(uplink_evm(experiment.system)):
        return [(thermal[place], None) for place in places]
    white = draws.gaussian("pilot distortion", 1 + len(EXTRA_DRAWS), users * n + m, users * n)
    return [(thermal[place], white[:, place]) for place in places]


def _direct_csi(experiment: Experiment, draws: Draws) -> CSI:
    direct = experiment.direct
    numbers = {name: draws.gaussian(name, *shape) for name, shape in direct.shapes.items()}
    return CSI.perfect(ChannelState.of(direct.channels(numbers, experiment.downlink_correlation)))


def _warm_up(points: list[OperatingPoint], one_draw: ChannelState) -> None:
    """Design for one draw, once, so that no time holds the costs of a first call. A user's function
    may count its calls, and a slow search dwarfs those costs."""
    experiment, hops = points[0].experiment, dataclasses.replace(one_draw, err_var=np.zeros(1))

    def design_once() -> None:
        for point in points:
            precoder, kind = point.precoder, (repr(point.precoder), experiment.system)
            if not (kind in _warmed_up or isinstance(precoder, Scheme) or is_users_own(precoder)):
                precoder.design(point.system, hops, point.no)
                _warmed_up.add(kind)

    if experiment.is_slow:
        return
    if experiment.metric.sends_bits and "sionna" not in sys.modules:
        designing = ThreadPoolExecutor(1).submit(design_once)  # it compiles while Sionna loads
        importlib.import_module(".sending", __package__)
        designing.result()
    design_once()
