"""From the arguments of ``compare`` to one checked :class:`Experiment` for each case. Whatever
would make a figure wrong is refused here, before any work."""

import math
from collections.abc import Mapping

import numpy as np

from ..common import ArgumentError, Array, Described, checks
from ..model import ChannelModel, Rayleigh, as_arguments, modulation_of, uplink_evm
from ..model.channel_state import check_channel_shape
from ..model.fading.source import law_of
from ..model.link_budget import dbm
from ..model.relay import Slots, relay_of
from ..model.routing import check_per_stream, mean_user_power
from ..options import AXES, BUILT_IN, BY_NAME, LEAST_SQUARES, LINK_OPTIONS, THRESHOLDS, Arguments
from ..precoders.calling import check_downlink, warn_of_other_modulation
from ..precoders.catalog import Built, build
from ..precoders.formulation.affine_relay import MOST_ELEMENTS
from ..precoders.schemes.base import Scheme, check_knows_channels
from ..results import metric as metrics
from ..results.columns import check_new_column
from ..results.labels import in_words
from ..system import OVER_SUBCARRIERS, System, antenna_mask, check_system, without_absent_antennas
from .draws import BLOCK
from .experiment import Experiment, Levels, Sweep
from .given_channels import checked_samples, given_direct, given_hops
from .rules import StoppingRules
from .user_link import UserLink
from .varying import Combination, combinations, with_values

_LARGEST_DB, _MOST_LEVELS = 300, 10**6
#: The limits of the smallest batch, at which it takes about 7 and 6 GB.
_MOST_NUMBERS, _MOST_ANTENNAS = 2**28, 4200
_MOST_CORRELATED = 2048
#: The most channel entries in importance sampling. The largest replica then takes about 5 GB.
_MOST_SAMPLED_ENTRIES = 2048


def plan_sweep(arguments: Arguments) -> Sweep:
    if (workers := arguments["workers"]) is not None:
        if arguments["client"] is not None:
            raise ArgumentError("workers", "none beside a client or scheduler", workers)
        checks.count("workers", workers)
    hops = given_hops(arguments["channels"], arguments["channels_down"])
    direct = given_direct(arguments["channels_direct"], hops)
    if hops:
        arguments = arguments | {"channels": None}
    experiments = []
    for case in combinations(arguments):
        try:
            experiments.append(_experiment(with_values(arguments, case, bool(hops)), case, hops))
        except ArgumentError as error:
            error.case = "" if error.name == "vary" else in_words(case.shown)
            raise
    estimates = {experiment.link_options["estimate"] for experiment in experiments}
    if LEAST_SQUARES in estimates and not any(e.is_estimated for e in experiments):
        raise ArgumentError("estimate", "none without pilot_power", LEAST_SQUARES)
    return Sweep(experiments, checked_samples(hops, direct, experiments), hops, direct)


def _experiment(given: Arguments, case: Combination, hops: list[Array]) -> Experiment:
    """Return the experiment for arguments that already hold the case's varied values."""
    system = check_system(given["system"])
    _, users, n = system.channel_shape
    _check_size(system, given["channels"] or Rayleigh())
    present = antennas = antenna_mask(system, given["user_ant"])
    if hops:
        check_channel_shape(system, hops[0], "channels")
        present = antennas & hops[-1].reshape(-1, users, n).any(0)
    system = without_absent_antennas(system, present)
    varies_only_the_most = "num_user_ant" in case.values and "user_ant" not in case.values
    if varies_only_the_most and not antennas[:, -1].any():
        expected = "none beside a varied num_user_ant, since no user would have that many antennas"
        raise ArgumentError("user_ant", expected, given["user_ant"])

    metric = checks.choice("metric", given["metric"], metrics.BY_NAME)
    sampling = checks.choice("sampling", given["sampling"], ("plain", "importance"))
    for name in ("link", "ebno_db"):
        if given[name] is not None and not metrics.BY_NAME[metric].sends_bits:
            expected = "none unless bits are sent, and a sweep of the BER reports rates too"
            raise ArgumentError(name, expected, given[name])
    link = _link(given, has_channels=bool(hops) or given["channels"] is not None)
    modulation = modulation_of(given["num_bits_per_symbol"], given["modulation"])
    link_options = {name: option.checked(given[name]) for name, option in LINK_OPTIONS.items()}

    precoders, listed = dict[str, Built](), dict[str, object]()
    for label, item in given["precoders"]:
        built = build(item, system, modulation, metric=metric, rate_weights=given["weights"])
        label = built.name if label is None else label
        if not isinstance(label, str) or not label or label in precoders:
            raise ArgumentError("precoders", "a different, non-empty text label for each", label)
        has_our_weights = given["weights"] is not None and built.seeks_sum_rate()
        precoders[label], listed[label] = built, built if has_our_weights else item

    experiment = Experiment(
        system=system,
        precoders=precoders,
        listed=listed,
        levels=_levels(system, given),
        varied=case.shown,
        metric_name=metric,
        measuring=_measuring(system, given, list(case.shown)),
        thresholds={name: given[name] for name in THRESHOLDS},
        sampling=sampling,
        seed=checks.count("seed", given["seed"], least=0),
        rules=StoppingRules.for_sweep(given, len(hops[0]) if hops else None),
        model=given["channels"] or Rayleigh(),
        antennas=antennas,
        link_options=link_options | as_arguments(modulation),
        modulation=modulation,
        link=link,
        given_hops=len(hops),
        channels_per_draw=math.prod(hops[0].shape[1:-3]) if hops else 1,
        subcarriers=hops[0].shape[-4] if hops and hops[0].ndim > 4 else 1,
    )
    _check_together(experiment)
    return experiment


