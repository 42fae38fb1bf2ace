"""Trying a user's models on a few draws before a sweep counts any. That shows their output, a batch
size, whether their draws suit a comparison, whether they run as graphs, and their fingerprint, by
which a folder knows them again."""

import contextlib
import random
import uuid
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...blocks import ops
from ...blocks.link import TwoWayRelayLink, replaced_parts
from ...blocks.support import reports
from ...common import checks, doubts
from ...model import routing
from ...model.path_loss import ChannelSample
from ...precoders.core.base import Precoder
from ...results.metrics.base import Wanted
from ..config.cases import Plans
from ..config.plan import Plan
from ..config.user_link import UserLink
from . import model_batch
from .model import PROBING, Call, Model, Outcome
from .reported import gains_per_draw, measures_per_draw
from .signal_path import keeps_our_signal
from .watch import look_at_trial_calls

_PROBE_SIZE = 8
_BATCH_BITS = 2**18  # the rough number of bits in a batch
#: A probe without errors shows little, so these levels are tried beside those of the sweep.
_NOISY_LEVELS_DB = (0.0, -10.0, 10.0)
#: The share by which a graph's decisions and rates may differ from eager ones, through rounding.
_ROUNDING = 0.02

_UNREPEATABLE = (
    "does not repeat its draws from a seed, so the precoders may meet different ones, workers may "
    "count the same ones twice, and a folder cannot be resumed; draw from Sionna's generators"
)
_SAME_BATCHES = (
    "gives the same draws for different seeds, so every batch repeats the first and the "
    "intervals are too narrow; do not set a seed inside it"
)
_UNPAIRED = "draws other random numbers for each precoder, so they do not meet the same draws"
_OTHER_SYSTEM = "designs for another System than it was given, yet the results name the given one"
_SILENT_USERS = (
    "may return bits for a user without power, and they would count, half of them wrong; leave "
    "that user's partner out of b and b_hat"
)


@contextlib.contextmanager
def examined(planned: Plans, *, to_store: bool) -> Iterator[None]:
    """Try the models, fill in each plan's ``link``, and keep the models until the context ends."""
    sweep_id = uuid.uuid4().hex
    state = random.getstate()  # Dask draws from it
    try:
        for case_id, plan in enumerate(planned.plans):
            h = planned.samples[case_id]
            link = plan.link
            assert link is not None
            link.sweep_id, link.case_id, link.config = sweep_id, case_id, ops.global_settings()
            for fault in sorted(_examine(plan, link, h, to_store=to_store)):
                doubts.warn(f"the model of {link.name} {fault}")
        yield
    finally:
        model_batch.forget(sweep_id)
        random.setstate(state)


