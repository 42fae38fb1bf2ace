"""The tally of a batch that a user's model has run."""

import functools
import itertools
import math

import numpy as np

from ..blocks.reports import CSIReport, DesignReport
from ..common import Array, checks
from ..model import ChannelSample, ChannelState, is_sent
from ..model.derived import total_relay_power
from ..model.reception import on_true_channel
from ..precoders.design import Design, changed
from ..results.metric import sinr_metrics
from ..results.tally import FIRST, FIRST_DRAWS, LOAD, MEASURE, Tally
from ..system import IN_THE_MEAN, System
from .draws import Draws
from .experiment import OperatingPoint
from .tallying import (
    Measures,
    design_tally,
    error_tally,
    own_measure,
    signal_measures,
    solver_measures,
)
from .user_model import COUNTING, ONE_AT_A_TIME, Model, Output


@functools.lru_cache(maxsize=2)  # a worker is never told that a sweep has ended
def built_models(sweep: str) -> dict[tuple[int, str, System], Model]:
    """Return a sweep's models in this process: by case, label, and the system of a point."""
    return {}


def model_tally(point: OperatingPoint, draws: Draws, given: ChannelSample | None) -> Tally:
    """Tally these draws, which lie in one batch with the channels ``given``.

    A model's random numbers depend on its batch size. So it always runs the whole batch, and a
    sweep with more draws later finds the same ones in the same places.
    """
    experiment, label, numbers = point.experiment, point.label, draws.numbers
    link = experiment.link
    assert link is not None
    (sweep, case), found, size = link.key, link.findings[label], experiment.batch_size
    batch, first = divmod(numbers.start, size)
    with ONE_AT_A_TIME:
        # A graph takes any batch size, but some Sionna channels only that of their first call.
        first_size = link.trial_size if found.mode == "graph" else size
        models, key = built_models(sweep), (case, label, point.system)
        if key not in models or models[key].size != first_size:
            models[key] = Model(experiment, label, first_size, given, {"system": point.system})
        model = models[key]
        model.mode, model.channels = found.mode, given
        output = model.run(COUNTING, batch, size, point.level_db)

    rows, form, sent = slice(first, first + len(numbers)), found.form, is_sent(experiment.system)
    wrong, is_our_link = output.wrong[rows], form.bits_per_channel_use is not None
    by_stream = form.shape[-2:-1] == (sent.sum(),) and bool(sent.all() or is_our_link)
    if by_stream and not sent.all():  # a stream that is not sent gets any row, which does not count
        wrong = wrong[..., sent.cumsum() - 1, :]
    tally = error_tally(point.system, wrong, numbers, form.width, by_stream=by_stream)
    if measures := measures_per_draw(point, output, has_our_signal_path=found.has_our_signal_path):
        seconds = sum(report.seconds for report in output.designs) * len(numbers) / size
        tally |= design_tally(point, {n: v[rows] for n, v in measures.items()}, numbers, seconds)
    if (gains := output.gains()) is not None:
        tally[FIRST + "gains"] = gains[rows][:FIRST_DRAWS]
    return tally


def measures_per_draw(
    point: OperatingPoint, output: Output, *, has_our_signal_path: bool
) -> Measures:
    """Return each draw's mean measures over its subcarriers and over an optimizer's calls. Designs
    count only if they can be shared out among the draws. What the model returns prevails."""
    draws, streams, calls = len(output.sent), len(point.system.streams), []
    for report, following in itertools.zip_longest(output.reports, output.reports[1:]):
        if isinstance(report, DesignReport) and report.design.objective.size:
            actual = following if isinstance(following, CSIReport) else report
            is_proven = actual is report and report.design.u.shape == report.u.shape
            calls.append(solver_measures(report.design, is_proven=is_proven))
            is_told = output.sinr is not None and output.sinr.size == report.u[..., 0].size
            if (has_our_signal_path or is_told) and len(report.system.streams) == streams:
                sinr = output.sinr if is_told else None
                calls[-1] |= _on_true_channel(point, report, actual, sinr)
    measures = {}
    if calls and not any(values.size % draws for call in calls for values in call.values()):
        for name in set(calls[0]).intersection(*calls):
            measures[name] = np.hstack([call[name].reshape(draws, -1) for call in calls]).mean(1)
    if not has_our_signal_path:  # its relay may spend another power than the design does
        measures = {n: v for n, v in measures.items() if not n.startswith(("relay_power", LOAD))}
    if output.sinr is not None:
        returned = sinr_metrics(point.system, output.sinr.reshape(-1, streams), point.measuring)
        measures |= {name: values.reshape(draws, -1).mean(1) for name, values in returned.items()}
    for name, values in output.measures.items():
        measures |= own_measure(name, values, draws)
    if (power := measures.pop(MEASURE + "relay_power", None)) is not None:
        measures["relay_power"] = checks.positive("relay_power", power, or_zero=True)
        if point.system.power_limit == IN_THE_MEAN:
            measures[LOAD + "in_all"] = power / total_relay_power(point.system)
    return measures


def _on_true_channel(
    point: OperatingPoint,
    report: DesignReport,
    actual: DesignReport | CSIReport,
    sinr: Array | None,
) -> Measures:
    """Return the signal's measures for an optimizer's call, on the channels that ``actual`` has.
    A model's own ``sinr`` takes the place of the design's."""
    csi, groups = actual.csi.mapped(ChannelState.as_batch), report.design.objective.shape
    leading = actual.csi.true.up.shape[:-3]

    def flat(array: Array, own_axes: int, kind: type = complex) -> Array:
        own = array.shape[array.ndim - own_axes :]
        return np.broadcast_to(array, leading + own).reshape(-1, *own).astype(kind)

    rows, is_shared = np.arange(math.prod(groups)), report.design.u.shape != report.u.shape
    if is_shared:  # each channel of a group gets a copy of its design
        rows = rows.reshape(groups)[..., np.arange(leading[-1]) // report.group_size].ravel()
    arrays = {name: np.asarray(x) for name, x in vars(report.design).items() if name != "history"}
    by_row = {name: x.reshape(-1, *x.shape[len(groups) :])[rows] for name, x in arrays.items()}
    made, no = Design(**by_row, history=None), flat(actual.no, 0, float)
    if actual is not report or is_shared:
        a, u = flat(actual.a, 2), flat(actual.u, 2)
        seen, power = on_true_channel(report.system, csi, a, u, no)
        made = changed(made, a=a, u=u, sinr=seen.sinr(report.system), relay_power=power)
    if sinr is not None:
        made = changed(made, sinr=sinr.reshape(made.sinr.shape))
    return signal_measures(point._replace(system=report.system), made, csi.true, no)
