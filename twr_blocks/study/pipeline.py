"""The way of a batch of draws: draw, estimate, design, send, tally.

Every precoder and level meets the same random numbers. ``TwoWayRelayLink`` takes the same steps on
tensors, and importance sampling takes them on channels of its own choosing.
"""

import dataclasses
import functools
import importlib
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from ..common import Array
from ..model import ChannelState, Pilots, Prior, SignalModel, model_of, uplink_evm
from ..model.csi import CSI, EXTRA_DRAWS, Channels, Correlations
from ..model.derived import overhearing
from ..model.given import NEIGHBOURS, ChannelSample, with_extra_draws
from ..precoders.calling import designed_for
from ..precoders.catalog import is_users_own
from ..precoders.design import Design
from ..precoders.schemes.base import Scheme, SchemeDesign
from ..precoders.schemes.direct import Direct
from ..results.tally import Tally
from ..solvers.kernels.compiler import clock
from ..system import OVER_SUBCARRIERS, System
from .draws import Draws
from .experiment import Experiment, OperatingPoint
from .tallying import design_tally, error_tally, measures_of

#: For each hop that is estimated, and then any direct path: the pilots' white noise, and that of
#: any distortion.
PilotNoise = list[tuple[Array, Array | None]]
#: The kinds of design that this process has made, each as a precoder's text and a system.
_warmed_up: set[tuple[str, System]] = set()


def run(points: list[OperatingPoint], draws: Draws, given: ChannelSample | None) -> list[Tally]:
    """Return a tally of these draws for each of some precoders at one level."""
    experiment = points[0].experiment
    each = draws.each_of(experiment.channels_per_draw)  # such as subcarriers, side by side
    channels = draw(experiment, draws, given)
    with_direct = relayed = estimate(points[0], channels, _pilot_noise(experiment, each))
    if channels.direct is not None and not experiment.system.direct_path:
        relayed = with_direct.mapped(lambda h: dataclasses.replace(h, direct=None, direct_var=None))
    _warm_up(points, relayed.true[:1])

    tallies = []
    for point in points:
        csi, started = with_direct if isinstance(point.precoder, Direct) else relayed, clock()
        made = design(point, csi)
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
    if given is not None:
        return _from_sample(experiment, draws, given)
    system, source, correlations = experiment.system, experiment.source, experiment.correlations

    def numbers(counts: dict[str, int]) -> dict[str, Array]:
        return {name: draws.gaussian(name, n, system.num_users) for name, n in counts.items()}

    z = draws.gaussian("channel", *system.channel_shape)
    extra = _extra(draws, "extra channels", *system.channel_shape)
    channels = source.channels(correlations, z, extra, numbers(source.static_counts))
    if not experiment.needs_direct:
        return channels
    counts = experiment.direct.static_counts | experiment.direct.fading_counts(correlations)
    return channels._replace(direct=experiment.direct.channels(correlations, numbers(counts)))


def estimate(point: OperatingPoint, channels: Channels, noise: PilotNoise) -> CSI:
    """Send any pilots, and return what the nodes know of the channels."""
    experiment, model, unused = point.experiment, model_of(point.system), iter(noise)

    def known(model: SignalModel, channels: Channels, prior: Callable[[], Prior]) -> CSI:
        if point.pilot_power is None:
            return channels.csi(model)
        pilots, no = Pilots(model, point.pilot_power), np.full(len(channels.now), point.no)
        observed = [pilots.least_squares(h, no, *next(unused)) for h in channels.hops]
        return prior().csi(channels, observed, experiment.link_options["estimate"])

    csi = known(model, channels, lambda: experiment.prior)
    if (direct := channels.direct) is None:
        return csi
    between = model_of(overhearing(experiment.system))
    return csi.with_direct(model, direct, known(between, direct, lambda: experiment.direct_prior))


def design(point: OperatingPoint, csi: CSI) -> Design | SchemeDesign:
    """Design for what the optimizer knows. The relay then spends the design's own power."""
    precoder, system = point.precoder, point.system
    if system.power_limit == OVER_SUBCARRIERS:
        csi = csi.mapped(lambda h: dataclasses.replace(h, subcarriers=point.experiment.subcarriers))
    if isinstance(precoder, Scheme):
        return precoder(system, csi, np.full(len(csi.true), point.no), point.measuring.weights)
    return designed_for(precoder, system, csi, point.no)


def send(point: OperatingPoint, csi: CSI, made: Design | SchemeDesign, draws: Draws) -> Array:
    """Send bits through the blocks, and return [B, S, bits] which are wrong."""
    from .sending import wrong_bits  # it loads Sionna, which a sweep of rates never does

    settings = made.settings if isinstance(made, SchemeDesign) else (made.compact, made.u)
    return wrong_bits(point, csi, settings, draws)


def _extra(draws: Draws, stream: str, *shape: int) -> Callable[[int], Array]:
    """Return a function from the role of an extra draw to its numbers."""
    for_all_roles = functools.cache(lambda: draws.gaussian(stream, len(EXTRA_DRAWS), *shape))
    return lambda role: for_all_roles()[:, role]


def _from_sample(experiment: Experiment, draws: Draws, given: ChannelSample) -> Channels:
    def flat(
        system: System, correlations: Correlations, sample: ChannelSample, stream: str
    ) -> Channels:
        hops, white = ChannelState.of(*sample.hops), _extra(draws, stream, NEIGHBOURS)
        found = with_extra_draws(
            model_of(system), correlations, hops, sample.statistics, sample.neighbours, white
        )
        return found.mapped(lambda h: h.reshape(-1, *system.channel_shape) * experiment.antennas)

    first, correlations = draws.numbers.start % experiment.batch_size, experiment.correlations
    given = given.take(slice(first, first + len(draws.numbers)))
    channels = flat(experiment.system, correlations, given, "extra channels")
    if channels.changes is not None:
        channels = channels._replace(changes=np.tile(channels.changes, (len(channels.now), 1)))
    if not experiment.needs_direct:
        return channels
    between, ageing = overhearing(experiment.system), Correlations(csi=correlations.csi)
    direct = flat(between, ageing, given.direct_sample, "extra direct channels")
    listening = experiment.antennas.reshape(-1, 1, 1)
    return channels._replace(direct=direct.mapped(lambda h: h * listening)._replace(changes=None))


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
    noise: PilotNoise = [(thermal[place], None) for place in places]
    if any(uplink_evm(experiment.system)):
        white = draws.gaussian("pilot distortion", 1 + len(EXTRA_DRAWS), users * n + m, users * n)
        noise = [(thermal[place], white[:, place]) for place in places]
    if experiment.needs_direct:
        overheard = draws.gaussian("direct pilot noise", 2, users * n, users * n)
        noise += [(each, None) for each in overheard.swapaxes(0, 1)]
    return noise


def _warm_up(points: list[OperatingPoint], one_draw: ChannelState) -> None:
    """Design for one draw, once, so that no time holds the costs of a first call. A user's function
    may count its calls, and a slow search dwarfs those costs."""
    experiment, hops = points[0].experiment, dataclasses.replace(one_draw, err_var=np.zeros(1))
    hops = dataclasses.replace(hops, path_gain=np.ones(hops.up.shape[:3]))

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