def _check_size(system: System, model: ChannelModel) -> None:
    (m, users, n), relay = system.channel_shape, relay_of(system)
    is_linear = relay.never_forms_matrix
    if is_linear and m > MOST_ELEMENTS:
        raise ArgumentError("num_relay_ant", f"at most {MOST_ELEMENTS} elements", m)
    is_correlated = np.any(getattr(law_of(model), "relay_correlation", 0))
    if is_linear and is_correlated and m > _MOST_CORRELATED:
        expected = f"none for over {_MOST_CORRELATED} elements, as its cost grows with their cube"
        raise ArgumentError("relay_correlation", expected, Described(f"one for {m}"))
    if m * (not is_linear) + users * n > _MOST_ANTENNAS:
        expected = f"at most {_MOST_ANTENNAS} antennas at the relay and the users together"
        raise ArgumentError("system", expected, m + users * n)


def _link(given: Arguments, *, has_channels: bool) -> UserLink | None:
    function, size, varied = given["link"], given["batch_size"], given["link_arguments"]
    if function is None:
        if size is not None:
            raise ArgumentError("batch_size", "none without a link", size)
        return None
    for name in BUILT_IN:
        if not BY_NAME[name].is_default(given[name]):
            raise ArgumentError(name, "none beside a link, which sets its own", given[name])
    size = None if size is None else checks.count("batch_size", size, 1, 2**24)
    link = UserLink(function, varied, size, has_channels)
    keywords = dict.fromkeys([*varied, "channel"] if link.takes_channel else varied)
    if not callable(function) or not checks.accepts(function, None, None, **keywords):
        got = Described(f"{link.name}({', '.join(checks.parameters_of(function))})")
        expected = f"a function of ({', '.join(['system', 'precoder', *varied])})"
        raise ArgumentError("link", expected, got if callable(function) else function)
    return link


def _levels(system: System, given: Arguments) -> Levels:
    """Return the points. With ``noise_dbm`` alone, there is one, at the system's own power."""
    noise_dbm, axes = given["noise_dbm"], [axis for axis in AXES if given[axis] is not None]
    if noise_dbm is not None:
        noise_dbm = checks.within("noise_dbm", noise_dbm, -_LARGEST_DB, _LARGEST_DB)
    if len(axes) > 1:
        raise ArgumentError(axes[1], f"none beside {axes[0]}", given[axes[1]])
    if not axes and noise_dbm is None:
        raise ArgumentError("snr_db", "some SNRs, or ebno_db or noise_dbm in their place", None)
    if not axes:
        return Levels("power_dbm", [round(dbm(mean_user_power(system)), 12)], noise_dbm)
    axis, values = axes[0], given[axes[0]]
    if axis == "power_dbm" and noise_dbm is None:
        raise ArgumentError("noise_dbm", "the noise power beside power_dbm, such as -94", None)
    if isinstance(values, range) and len(values) > _MOST_LEVELS:
        raise ArgumentError(axis, f"at most {_MOST_LEVELS} points", values)
    levels = np.atleast_1d(checks.finite(axis, values))
    is_list = levels.ndim == 1 and 0 < len(set(levels.tolist())) == len(levels)
    if not is_list or np.abs(levels).max() > _LARGEST_DB:
        expected = f"a list of different numbers within {_LARGEST_DB} of zero"
        raise ArgumentError(axis, expected, levels)
    return Levels(axis, levels.tolist(), noise_dbm)


