"""The gain in dB of one precoder over another at a given error rate or outage."""

import numpy as np

from ..common import checks
from ..common.checks import ArgumentError
from ..stats.crossings import Crossing, Curve, crossing_of, distance_db
from ..stats.intervals import UNSEEN_DRAWS, Estimate
from .metrics import BER, METRICS
from .metrics.base import Bits, Metric
from .record import Case
from .selection import check_has, index_of
from .tally import GROUPS, Tally, sample_of


def gain(case: Case, label: str, over: str, rate: str, target: float) -> Estimate:
    """Compute :meth:`Results.gain` for one case. ``rate`` is the column of a probability."""
    target = checked_target(rate, rate, target)
    check_has(case, METRICS[rate])
    return distance_db(*(_crossing(case, name, rate, target) for name in (label, over)))


def a_rate(rate: str) -> str:
    return f"a {rate.upper()}" if METRICS[rate].sends_bits else f"an {rate}"


def checked_target(name: str, rate: str, target: float) -> float:
    """Return the target, checking that it is an error rate below that of guessing."""
    return checks.number(name, target, below=0.5 if rate == "ber" else 1)


def _crossing(case: Case, label: str, rate: str, target: float) -> Crossing:
    metric, precoder = METRICS[rate], index_of(case, label)
    bits, levels, groups, unseen = case.of_precoder(precoder).bits, [], [], []
    for point in sorted(case.points, key=lambda point: point.level_db):
        if (sums := metric.by_group(point.tallies[precoder], bits)) is not None:
            levels.append(point.level_db)
            groups.append(sums)
            unseen.append(_unseen_share(metric, point.tallies[precoder], bits))
    errors, trials = np.reshape(groups, (-1, 2, GROUPS)).swapaxes(0, 1)
    found = crossing_of(Curve(np.array(levels, float), errors, trials, np.array(unseen)), target)
    if found is None:
        expected = f"{a_rate(rate)} that two adjacent points of {label} with errors enclose"
        raise ArgumentError(rate, expected, target)
    return found


def _unseen_share(metric: Metric, tally: Tally, bits: Bits) -> float:
    """Return the share of a point's errors that draws not yet met could add.

    Close curves of a BER differ a little on every draw with errors, so this is one draw on which
    the receivers guess. Those of outages or blocks differ on a few draws only, and a sample may
    miss them all. Importance sampling seeks such draws out.
    """
    if metric.is_sampled(tally):
        return 0.0
    sample = sample_of(tally, metric.entry)
    errors = metric.trials(bits) / 2 if metric is BER else UNSEEN_DRAWS * sample.largest
    return errors / (sample.total or 1)
