"""One batch of a user's model. A process builds each model once, and keeps it for the sweep."""

from ...model.given import ChannelSample
from ...model.routing import is_sent
from ...results.tally import FIRST_DRAWS, OF_FIRST_DRAWS, Tally
from ...system import System
from ..config.plan import Plan
from ..simulation.counting import OF_THE_SOLVER, design_tally, error_tally
from .model import COUNTING, ONE_AT_A_TIME, Call, Model
from .reported import design_seconds, gains_per_draw, measures_per_draw

_SWEEPS_KEPT = 2  # the sweeps that a worker keeps, as it is never told that one has ended
#: The built models by sweep, and then by case, label and system, whose powers a point may change.
_models: dict[str, dict[tuple[int, str, System], Model]] = {}


def keep(model: Model) -> None:
    """Keep a model for the batches that this process will run."""
    key = model.link.case_id, model.label, model.plan.system
    with ONE_AT_A_TIME:
        _models.setdefault(model.link.sweep_id, {})[key] = model
        for old in list(_models)[:-_SWEEPS_KEPT]:
            forget(old)


def forget(sweep_id: str) -> None:
    """Free a sweep's models."""
    with ONE_AT_A_TIME:
        _models.pop(sweep_id, None)


def model_tally(
    plan: Plan, label: str, level_db: float, numbers: range, given: ChannelSample | None
) -> Tally:
    """Tally the draws with these numbers, which lie in one batch with the channels ``given``.

    A model's random numbers depend on its batch size. So it always runs the whole batch, and a
    sweep with more draws later finds the same ones in the same places.
    """
    size = plan.batch_size()
    batch, first = divmod(numbers.start, size)
    with ONE_AT_A_TIME:
        model = _model_for(plan, label, given)
        model.channels = given
        outcome = model.run(Call(COUNTING, batch, size, level_db))

    rows, form, sent = slice(first, first + len(numbers)), model.form, is_sent(plan.system)
    wrong, counted = outcome.wrong[rows], None
    if form.shape[-2:-1] == (sent.sum(),) and (sent.all() or form.rows_are_receivers):
        counted = sent
        if not sent.all():  # a stream that is not sent gets any row, which does not count
            wrong = wrong[..., sent.cumsum() - 1, :]
    tally = error_tally(plan.system, wrong, numbers, counted, form.width)
    if measures := measures_per_draw(outcome.reports, size, plan.wanted):
        holding = measures if model.link.keeps_our_signal[label] else OF_THE_SOLVER
        seconds = design_seconds(outcome.reports) * len(numbers) / size
        tally |= design_tally(plan, {n: measures[n][rows] for n in holding}, numbers, seconds)
    if (gains := gains_per_draw(outcome.reports, size)) is not None:
        tally[OF_FIRST_DRAWS + "gains"] = gains[rows][:FIRST_DRAWS]
    return tally


def _model_for(plan: Plan, label: str, given: ChannelSample | None) -> Model:
    link = plan.link
    assert link is not None
    if (model := _models.get(link.sweep_id, {}).get((link.case_id, label, plan.system))) is None:
        in_graph = link.in_graph[label]
        model = Model(plan, label, link.probe_size if in_graph else plan.batch_size(), given)
        if in_graph:
            model.use_graph()
        keep(model)
    return model