def _examine(plan: Plan, link: UserLink, h: ChannelSample | None, *, to_store: bool) -> set[str]:
    """Try one case's models, fill in ``link``, and return the faults that deserve a warning."""
    faults, first, used = set(), None, {}
    for label in sorted(plan.precoders, key=plan.is_scheme):  # a precoder sets the form, if any
        model = Model(plan, label, link.probe_size or link.batch_size or _PROBE_SIZE, h)
        if first is None:
            link.form, link.probe_size = model.form, _probe_size(model)
        elif model.form != link.form and not plan.is_scheme(label):
            got = checks.Described(f"{link.form} and {model.form}")
            raise checks.refuse("link", "models that send the same bits for every precoder", got)
        link.forms[label] = model.form
        _check_sends_by_scheme(model)

        _look_inside(model)
        _check_tells_sinrs(model)
        used[label] = [r.precoder for r in model.first.reports if isinstance(r, reports.Designed)]
        probe, earlier = _noisy_probe(model)
        outcome = model.run(probe)
        if not _are_equal(earlier, outcome):  # a very first call may draw more, for its weights
            earlier, outcome = outcome, model.run(probe)
        first = first or outcome
        if not _are_equal(earlier, outcome):
            faults.add(_UNREPEATABLE)
            link.is_repeatable = False
        else:
            # A scheme draws as much noise as its slots need.
            if not plan.is_scheme(label) and (
                (outcome.sent != first.sent).any() or outcome.drawn_from != first.drawn_from
            ):
                faults.add(_UNPAIRED)
            if outcome.fits_a_graph and not link.never_compiled[label]:
                _try_graph(model, probe, outcome)
            varies = outcome.wrong.any() or outcome.sent.any()
            following = model.run(probe._replace(number=1))
            if varies and _are_equal(outcome, following):
                faults.add(_SAME_BATCHES)
            elif h is None:
                gains = [gains_per_draw(call.reports, probe.size) for call in (outcome, following)]
                look_at_trial_calls(link.name, gains)
        if outcome.reports and all(report.system != plan.system for report in outcome.reports):
            faults.add(_OTHER_SYSTEM)
        link.in_graph[label] = model.in_graph
        if to_store:
            link.fingerprints[label] = _fingerprint(model)
        link.batch_size = link.batch_size or _batch_size(model)
        model_batch.keep(model)
    is_sent = routing.is_sent(plan.system)
    may_hold_all = is_sent.sum() not in link.form.shape[:-1] and not link.form.rows_are_receivers
    if not is_sent.all() and may_hold_all:
        faults.add(_SILENT_USERS)
    if _ignores_the_precoder(plan, used):
        doubts.warn(
            f"{link.name} does not design with the precoder that it is given, so the results bear "
            "the wrong names; pass its second argument on to the link or the optimizer"
        )
    return faults


def _look_inside(model: Model) -> None:
    """Run the model once without any compiling, which shows what a graph hides."""
    link, label, built = model.link, model.label, model.built
    link.never_compiled[label], link.keeps_our_signal[label] = False, True
    if type(built) is TwoWayRelayLink and not replaced_parts(built):
        return
    probe = _probe(model, min(model.plan.levels_db))
    with ops.without_compiling(), reports.noting_calls() as calls:
        eager = _if_it_runs(model, probe)
    if eager is None:
        return
    link.keeps_our_signal[label] = keeps_our_signal(calls, eager.reports)
    # A tf.function keeps the seeds that tf.random had when it was traced, so no batch can set them.
    if "tf.random" in eager.drawn_from:
        as_written = model.run(probe).drawn_from.get("tf.random")
        link.never_compiled[label] = as_written != eager.drawn_from["tf.random"]


def _check_sends_by_scheme(model: Model) -> None:
    """Refuse a scheme where its slots and powers, which the results state, may not be true."""
    plan, name = model.plan, model.plan.precoders[model.label].name
    if not plan.is_scheme(model.label):
        return
    if model.first.reports:
        got = checks.Described(f"{model.link.name}, which designs a relay matrix in its place")
        raise checks.refuse("link", f"one that passes {name} on to a TwoWayRelayLink", got)
    if plan.noise_dbm is not None and plan.axis == "ebno_db" and model.form != model.link.form:
        expected = f"SNRs or powers beside noise_dbm, since {name} sends other bits per symbol"
        raise checks.refuse("ebno_db", expected, plan.levels_db)


def _check_tells_sinrs(model: Model) -> None:
    """Refuse a threshold or a measure if the model's SINRs are not known."""
    plan, first = model.plan, model.first
    asked = [name for name, value in plan.thresholds.items() if value is not None]
    asked += ["measures"] * bool(plan.wanted.measures)
    has_designs = asked and measures_per_draw(first.reports, len(first.sent), plan.wanted)
    if asked and not (has_designs and model.link.keeps_our_signal[model.label]):
        expected = "none unless the model sends its signal through our optimizer and blocks"
        raise checks.refuse(asked[0], expected, checks.Described(f"some beside {model.link.name}"))


