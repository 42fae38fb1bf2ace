"""Trying a user's models on a few draws before a sweep counts any. That shows their output, a batch
size, whether their draws suit a comparison, whether they run as graphs, and their fingerprint, by
which a folder knows them again."""

import contextlib
import copy
import random
import uuid
import warnings
from collections.abc import Iterator
from typing import NoReturn

import numpy as np

from ...blocks import ops
from ...blocks.fading_channel import FadingChannel
from ...blocks.link import TwoWayRelayLink, replaced_parts
from ...blocks.rayleigh import RayleighChannel
from ...blocks.support import reports
from ...blocks.support.base import SystemBlock
from ...common import checks, doubts
from ...common.checks import ArgumentError
from ...model import routing
from ...model.given import ChannelSample
from ...system import System
from ..config.cases import Plans
from ..config.plan import Plan
from ..config.user_link import UserLink
from . import arguments, model_batch
from .model import PROBING, Call, Model, Outcome
from .reported import gains_per_draw, measures_per_draw
from .signal_path import keeps_our_signal
from .watch import look_at_trial_calls

_PROBE_SIZE = 8
_TRIAL_CALLS = 16  # of a sweep's first model, if only its errors can show dependent draws
_BATCH_BITS = 2**18  # the rough number of bits in a batch
#: A probe without errors shows little, so these levels are tried beside those of the sweep.
_NOISY_LEVELS_DB = (0.0, -10.0, 10.0)
#: The share by which a graph's decisions and rates may differ from eager ones, through rounding.
_ROUNDING = 0.02
#: With so many errors, and a BER below that of a dead link, another level must change some.
_TELLING_ERRORS, _NEARLY_GUESSING = 10, 0.4


@contextlib.contextmanager
def examined(planned: Plans, *, to_store: bool) -> Iterator[None]:
    """Try the models, fill in each plan's ``link``, and keep the models until the context ends."""
    sweep_id = uuid.uuid4().hex
    state = random.getstate()  # Dask draws from it
    try:
        of_cases = []
        for case_id, plan in enumerate(planned.plans):
            link = plan.link
            assert link is not None
            link.sweep_id, link.case_id, link.config = sweep_id, case_id, ops.global_settings()
            of_cases.append(_examine(plan, link, planned.samples[case_id], to_store=to_store))
        varied = {name: [repr(case[name]) for case in planned.shown] for name in planned.varied}
        arguments.check_uses_varied(of_cases, varied)
        yield
    finally:
        model_batch.forget(sweep_id)
        random.setstate(state)


def _examine(plan: Plan, link: UserLink, h: ChannelSample | None, *, to_store: bool) -> Model:
    """Try one case's models, fill in ``link``, and return the first model."""
    models: list[Model] = []
    first = None
    for label in sorted(plan.precoders, key=plan.is_scheme):  # a precoder sets the form, if any
        model = Model(plan, label, link.probe_size or link.batch_size or _PROBE_SIZE, h)
        if first is None:
            link.form, link.probe_size = model.form, _probe_size(model)
        elif model.form != link.form and not plan.is_scheme(label):
            got = checks.Described(f"{link.form} and {model.form}")
            raise ArgumentError("link", "models that send the same bits for every precoder", got)
        link.forms[label] = model.form
        _check_sends_by_scheme(model)
        _check_counts_sent_bits(model)
        systems = _look_inside(model)
        _check_tells_sinrs(model)
        probe, outcome = _fresh_probe(model)
        arguments.check_uses_system(model, systems)
        if first is None:
            first = outcome
            _check_uses_level(model, probe, outcome)
            _review_pilots(model, arguments.check_follows_powers(model))
        # A scheme draws as much noise as its slots need.
        elif not plan.is_scheme(label) and (
            (outcome.sent != first.sent).any() or outcome.drawn_from != first.drawn_from
        ):
            doubts.warn(
                f"the model of {link.name} draws other random numbers for each precoder, so the "
                "intervals of their differences are wider than on the same draws"
            )
        models.append(copy.copy(model))  # as it is now, at the size of a probe
        link.in_graph[label] = model.in_graph
        if to_store:
            link.fingerprints[label] = _fingerprint(model)
        link.batch_size = link.batch_size or _batch_size(model)
        model_batch.keep(model)
    arguments.check_uses_precoder(models)
    return models[0]


def _look_inside(model: Model) -> list[System]:
    """Run the model once without any compiling, which shows what a graph hides. Return the systems
    of the blocks that handle its signal."""
    link, label, built = model.link, model.label, model.built
    link.never_compiled[label], link.keeps_our_signal[label] = False, True
    if type(built) is TwoWayRelayLink and not replaced_parts(built):
        return [built.system]
    probe = _probe(model, min(model.plan.levels_db))
    with ops.without_compiling(), reports.noting_calls() as calls:
        eager = _if_it_runs(model, probe)
    if eager is None:
        return []
    link.keeps_our_signal[label] = keeps_our_signal(calls, eager.reports)
    # A tf.function keeps the seeds that tf.random had when it was traced, so no batch can set them.
    if "tf.random" in eager.drawn_from:
        as_written = model.run(probe).drawn_from.get("tf.random")
        link.never_compiled[label] = as_written != eager.drawn_from["tf.random"]
    blocks = [call.block for call in calls if isinstance(call.block, SystemBlock)]
    return [b.system for b in blocks if not isinstance(b, RayleighChannel | FadingChannel)]


