"""The design columns of a user's model, from what its blocks have reported."""

import dataclasses
import itertools
from typing import Any

import numpy as np

from ...blocks.support.reports import Designed, Estimated, Report
from ...common.arrays import Array
from ...model.channel_state import ChannelState
from ...model.routing import routing_of
from ...precoders.design import Design
from ...results.metrics.base import Wanted
from ..simulation.counting import Measures, Truth, measures_of, of_solver
from ..simulation.true_channel import for_each_entry, on_true_channel


def measures_per_draw(reports: list[Report], draws: int, wanted: Wanted) -> Measures:
    """Return each draw's mean measures over its subcarriers and over an optimizer's calls. They are
    empty if there was no call, or if the designs cannot be shared out among the draws."""
    if any(routing_of(report.system).size != len(wanted.weights) for report in reports):
        return {}
    calls = [
        _of_call(report, following if isinstance(following, Estimated) else report, wanted)
        for report, following in itertools.zip_longest(reports, reports[1:])
        if isinstance(report, Designed) and report.design.objective.size
    ]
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


def _of_call(report: Designed, actual: Report, wanted: Wanted) -> Measures:
    """Return the measures of an optimizer's call, on the true channels that ``actual`` has."""
    leading, design = actual.h.shape[:-3], report.design

    def flat(array: Array, own_axes: int, kind: type = complex) -> Array:
        own = array.shape[array.ndim - own_axes :]
        return np.broadcast_to(array, leading + own).reshape(-1, *own).astype(kind)

    hops, no = ChannelState(flat(actual.h, 3), flat(actual.h_down, 3)), flat(actual.no, 0, float)
    is_shared = design.a.shape != report.a.shape  # among the channels of a group
    design = _with_one_axis(design)
    if actual is report and not is_shared:
        return measures_of(report.system, wanted, design, hops, no, None)

    a, u, known, err_var = flat(actual.a, 2), flat(actual.u, 2), None, None
    if isinstance(actual, Estimated):
        known = ChannelState(flat(actual.known, 3), flat(actual.known_down, 3))
        err_var = flat(for_each_entry(actual.err_var, actual.h.shape), 3, float)
    seen, relay_power = on_true_channel(report.system, hops, a, u, no, known, err_var)
    truth = Truth(a, seen.sinr(report.system), relay_power)
    if not is_shared:
        return measures_of(report.system, wanted, design, hops, no, truth)
    groups = np.arange(len(design.a)).reshape(report.design.objective.shape)
    each = groups[..., np.arange(leading[-1]) // report.group_size].ravel()
    spread = dataclasses.replace(_with_one_axis(design, each), u=u)
    of_groups = of_solver(design, is_for_other_csi=actual is not report)
    return measures_of(report.system, wanted, spread, hops, no, truth) | of_groups


def _with_one_axis(design: Design, rows: Array | slice = slice(None)) -> Design:
    axes, fields = design.objective.ndim, vars(design).keys() - {"history"}
    arrays: dict[str, Any] = {name: np.asarray(getattr(design, name)) for name in fields}
    return Design(**{name: x.reshape(-1, *x.shape[axes:])[rows] for name, x in arrays.items()})
