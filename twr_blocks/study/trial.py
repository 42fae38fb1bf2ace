"""Trial calls of a user's models, on a few draws that are not counted. They show how to run each
model, and refuse a link whose results would be wrong or would bear wrong names.

Equal outputs alone prove nothing, as two values may well decide a few bits alike. So a suspect
input is replaced by one that cannot be used, and the link is refused if it runs just as before.
"""

import contextlib
import dataclasses
import math
import random
import uuid
import warnings
from collections.abc import Iterator, Mapping
from typing import NoReturn

import numpy as np

from ..blocks import ops
from ..blocks.base import SystemBlock
from ..blocks.estimator import ChannelEstimator
from ..blocks.fading_channel import FadingChannel
from ..blocks.link import TwoWayRelayLink, replaced_parts
from ..blocks.link_channels import GivenChannels
from ..common import ArgumentError, Described, checks, warn, warning
from ..model import ChannelSample, is_sent
from ..precoders.base import Precoder
from ..results.columns import check_new_column
from ..results.tally import MEASURE
from ..system import OVER_SUBCARRIERS, System
from .experiment import Experiment, Sweep
from .user_link import Findings, UserLink, check_independent
from .user_model import Model, Output
from .user_tally import built_models, measures_per_draw

_TRIAL_SIZE = 8
_CALLS_FOR_ERRORS = 16  #: of a sweep's first model, if only its errors can show dependent draws
_BATCH_BITS = 2**18  #: the rough number of bits in a counted batch
_NOISY_LEVELS_DB = (0.0, -10.0, 10.0)  #: a call without errors shows little, so these are tried too
_ROUNDING = 0.02  #: the share by which a graph's decisions and rates may differ from eager ones
#: With so many errors, and a BER below that of a dead link, another level must change some.
_TELLING_ERRORS, _NEARLY_GUESSING = 10, 0.4
_PARTS_WITH_HARDWARE = ("optimizer", "uplink", "downlink", "receiver")
_POWERS = ("user_power", "relay_power")
_DERIVE = "pass it to the blocks, or derive theirs with dataclasses.replace(system, ...)"


@contextlib.contextmanager
def tried(sweep: Sweep, *, to_store: bool) -> Iterator[Sweep]:
    """Yield the sweep with what trials have shown of its link, and keep its models meanwhile."""
    name, state = uuid.uuid4().hex, random.getstate()  # Dask draws from this generator
    try:
        experiments, firsts = [], []
        for case, given in enumerate(sweep.samples):
            link, first = _try_case(sweep.experiments[case], given, (name, case), to_store=to_store)
            experiments.append(dataclasses.replace(sweep.experiments[case], link=link))
            firsts.append(first)
        _check_uses_varied(firsts)
        yield sweep._replace(experiments=experiments)
    finally:
        built_models(name).clear()
        random.setstate(state)


def _try_case(
    experiment: Experiment, given: ChannelSample | None, key: tuple[str, int], *, to_store: bool
) -> tuple[UserLink, Model]:
    """Return the link of one case with its findings, and its first model."""
    size = experiment.link and experiment.link.batch_size
    labels = sorted(experiment.precoders, key=experiment.is_scheme)  # a precoder sets the form
    first = Model(experiment, labels[0], size or _TRIAL_SIZE, given)
    if first.size != _TRIAL_SIZE:  # its batch size may be fixed
        first = _rebuilt(first, size=_TRIAL_SIZE) or first
    models = [first, *(Model(experiment, label, first.size, given) for label in labels[1:])]
    _check_uses_precoder(models)
    findings, noisy = {}, []
    for model in models:
        blocks = _blocks_of(model)
        _check_bits(model, first)
        _check_uses_channels(model, blocks)
        _check_uses_system(model, blocks)
        _check_uses_powers(model, is_first=model is first)
        is_ours = _has_our_signal_path(model, blocks)
        _check_measures(model, has_our_signal_path=is_ours)
        noisy.append(_check_draws(model, by_errors_too=model is first and key[1] == 0))
        is_paired = np.array_equal(noisy[0].sent, noisy[-1].sent)
        is_paired &= noisy[0].drawn_from == noisy[-1].drawn_from
        if not is_paired and not experiment.is_scheme(model.label):  # its slots need other noise
            warn(
                f"the model of {model.link.name} draws other random numbers for each precoder, so "
                "the intervals of their differences are wider than on the same draws"
            )
        outputs = [_attempt(model, level_db) for level_db in _NOISY_LEVELS_DB if to_store]
        errors = np.array([output.wrong for output in outputs if output])
        findings[model.label] = Findings(
            model.form, model.mode, is_ours, [*model.first.measures], errors
        )
        built_models(key[0])[key[1], model.label, experiment.system] = model
    _check_uses_level(first, noisy[0])
    # The size sets the random numbers, so it depends on neither the draws nor the machine.
    draws = max(1, _BATCH_BITS / math.prod(first.form.shape))
    size = size or experiment.limited_batch_size(2 ** int(math.log2(draws)))
    link = first.link._replace(key=key, config=ops.global_settings(), trial_size=first.size)
    return link._replace(batch_size=size, findings=findings), first