def _fresh_probe(model: Model) -> tuple[Call, Outcome]:
    """Return a probe and its outcome, and try the model as a graph. Refuse it unless its draws
    follow from the seed, and are new in every call."""
    probe, earlier = _noisy_probe(model)
    outcome = model.run(probe)
    if not earlier.is_like(outcome):  # a very first call may draw more, for its weights
        earlier, outcome = outcome, model.run(probe)
    if not earlier.is_like(outcome):
        _refuse(
            model,
            "whose draws follow from the seed, so that no worker or later run counts them again",
            "does not repeat its draws; draw from Sionna's generators, such as config.np_rng, "
            "also in a precoder, and give stored channels as channels",
        )
    if outcome.fits_a_graph and not model.link.never_compiled[model.label]:
        _try_graph(model, probe, outcome)
    following = model.run(probe._replace(number=1))
    varies = outcome.wrong.any() or (outcome.sent != outcome.sent[0]).any()
    if varies and outcome.is_like(following):
        fault = "gives the same draws for different seeds; do not set a seed inside it"
        _refuse(model, "with fresh draws in every call", fault)
    if model.channels is None:
        gains = [gains_per_draw(call.reports, probe.size) for call in (outcome, following)]
        is_first = model.link.case_id == 0 and len(model.link.forms) == 1
        more = (model.run(probe._replace(number=k)) for k in range(_TRIAL_CALLS * is_first))
        errors = (call.wrong.reshape(probe.size, -1).sum(1) for call in more)
        look_at_trial_calls(model.link.name, gains, errors)
    return probe, outcome


def _check_uses_level(model: Model, probe: Call, outcome: Outcome) -> None:
    """Refuse several levels for a model that makes the same errors at any."""
    levels, wrong = model.plan.levels_db, outcome.wrong
    if len(levels) > 1 and _TELLING_ERRORS <= wrong.sum() < _NEARLY_GUESSING * wrong.size:
        others = {min(levels), max(levels), *_NOISY_LEVELS_DB} - {probe.level_db}
        runs = (_if_it_runs(model, _probe(model, level_db)) for level_db in others)
        if all(other is not None and outcome.is_like(other) for other in runs):
            _refuse(model, "that uses its ebno_db", "makes the very same errors at every level")


def _check_counts_sent_bits(model: Model) -> None:
    is_sent, form = routing.is_sent(model.plan.system), model.form
    may_hold_all = is_sent.sum() not in form.shape[:-1] or form.shape[-2] == len(is_sent)
    if may_hold_all and not is_sent.all():
        expected = f"whose b has an axis of the {is_sent.sum()} streams that have power"
        fault = f"returns {list(form.shape)} per draw; leave out the partner of a silent user"
        _refuse(model, f"{expected}, since half of any other's bits would be wrong", fault)


def _review_pilots(model: Model, of_other_point: Model | None) -> None:
    if of_other_point is None:
        return
    ours, theirs = (
        getattr(m.built.estimator, "_pilot_power", None) for m in (model, of_other_point)
    )
    if ours is not None and ours == theirs:
        doubts.warn(
            f"the pilots of {model.link.name} have {ours:g} W at every point, while the users' "
            "power changes; to keep their ratio, compute it from system.user_power"
        )


def _refuse(model: Model, expected: str, fault: str) -> NoReturn:
    got = checks.Described(f"that of {model.link.name}, which {fault}")
    raise ArgumentError("link", f"a model {expected}", got)


def _check_sends_by_scheme(model: Model) -> None:
    """Refuse a scheme where its slots and powers, which the results state, may not be true."""
    plan, name = model.plan, model.plan.precoders[model.label].name
    if not plan.is_scheme(model.label):
        return
    if model.first.reports:
        got = checks.Described(f"{model.link.name}, which designs a relay matrix in its place")
        raise ArgumentError("link", f"one that passes {name} on to a TwoWayRelayLink", got)
    if plan.noise_dbm is not None and plan.axis == "ebno_db" and model.form != model.link.form:
        expected = f"SNRs or powers beside noise_dbm, since {name} sends other bits per symbol"
        raise ArgumentError("ebno_db", expected, plan.levels_db)


def _check_tells_sinrs(model: Model) -> None:
    """Refuse a threshold or a measure if the model's SINRs are not known."""
    plan, first = model.plan, model.first
    asked = [name for name, value in plan.thresholds.items() if value is not None]
    asked += ["measures"] * bool(plan.wanted.measures)
    has_designs = asked and measures_per_draw(first.reports, len(first.sent), plan.wanted)
    if asked and not (has_designs and model.link.keeps_our_signal[model.label]):
        expected = "none unless the model sends its signal through our optimizer and blocks"
        raise ArgumentError(asked[0], expected, checks.Described(f"some beside {model.link.name}"))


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
    if traced is None or not eager.is_like(traced, tolerance=_ROUNDING):
        model.build(probe.size)


def _fingerprint(model: Model) -> dict[str, list[float]]:
    """Return by level the mean rate, the count of ones, and the errors in each part of the bits."""
    outcomes: dict[float, Outcome | None] = {
        level_db: model.run(_probe(model, level_db)) for level_db in model.plan.levels_db
    }
    for level_db in set(_NOISY_LEVELS_DB) - set(outcomes):
        outcomes[level_db] = _if_it_runs(model, _probe(model, level_db))
    return {
        str(level_db): [
            outcome.mean_rate(),
            float(outcome.sent.sum()),
            *(float(share.sum()) for share in np.array_split(outcome.wrong.ravel(), _PROBE_SIZE)),
        ]
        for level_db, outcome in sorted(outcomes.items())
        if outcome is not None
    }
