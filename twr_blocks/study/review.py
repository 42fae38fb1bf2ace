"""Warnings about a sweep whose figures are right, but may not be what was meant."""

import numpy as np

from ..common import Array, warn
from ..model import link_budget, mean_user_power
from ..model.fading.direct import set_between_users
from ..options import BUILT_IN, BY_NAME, THRESHOLDS, Arguments
from ..results.columns import OVER_LIMIT, UNMIXED, status_of
from ..results.record import Record
from .experiment import Experiment, Sweep
from .given_channels import FEWEST_GIVEN_DRAWS
from .rules import ORDINARY_END
from .varying import combinations

_FEWEST_SAMPLED = 10_000  # the draws that importance sampling needs for a result
_LEAST_UPPER_END = 1.8  # the least upper end of a BER's interval, times the draws
#: For each hop, the dB by which the weakest and the strongest user's received SNR exceed the SNR.
Received = dict[str, list[float]]


def review_settings(sweep: Sweep, given: Arguments) -> None:
    """Review a sweep before it runs. ``given`` has the arguments of ``compare``."""
    experiments, first = sweep.experiments, sweep.experiments[0]
    most, stop_ber = first.rules.most_draws, first.rules.stop_ber
    if first.sampling == "importance" and most < _FEWEST_SAMPLED:
        warn(
            f"importance sampling needs at least {_FEWEST_SAMPLED} draws for a result, so each "
            f"rate will come from at most {ORDINARY_END} plain draws"
        )
    if first.sampling == "plain" and stop_ber is not None and stop_ber * most < _LEAST_UPPER_END:
        warn(
            f"no interval from {most} draws lies below {stop_ber:g}, so no point will be skipped; "
            f"that takes about {4 / stop_ber:.0f} draws"
        )
    _review_units(experiments, received_by_case(sweep))
    if sweep.hops:
        _review_channels(sweep.hops, experiments)
    for name in sorted(set.intersection(*(e.source.without_effect() for e in experiments))):
        warn(f"{name} has no effect, since that array has only one antenna")
    if not any(experiment.needs_direct for experiment in experiments):
        for name in sorted({name for e in experiments for name in set_between_users(e.model)}):
            warn(f"{name} has no effect without direct_path or the scheme direct")
    if not first.metric.sends_bits and given["num_symbols"] != BUILT_IN["num_symbols"]:
        warn("num_symbols has no effect on rates, for which no symbols are sent")

    powers = [mean_user_power(experiment.system) for experiment in experiments]
    share_points = all(e.levels.values == first.levels.values for e in experiments)
    if share_points and np.ptp(powers) > 1e-9 * max(powers):
        warn(
            "each point fixes the mean user power over the noise, so as the varied user_power "
            "rises, only the relay gets weaker. To raise the users' power at a fixed noise, give "
            "noise_dbm, and no SNR or power_dbm"
        )
    varied = first.varied.keys() - (first.link.arguments if first.link else {}).keys()
    for name in varied & {*BUILT_IN, "system", "noise_dbm", "channels", "weights", *THRESHOLDS}:
        if not BY_NAME[name].is_default(given[name]):
            values = [case.values[name] for case in combinations(given)]
            warn_if_overruled(name, given[name], values)


def warn_if_overruled(name: str, given: object, values: list[object]) -> None:
    """Warn if an option is both given and varied, and the given value will not be run."""
    if not any(np.array_equal(given, value) for value in values):  # type: ignore[arg-type]
        warn(f"{name} is both given and varied; only the varied values are run, not {given}")


def received_by_case(sweep: Sweep) -> list[Received | None]:
    """Return each case's received SNRs, if the sweep has a fixed noise or a model with path loss. A
    link that draws its own channels has none."""
    if not any(e.levels.noise_dbm is not None or e.source.has_path_loss for e in sweep.experiments):
        return [None for _ in sweep.experiments]
    given, received = [link_budget.mean_gains(h) for h in sweep.hops], list[Received | None]()
    for e in sweep.experiments:
        gains, is_known = given or [e.source.gains], e.link is None or e.link.has_channels
        received += [link_budget.received_db(e.system, gains[0], gains[-1]) if is_known else None]
    return received


def _snr_range_db(experiment: Experiment) -> tuple[float, float]:
    levels = experiment.levels.values
    return experiment.snr_db(min(levels)), experiment.snr_db(max(levels))


def _review_units(experiments: list[Experiment], received: list[Received | None]) -> None:
    """Warn if no point of the sweep gives any user a plausible SNR on some hop."""
    known = [(case, hops) for case, hops in zip(experiments, received, strict=True) if hops]
    for hop in dict.fromkeys(hop for _, hops in known for hop in hops):
        ends = np.array([np.add(_snr_range_db(case), db[hop]) for case, db in known if hop in db])
        least, most = link_budget.PLAUSIBLE_SNR_DB
        if ends.max() < least or ends.min() > most:
            units = (
                "snr_db and ebno_db are those at the transmitters; noise_dbm and power_dbm may suit"
                if experiments[0].levels.noise_dbm is None
                else "the powers of System are watts, and the path loss must be in the channels"
            )
            warn(
                f"the {hop} has a received SNR of {ends.min():.0f} to {ends.max():.0f} dB; if that "
                f"is not meant, check the units: path_gain is linear, and {units}"
            )
            return


def _review_channels(hops: list[Array], experiments: list[Experiment]) -> None:
    for h in hops:
        for ends in {_snr_range_db(e) for e in experiments if e.levels.noise_dbm is None}:
            link_budget.warn_of_path_loss(h, *ends)
        link_budget.warn_of_zeros(h)
    if hops[0].ndim > 4 and len(hops[0]) < FEWEST_GIVEN_DRAWS:
        warn(
            f"the first axis of channels holds the independent draws, and {list(hops[0].shape)} "
            f"has only {len(hops[0])}. If its further axes are independent too, reshape it to "
            "[-1, M, U, N]; if it stacks an uplink and a downlink, give the second as channels_down"
        )


def review_results(record: Record) -> None:
    """Warn of results that are easy to overlook in the columns."""
    cells = [(case, point, k) for case, point in record.points for k in range(len(case.labels))]
    if unmixed := [cell for cell in cells if status_of(*cell) == UNMIXED]:
        warn(
            f"importance sampling has no result that can be trusted in {len(unmixed)} of the rows "
            f"(status {UNMIXED}), so they are those of the ordinary draws; allow more draws"
        )
    too_high = (case.labels[k] for case, at, k in cells if status_of(case, at, k) == OVER_LIMIT)
    for label in dict.fromkeys(too_high):
        warn(f"{label} spends more than the relay's limit in the mean (status {OVER_LIMIT})")
    tallies = [(case.labels[k], point.tallies[k]) for case, point, k in cells]
    for label in dict.fromkeys(label for label, t in tallies if t.get("infeasible", [0])[0]):
        warn(
            f"{label} misses its targets on some draws (share_infeasible), and these "
            "count with the relay's full power; lower the targets, or raise the SNR"
        )