def _blocks_of(model: Model) -> list[object]:
    """Return the blocks that a model calls, which its compiled parts would hide. If those draw
    from ``tf.random`` they stay uncompiled, since a graph keeps the seeds of its tracing."""
    if type(model.built) is TwoWayRelayLink and not replaced_parts(model.built):
        return model.first.blocks
    model.mode = "uncompiled"
    uncompiled = _attempt(model, model.first.level_db) or model.first
    model.mode = "as written"
    state = uncompiled.drawn_from.get("tf.random")
    if state and state != model.try_at(uncompiled.level_db).drawn_from.get("tf.random"):
        model.mode = "uncompiled"
    return uncompiled.blocks


def _has_our_signal_path(model: Model, blocks: list[object]) -> bool:
    """Return whether each design is that of a ``TwoWayRelayLink`` which sends with our blocks, on
    one system. Nothing else vouches that the bits meet the SINRs of the designs."""
    links = [block for block in blocks if isinstance(block, TwoWayRelayLink)]
    return len(links) == len(model.first.designs) and all(
        type(link).call is TwoWayRelayLink.call
        and link.optimizer is not None
        and replaced_parts(link) <= {"channel", "estimator"}
        and all(getattr(link, name).system == link.system for name in _PARTS_WITH_HARDWARE)
        for link in links
    )


def _check_measures(model: Model, *, has_our_signal_path: bool) -> None:
    experiment, got = model.experiment, Described(f"some beside {model.link.name}")
    for name in model.first.measures.keys() - {"relay_power"}:
        check_new_column(name, [*experiment.varied, *experiment.measuring.measures])
    point = experiment.at(model.label, model.first.level_db)
    known = measures_per_draw(point, model.first, has_our_signal_path=has_our_signal_path)
    expected = "none unless the model sends its signal through a TwoWayRelayLink of our blocks"
    expected += ", with a precoder and not a scheme" * experiment.is_scheme(model.label)
    for name, value in experiment.thresholds.items():
        if value is not None and "sum_rate" not in known:
            raise ArgumentError(name, f"{expected}, or returns its sinr", got)
    if any(MEASURE + name not in known for name in experiment.measuring.measures):
        raise ArgumentError("measures", f"{expected}, or returns the sinr of each design", got)


def _check_bits(model: Model, first: Model) -> None:
    """Refuse bits that cannot be compared with those of the first model, or are not all sent."""
    experiment, shape, sent = model.experiment, model.form.shape, is_sent(model.experiment.system)
    for report in model.first.designs:
        if report.system.power_limit == OVER_SUBCARRIERS and report.channels.up.ndim < 5:
            fault = "shares the power_limit among its draws"
            _refuse(model, "gives its optimizer an axis of subcarriers behind the draws", fault)
    if experiment.is_scheme(model.label):
        name, levels = experiment.precoders[model.label].name, experiment.levels
        if model.first.reports:
            _refuse(model, f"passes {name} on to a TwoWayRelayLink", "designs a relay matrix")
        if levels.noise_dbm is not None and levels.axis == "ebno_db" and model.form != first.form:
            expected = f"SNRs or powers beside noise_dbm, since {name} sends other bits per symbol"
            raise ArgumentError("ebno_db", expected, levels.values)
    elif model.form != first.form:
        _refuse(model, "sends the same bits for every precoder", f"has {first.form}, {model.form}")
    if not sent.all() and (sent.sum() not in shape[:-1] or shape[-2] == len(sent)):
        fault = f"returns {list(shape)} per draw; leave out the partner of a silent user"
        _refuse(model, f"gives b an axis of the {sent.sum()} streams that have power", fault)