def _ignores_the_precoder(plan: Plan, used: dict[str, list[Any]]) -> bool:
    """Return whether a model designs with another precoder than it is given. ``used`` has, by
    label, those of its optimizers. A user's function may call any precoder."""
    given_for: dict[str, str] = {}
    for label, precoders in used.items():
        given = plan.precoders[label]
        if precoders and all(isinstance(p, Precoder) and p.name != given.name for p in precoders):
            return True
        if precoders and given_for.setdefault(repr(precoders), repr(given)) != repr(given):
            return True
    return False


def _probe_size(model: Model) -> int:
    """Return the small trial batch size, or the given one if the model takes no other."""
    if model.link.batch_size is not None:
        try:
            model.prepare(_PROBE_SIZE)
        except Exception:
            model.build(model.link.batch_size)
            return model.link.batch_size
    return _PROBE_SIZE


def _batch_size(model: Model) -> int:
    """Choose a batch size independent of draws and machine, since it sets the random numbers."""
    fitting = 2 ** int(np.log2(max(1, _BATCH_BITS / model.form.bits)))
    size = model.plan.limited_batch_size(fitting)
    try:
        model.prepare(size)
    except Exception as error:
        doubts.warn(
            f"the model of {model.link.name} took {_PROBE_SIZE} draws at once but then not {size} "
            f"({error}), so the batches stay that small; batch_size sets one size for all calls"
        )
        model.build(_PROBE_SIZE)
        return _PROBE_SIZE
    return size


def _probe(model: Model, level_db: float) -> Call:
    return Call(PROBING, 0, model.link.probe_size, level_db)


def _if_it_runs(model: Model, probe: Call) -> Outcome | None:
    """Run a call that the user has not asked for, without warnings; return None if it fails."""
    with contextlib.suppress(Exception), warnings.catch_warnings(action="ignore"):
        return model.run(probe)
    return None


def _noisy_probe(model: Model) -> tuple[Call, Outcome]:
    """Return a probe and its outcome, with errors if possible, since only they show the noise."""
    for level_db in () if model.first.wrong.any() else _NOISY_LEVELS_DB:
        probe = _probe(model, level_db)
        if (noisier := _if_it_runs(model, probe)) is not None and noisier.wrong.any():
            return probe, noisier
    return _probe(model, min(model.plan.levels_db)), model.first


def _try_graph(model: Model, probe: Call, eager: Outcome) -> None:
    """Keep the graph if it can be built, and does what the eager model does."""
    if not model.use_graph():
        return
    traced = _if_it_runs(model, probe)
    if traced is None or not _are_equal(eager, traced, tolerance=_ROUNDING):
        model.build(probe.size)


def _are_equal(first: Outcome, second: Outcome, tolerance: float = 0.0) -> bool:
    return (
        np.array_equal(first.sent, second.sent)
        and np.mean(first.wrong != second.wrong) <= tolerance
        and bool(np.isclose(_mean_rate(first), _mean_rate(second), rtol=tolerance))
    )


def _mean_rate(outcome: Outcome) -> float:
    """Return the designs' mean sum rate, which reflects the channels, or 0 without designs."""
    size = len(outcome.reports[0].system.streams) if outcome.reports else 0
    return float(
        np.mean(measures_per_draw(outcome.reports, 1, Wanted(np.ones(size))).get("sum_rate", 0))
    )


def _fingerprint(model: Model) -> dict[str, list[float]]:
    """Return by level the mean rate, the count of ones, and the errors in each part of the bits."""
    outcomes: dict[float, Outcome | None] = {
        level_db: model.run(_probe(model, level_db)) for level_db in model.plan.levels_db
    }
    for level_db in set(_NOISY_LEVELS_DB) - set(outcomes):
        outcomes[level_db] = _if_it_runs(model, _probe(model, level_db))
    return {
        str(level_db): [
            _mean_rate(outcome),
            float(outcome.sent.sum()),
            *(float(share.sum()) for share in np.array_split(outcome.wrong.ravel(), _PROBE_SIZE)),
        ]
        for level_db, outcome in sorted(outcomes.items())
        if outcome is not None
    }
