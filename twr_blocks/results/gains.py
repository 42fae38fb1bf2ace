"""How many dB one precoder saves over another at a given BER."""

import numpy as np

from .. import checks
from ..arrays import Array
from ..intervals import Estimate, jackknife
from .record import Record
from .tally import GROUPS


def gain(record: Record, label: str, over: str, ber: float) -> Estimate:
    """See :meth:`Results.gain`."""
    target = checks.number("ber", ber, below=0.5)
    if record.settings["metric"] != "ber":
        raise checks.refuse("results", "those of a BER sweep", record.settings["metric"])
    ours, theirs = (_needed_snr_db(record, name, target) for name in (label, over))
    gains = theirs - ours
    return jackknife(float(gains[0]), gains[1:])


def _needed_snr_db(record: Record, label: str, target: float) -> Array:
    """The SNR of the target on all draws, and then without each group of them."""
    precoder = record.labels.index(checks.choice("label", label, record.labels))
    points = sorted((point for point in record.points if point.draws), key=lambda p: p.snr_db)
    snr_db = np.array([point.snr_db for point in points], float)
    # [point, group]
    errors = np.array([p.tallies[precoder]["group_errors"] for p in points]).reshape(-1, GROUPS)
    total_draws = np.array([point.draws for point in points], int)[:, None]
    draws = (total_draws - np.arange(GROUPS) + GROUPS - 1) // GROUPS

    def crossing_with(groups: Array) -> float:
        kept = np.maximum(draws[:, groups].sum(1), 1)
        return _crossing(snr_db, errors[:, groups].sum(1) / kept / record.bits_per_draw, target)

    groups = np.flatnonzero(draws.any(0))
    if np.isnan(on_all := crossing_with(groups)):
        expected = f"a BER that two adjacent points of {label} with errors enclose"
        raise checks.refuse("ber", expected, target)
    return np.array([on_all, *(crossing_with(groups[groups != group]) for group in groups)])


def _crossing(snr_db: Array, ber: Array, target: float) -> float:
    """The SNR at which a curve first falls through the target, interpolated in log BER.

    NaN unless two adjacent points with errors enclose it.
    """
    for k in range(len(ber) - 1):
        if ber[k] >= target >= ber[k + 1] > 0 and ber[k] > ber[k + 1]:
            share = np.log(ber[k] / target) / np.log(ber[k] / ber[k + 1])
            return float(snr_db[k] + share * (snr_db[k + 1] - snr_db[k]))
    return np.nan