def _check_draws(model: Model, *, by_errors_too: bool) -> Output:
    """Refuse draws unless they follow from the seed, and are fresh and independent. Choose the
    graph if that does what the eager model does. Return an output with errors, if any has some."""
    levels = () if model.first.wrong.any() else _NOISY_LEVELS_DB
    noisier = (_attempt(model, level_db) for level_db in levels)
    earlier = next((output for output in noisier if output and output.wrong.any()), model.first)
    level_db = earlier.level_db
    output = model.try_at(level_db)
    # A very first call may draw more, for its weights.
    if not _are_alike(output, earlier) and not _are_alike(output, model.try_at(level_db)):
        fault = "does not repeat its draws; draw from Sionna's generators, such as config.np_rng, "
        fault += "also in a precoder, and give stored channels as channels"
        _refuse(model, "follows the seed, so that no worker or later run counts draws again", fault)
    if output.fits_a_graph and model.mode == "as written":
        model.mode = "graph"
        if not _are_alike(output, _attempt(model, level_db), _ROUNDING):
            model.build()  # tracing may have left symbolic tensors in it
    following = model.try_at(level_db, 1)
    varies = output.wrong.any() or (output.sent != output.sent[0]).any()
    if varies and _are_alike(output, following):
        fault = "gives the same draws for different seeds; do not set a seed inside it"
        _refuse(model, "has fresh draws in every call", fault)
    if model.channels is None:
        gains = [gains for call in (output, following) if (gains := call.gains()) is not None]
        numbers = range(_CALLS_FOR_ERRORS if by_errors_too and not gains else 0)
        errors = [model.try_at(level_db, k).wrong.reshape(model.size, -1).sum(1) for k in numbers]
        check_independent(model.link.name, np.array(gains), np.array(errors))
    return output


def _check_uses_level(model: Model, noisy: Output) -> None:
    levels, wrong = model.experiment.levels.values, noisy.wrong
    if len(levels) > 1 and _TELLING_ERRORS <= wrong.sum() < _NEARLY_GUESSING * wrong.size:
        others = {min(levels), max(levels), *_NOISY_LEVELS_DB} - {noisy.level_db}
        if all(_are_alike(noisy, _attempt(model, level_db)) for level_db in others):
            _refuse(model, "uses its ebno_db", "makes the very same errors at every level")


def _check_uses_channels(model: Model, blocks: list[object]) -> None:
    feed, got = model.feed, Described(f"{model.link.name}, whose model does not")
    is_in_a_link = any(getattr(block, "channel", None) is feed for block in blocks)
    if feed is not None and not is_in_a_link and _runs_alike(model, {"channel": _unusable}):
        raise ArgumentError("channels", "a link that calls the channel that it is given", got)
    if isinstance(feed, GivenChannels) and len(feed.sample.pools) > 1 and not is_in_a_link:
        expected = "a link that gives its channel to a TwoWayRelayLink"
        raise ArgumentError("channels_down", expected, got)


def _check_uses_system(model: Model, blocks: list[object]) -> None:
    """Refuse blocks that are not built from the given system. A model may derive others from that,
    as for a design that does not know the hardware."""
    given = model.experiment.system
    senders = [block for block in blocks if not isinstance(block, FadingChannel | ChannelEstimator)]
    systems = [block.system for block in senders if isinstance(block, SystemBlock)]
    if systems and given not in systems:
        if _runs_alike(model, {"system": _Unusable()}):
            _refuse(model, "uses its System", f"has another of its own; {_DERIVE}")
        for name in checks.fields_set_beyond(given, ()):
            if not any(_agree(given, system, name) for system in systems):
                _check_uses_field([model], name)


def _check_uses_powers(model: Model, *, is_first: bool) -> None:
    """Refuse a model that stays the same at twice the powers, if it designs for others than the
    given ones, or if each point has its own. No block but the optimizer knows the powers."""
    given, designed = model.experiment.system, [report.system for report in model.first.reports]
    is_suspect = designed and not any(_agree(given, s, *_POWERS) for s in designed)
    must_follow = is_first and model.experiment.levels.noise_dbm is not None
    if not (is_suspect or must_follow):
        return
    changes = {name: 2 * getattr(given, name) for name in _POWERS}
    # Odd noise shows even in a system that sets powers of its own.
    changes["user_noise_cov"] = np.full((given.num_users, 1, 1), np.pi) * np.eye(given.num_user_ant)
    if (other := _rebuilt(model, {"system": dataclasses.replace(given, **changes)})) is None:
        return
    if must_follow:
        links = [link for link in (model.built, other.built) if isinstance(link, TwoWayRelayLink)]
        if _agree(links[0].system, links[-1].system, "user_power"):
            fault = f"has powers that are the same at every point; {_DERIVE}"
            _refuse(model, "uses its System", fault)
        pilots = [getattr(link.estimator, "pilot_power", None) for link in links]
        if pilots[0] is not None and pilots[0] == pilots[-1]:
            warn(
                f"the pilots of {model.link.name} have {pilots[0]:g} W at every point, while the "
                "users' power changes; to keep their ratio, compute it from system.user_power"
            )
    if is_suspect and [report.system for report in other.first.reports] == designed:
        _refuse(model, "uses its System", f"designs for the powers of another; {_DERIVE}")


