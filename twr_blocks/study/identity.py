"""A sweep's settings as JSON data. Equal data means equal counts."""

import contextlib
import dataclasses
import functools
import hashlib
import importlib.metadata
from collections.abc import Mapping

import numpy as np

from ..common import NotGiven
from ..model import ChannelModel, Rayleigh, routing
from ..model.modulation import AnyPoints, SquareQAM, as_arguments
from ..precoders.base import Precoder
from ..precoders.schemes.base import Scheme
from ..results.record import Case, Record, storable
from ..version import __version__
from .computed_ber import PATTERNS_PER_DRAW
from .experiment import Experiment, Sweep
from .replay import digest
from .review import received_by_case
from .user_link import Form, UserLink

_PACKAGES = ("numpy", "scipy", "numba", "sionna", "tensorflow", "torch", "cvxpy", "distributed")
Data = dict[str, object]


def empty_record(sweep: Sweep, digests: list[dict[str, dict[str, str]]]) -> Record:
    """Return the record of a sweep before its first draw. ``digests`` are those of the user's code,
    by case and label."""
    named = [*zip(("channels", "channels_down"), sweep.hops, strict=False)]
    named += [] if sweep.direct is None else [("channels_direct", sweep.direct)]
    given: Data = {
        name: {"shape": list(h.shape), "sha256": hashlib.sha256(h.data).hexdigest()}
        for name, h in named
    }
    cases = []
    for k, received in enumerate(received_by_case(sweep)):
        experiment, code = sweep.experiments[k], digests[k] if digests else {}
        settings = _settings(experiment, given) | {"received_db": received}
        settings["precoders"] = [
            _precoder(experiment, label, code.get(label)) for label in experiment.precoders
        ]
        if (link := experiment.link) is not None:
            settings |= dict.fromkeys(experiment.link_options)
            settings |= _link(link, link.form, experiment.varied)
        cases.append(Case.empty(experiment.varied, settings))
    return Record(cases, dict(_versions()))


@functools.cache  # looking them up takes longer than a small sweep
def _versions() -> dict[str, str]:
    versions = {"twr_blocks": __version__}
    for name in _PACKAGES:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            versions[name] = importlib.metadata.version(name)
    return versions


def _settings(experiment: Experiment, given: Data) -> Data:
    system, law, is_sent = experiment.system, experiment.model, routing.is_sent(experiment.system)
    is_the_links = experiment.link is not None and not experiment.link.has_channels
    return {
        "system": {f.name: _plain(getattr(system, f.name)) for f in dataclasses.fields(system)},
        "channels": "link" if is_the_links else type(law).__name__.lower(),
        **dict.fromkeys(["channels_down", "channels_direct"]),
        **given,
        "channel_model": None if law == Rayleigh() else _plain(law),
        "user_ant": experiment.antennas.sum(1).tolist(),
        "receivers": None if is_sent.all() else np.flatnonzero(is_sent).tolist(),
        experiment.levels.axis: experiment.levels.values,
        "noise_dbm": experiment.levels.noise_dbm,
        "metric": experiment.metric.name,
        "sampling": experiment.sampling,
        "seed": experiment.seed,
        "patterns_per_draw": PATTERNS_PER_DRAW,
        **_each_plain(experiment.link_options),
        "weights": experiment.measuring.weights.tolist(),
        **{name: None if x is None else float(x) for name, x in experiment.thresholds.items()},
        "measures": list(experiment.own_columns) or None,
        "batch_size": experiment.batch_size,
        **experiment.rules._asdict(),
    }


def _link(link: UserLink, form: Form, shown: Data) -> Data:
    about = {
        "name": link.name,
        "arguments": {n: storable(shown[n]) for n in link.changed_arguments},
        "shape": list(form.shape),
        "bits_per_channel_use": form.bits_per_channel_use,
    }
    return {"link": about, "num_bits_per_symbol": form.width}


def _precoder(experiment: Experiment, label: str, code: dict[str, str] | None) -> Data:
    precoder, given, link = experiment.precoders[label], experiment.listed[label], experiment.link
    found = link.findings[label] if link else None
    options = vars(precoder) if isinstance(precoder, Precoder | Scheme) else precoder.options
    if link and isinstance(given, Precoder):  # the link fills in what it leaves unset
        options = {name: v for name, v in vars(given).items() if not isinstance(v, NotGiven)}
    about: Data = {"label": label, "name": precoder.name, "options": _each_plain(options)}
    if link and isinstance(given, str):
        about |= {"name": given, "options": {}}
    if isinstance(precoder, Scheme):
        own = as_arguments(experiment.at(label, 0).modulation)
        own = _link(link, found.form, experiment.varied) if link and found else _each_plain(own)
        remark = precoder.remark(experiment.system)
        about["scheme"] = {"relay_slots": precoder.relay_slots, "remark": remark}
        about["settings"] = {"slots": precoder.slots(experiment.system), **own}
    if code:
        about["code"] = code | {"a trial call": digest(found.errors)} if found else code
    return about


def _each_plain(values: Mapping[str, object]) -> Data:
    return {str(name): _plain(value) for name, value in values.items()}


def _plain(value: object) -> object:
    if isinstance(value, AnyPoints):
        return value.as_stored
    if isinstance(value, SquareQAM):
        return value.name
    if isinstance(value, ChannelModel):
        fields = {name: _plain(v) for name, v in vars(value).items() if not name.startswith("_")}
        return {"kind": type(value).__name__, "fields": fields}
    if isinstance(value, dict):
        return _each_plain(value)
    if callable(value):
        return getattr(value, "__name__", type(value).__name__)
    if value is None or isinstance(value, float):
        return storable(value)
    array = np.asarray(value)
    if array.dtype.kind == "c":
        return {"re": array.real.tolist(), "im": array.imag.tolist()}
    return type(value).__name__ if array.dtype.hasobject else array.tolist()