def _measuring(system: System, given: Arguments, varied: list[str]) -> metrics.MetricOptions:
    weights = checks.not_all_zero("weights", 1.0 if given["weights"] is None else given["weights"])
    threshold_db, rate, threshold = given["threshold_db"], given["target_rate"], None
    slots = Slots(system.slots)
    if rate is not None and threshold_db is not None:
        raise ArgumentError("target_rate", "none beside threshold_db", rate)
    if rate is not None:
        threshold = float(slots.sinr_for(checks.number("target_rate", rate, below=30)))
    elif threshold_db is not None:
        threshold = 10 ** (checks.within("threshold_db", threshold_db, -200, 200) / 10)
    elif given["metric"] == "outage":
        raise ArgumentError("threshold_db", "a threshold for the outage, or a target_rate", None)

    measures = {} if given["measures"] is None else given["measures"]
    if not isinstance(measures, Mapping):
        raise ArgumentError("measures", 'a dict such as {"efficiency": function}', measures)
    for name, function in measures.items():
        check_new_column(name, varied)
        keywords = checks.parameters_of(function, 4).keys() & {"h_down", "h_direct"}
        checks.takes(f"measures[{name}]", function, ["system", "design", "h", "no"], keywords)
    weights = check_per_stream(system, "weights", weights)
    return metrics.MetricOptions(weights, threshold, dict(sorted(measures.items())), slots)


def _check_together(experiment: Experiment) -> None:
    """Refuse settings that are each right, but do not go together."""
    _ = experiment.source  # making it checks that the model fits the system
    is_drawn_here = experiment.link is None or experiment.link.has_channels
    if experiment.needs_direct and is_drawn_here and not experiment.given_hops:
        _ = experiment.direct  # likewise
    shares_power = experiment.system.power_limit == OVER_SUBCARRIERS
    if shares_power and experiment.link is None and experiment.subcarriers == 1:
        expected = "another without channels [draws, subcarriers, M, U, N], or a link with such"
        raise ArgumentError("power_limit", expected, OVER_SUBCARRIERS)
    if experiment.system.surface and experiment.link is None and experiment.subcarriers > 1:
        expected = "one for each draw, as a surface has one setting for several; or a link with a "
        got = Described(f"{experiment.subcarriers} on a further axis")
        raise ArgumentError("channels", expected + "group_size", got)
    downlink, has_downlink = experiment.correlations.downlink, experiment.given_hops == 2
    if has_downlink and downlink < 1:
        raise ArgumentError("downlink_correlation", "none beside channels_down", downlink)
    if experiment.sampling == "importance" and (reason := _why_not_sampled(experiment)):
        raise ArgumentError("sampling", f"plain {reason}", experiment.sampling)
    sends_own_bits = experiment.metric.sends_bits and experiment.link is None
    for precoder in experiment.precoders.values():
        if isinstance(precoder, Scheme):
            _check_scheme(experiment, precoder)
        else:
            check_downlink(precoder, experiment.downlink_correlation, is_given=has_downlink)
            if sends_own_bits:
                warn_of_other_modulation(precoder, experiment.modulation)

    at_once = np.clip(experiment.rules.most_draws, BLOCK // 4, BLOCK)  # noise comes in whole blocks
    at_once = max(at_once, experiment.channels_per_draw)
    most = _MOST_NUMBERS // at_once // experiment.numbers_per_symbol
    if sends_own_bits and (symbols := experiment.link_options["num_symbols"]) > most:
        expected = f"at most {most} for this system and modulation (use more draws instead)"
        raise ArgumentError("num_symbols", expected, symbols)


def _why_not_sampled(experiment: Experiment) -> str:
    channels = 1 + len(experiment.correlations.extra_draws())
    if experiment.given_hops:
        return "with given channels, since the sampler needs a model to draw from"
    if experiment.metric not in (metrics.BER, metrics.OUTAGE):
        return "unless the metric is ber or outage, since no rare draws decide a mean rate"
    if experiment.link is not None:
        return "with a link, whose channels the sampler cannot choose, nor compute its BER"
    if experiment.is_estimated and any(uplink_evm(experiment.system)):
        return "with pilot_power beside an EVM, as the sampler does not model distorted pilots"
    m, users, n = experiment.system.channel_shape
    receiving = m + users * n * experiment.system.direct_path
    if channels * receiving * users * n > _MOST_SAMPLED_ENTRIES:
        return f"where M U N exceeds {_MOST_SAMPLED_ENTRIES} over all channels, for its memory"
    return ""


def _check_scheme(experiment: Experiment, scheme: Scheme) -> None:
    system, options = experiment.system, experiment.link_options
    check_knows_channels(
        scheme, pilot_power=options["pilot_power"], csi_correlation=options["csi_correlation"]
    )
    for name, value in experiment.thresholds.items():
        if value is not None and (reason := scheme.why_no_outage(system)):
            raise ArgumentError(name, f"none beside {scheme.name}, {reason}", value)
    if experiment.sampling == "importance":
        reason = "whose BER is only counted" if experiment.metric.sends_bits else ""
        if reason := reason or scheme.why_not_sampled(system):
            raise ArgumentError("sampling", f"plain beside {scheme.name}, {reason}", "importance")