def _check_uses_precoder(models: list[Model]) -> None:
    """Refuse the models of one case if they do not design with their precoders. A model without an
    optimizer may stand under any one name."""
    way_out = "so the results would bear wrong names; pass it on to the link or the optimizer"
    first, precoders, given_for = models[0], models[0].experiment.precoders, dict[str, str]()
    for model in models:
        given, used = precoders[model.label], [report.precoder for report in model.first.designs]
        if not used or model.experiment.is_scheme(model.label):
            continue
        is_shared = given_for.setdefault(repr(used), repr(given)) != repr(given)
        is_unseen = all(precoder.name != given.name for precoder in used)
        are_ours = all(isinstance(precoder, Precoder) for precoder in used)  # a user's may call any
        if is_shared or (is_unseen and (are_ours or _runs_alike(model, {"precoder": _unusable}))):
            _refuse(model, "uses its precoder", f"designs with {used[0].name}, {way_out}")
    differ = len(set(map(repr, precoders.values()))) > 1
    are_alike = all(_are_alike(first.first, model.first) for model in models)
    if differ and are_alike and _runs_alike(first, {"precoder": _unusable}):
        _refuse(first, "uses its precoder", f"never calls it, {way_out}, or list only one")


def _check_uses_varied(models: list[Model]) -> None:
    """Refuse a link that ignores a varied argument or field in the models of all cases."""
    for name in models[0].link.arguments:
        varies = len({model.experiment.varied[name] for model in models}) > 1
        if varies and all(_runs_alike(model, {name: _Unusable()}) for model in models):
            _refuse(models[0], f"uses the varied {name}", "never reads it")
    first, *others = (model.experiment.system for model in models)
    for field in dataclasses.fields(System):
        is_named = {field.name, "system"} & models[0].experiment.varied.keys()
        if is_named and not all(_agree(first, other, field.name) for other in others):
            _check_uses_field(models, field.name)


def _check_uses_field(models: list[Model], name: str) -> None:
    for model in models:
        system = dataclasses.replace(model.experiment.system)
        vars(system)[name] = _Unusable()
        if not _runs_alike(model, {"system": system}):
            return
    _refuse(models[0], "uses its System", f"never reads its {name}; {_DERIVE}")


def _unusable(*_: object) -> NoReturn:
    raise TypeError("the value was used")


class _Unusable:
    """A value that raises when it is computed with, compared or tested."""

    __bool__ = __eq__ = __hash__ = _unusable


def _runs_alike(model: Model, inputs: Mapping[str, object]) -> bool:
    other = _rebuilt(model, inputs)
    return other is not None and _are_alike(model.first, other.first)


def _rebuilt(model: Model, inputs: Mapping[str, object] = {}, size: int = 0) -> Model | None:
    """Return the model that the link builds from these inputs, or None if that fails."""
    quietly = warnings.catch_warnings(action="ignore")
    with contextlib.suppress(Exception), quietly, warning.collected():
        return Model(model.experiment, model.label, size or model.size, model.channels, inputs)
    return None


def _attempt(model: Model, level_db: float) -> Output | None:
    """Return the output of a call that the user has not asked for, or None if it fails."""
    with contextlib.suppress(Exception), warnings.catch_warnings(action="ignore"):
        return model.try_at(level_db)
    return None


def _are_alike(one: Output, other: Output | None, tolerance: float = 0.0) -> bool:
    """Return whether both have the same bits, and errors and rates within this share."""
    return (
        other is not None
        and np.array_equal(one.sent, other.sent)
        and np.mean(one.wrong != other.wrong) <= tolerance
        and math.isclose(one.mean_rate(), other.mean_rate(), rel_tol=tolerance, abs_tol=1e-8)
    )


def _agree(first: System, second: System, *names: str) -> bool:
    return all(np.array_equal(getattr(first, name), getattr(second, name)) for name in names)


def _refuse(model: Model, expected: str, fault: str) -> NoReturn:
    got = Described(f"{model.link.name}, which {fault}")
    raise ArgumentError("link", f"one that {expected}", got)
