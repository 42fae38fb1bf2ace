"""The design columns of a user's model, from what its blocks have reported."""

import numpy as np

from ...blocks.support.reports import Designed, Estimated, Report
from ...common.arrays import Array
from ...model.hops import Hops
from ..simulation.counting import Measures, measures_of, of_signal, with_truth
from ..simulation.true_channel import on_true_channel


def measures_per_draw(reports: list[Report], draws: int, weights: Array) -> Measures:
    """Return each draw's mean measures over its subcarriers and over an optimizer's calls. They are
    empty if there was no call, or if the designs cannot be shared out among the draws."""
    calls: list[Measures] = []
    for report in reports:
        if report.system.num_users != len(weights):
            return {}
        if isinstance(report, Designed):
            calls.append(_of_call(report, weights))
        else:  # it follows its optimizer's report
            calls[-1] = with_truth(calls[-1], _on_true_channel(report, weights))
    if not calls or any(not v.size or v.size % draws for call in calls for v in call.values()):
        return {}
    return {
        name: np.concatenate([call[name].reshape(draws, -1) for call in calls], 1).mean(1)
        for name in calls[0]
    }


def gains_per_draw(reports: list[Report], draws: int) -> Array | None:
    """Return a weighted mean [draws] of the reported channels' powers, which tells the draws apart.
    If the channels cannot be shared out among the draws, each draw has them all."""
    if not reports or not reports[0].h.size:
        return None
    h = reports[-1].h if isinstance(reports[-1], Estimated) else reports[0].h
    are_shared_out = h.ndim > 3 and len(h) % draws == 0
    powers = np.abs(h.reshape(draws if are_shared_out else 1, -1).astype(complex)) ** 2
    return np.broadcast_to((powers * np.linspace(1, 3, powers.shape[1])).mean(1), draws)


def design_seconds(reports: list[Report]) -> float:
    """Return the time that all calls of the optimizers took together."""
    return sum(report.seconds for report in reports if isinstance(report, Designed))


def _of_call(report: Designed, weights: Array) -> Measures:
    measures = measures_of(report.system, report.design, weights)
    if report.design.a.shape == report.a.shape:
        return measures
    return measures | _on_true_channel(report, weights)  # groups share a design


def _on_true_channel(report: Report, weights: Array) -> Measures:
    """Return a report's measures on the true channel, with one batch axis."""
    leading = report.h.shape[:-3]

    def flat(array: Array, own_axes: int, kind: type = complex) -> Array:
        own = array.shape[array.ndim - own_axes :]
        return np.broadcast_to(array, leading + own).reshape(-1, *own).astype(kind)

    estimate = None
    if isinstance(report, Estimated):
        known = flat(report.known, 3), flat(report.known_down, 3)
        estimate = Hops(*known, err_var=flat(report.err_var, 0, float))
    truth = Hops(flat(report.h, 3), flat(report.h_down, 3))
    a, u, no = flat(report.a, 2), flat(report.u, 2), flat(report.no, 0, float)
    seen, relay_power = on_true_channel(report.system, truth, a, u, no, estimate)
    return of_signal(report.system, seen.sinr(report.system), relay_power, weights)
