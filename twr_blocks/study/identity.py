"""A sweep's settings as JSON data. Equal data means equal counts."""

import contextlib
import dataclasses
import hashlib
import importlib.metadata

import numpy as np

from ..model import routing
from ..model.fading import ChannelModel, Rayleigh
from ..model.modulation import AnyPoints, SquareQAM, as_arguments
from ..precoders.core.base import Precoder
from ..results.record import Case, Record, storable
from ..schemes.base import Scheme
from ..version import __version__
from .config.cases import Plans
from .config.plan import Plan
from .config.received import received_by_case
from .config.rules import StoppingRules
from .config.user_link import Form, UserLink
from .replay import digest
from .simulation.computed_ber import PATTERNS_PER_DRAW

_PACKAGES = ("numpy", "scipy", "numba", "sionna", "tensorflow", "torch", "cvxpy", "distributed")
Data = dict[str, object]


def empty_record(
    planned: Plans, rules: StoppingRules, digests: dict[tuple[Plan, str], dict[str, str]]
) -> Record:
    """Return the record of a sweep before its first draw. ``digests`` are of the user's code."""
    given: list[Data] = [
        {"shape": list(h.shape), "sha256": hashlib.sha256(h.data).hexdigest()} for h in planned.hops
    ]
    cases = []
    for plan, shown, received in zip(
        planned.plans, planned.shown, received_by_case(planned), strict=True
    ):
        settings = _settings(plan, given) | dataclasses.asdict(rules)
        settings["precoders"] = [
            _precoder(plan, label, shown, digests.get((plan, label))) for label in plan.precoders
        ]
        if plan.link is not None:
            settings |= dict.fromkeys(plan.link_options) | _link(plan.link, plan.link.form, shown)
        cases.append(Case.empty(shown, settings | {"received_db": received}))
    versions = {"twr_blocks": __version__}
    for name in _PACKAGES:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            versions[name] = importlib.metadata.version(name)
    return Record(cases, versions)


def _settings(plan: Plan, given: list[Data]) -> Data:
    system, law, is_sent = plan.system, plan.source.model, routing.is_sent(plan.system)
    is_the_links = plan.link is not None and not plan.link.has_channels
    return {
        "system": {f.name: _plain(getattr(system, f.name)) for f in dataclasses.fields(system)},
        "channels": given[0] if given else "link" if is_the_links else type(law).__name__.lower(),
        "channels_down": given[1] if len(given) > 1 else None,
        "channel_model": None if law == Rayleigh() else _plain(law),
        "user_ant": plan.antennas.sum(1).tolist(),
        "receivers": None if is_sent.all() else np.flatnonzero(is_sent).tolist(),
        plan.axis: plan.levels_db,
        "noise_dbm": plan.noise_dbm,
        "metric": plan.metric.name,
        "sampling": plan.sampling,
        "seed": plan.seed,
        "patterns_per_draw": PATTERNS_PER_DRAW,
        **{name: _plain(value) for name, value in plan.link_options.items()},
        "weights": plan.wanted.weights.tolist(),
        **{name: None if x is None else float(x) for name, x in plan.thresholds.items()},
        "measures": list(plan.wanted.measures) or None,
        "batch_size": plan.batch_size(),
    }


def _link(link: UserLink, form: Form, shown: Data) -> Data:
    about = {
        "name": link.name,
        "arguments": {n: storable(shown[n]) for n in link.arguments if not link.is_default(n)},
        "shape": list(form.shape),
        "bits_per_channel_use": form.bits_per_channel_use,
    }
    return {"link": about, "num_bits_per_symbol": form.width}


def _precoder(plan: Plan, label: str, shown: Data, code: dict[str, str] | None) -> Data:
    precoder, given, link = plan.precoders[label], plan.for_user_link[label], plan.link
    found = link.trial.findings[label] if link and link.trial else None
    options = vars(precoder) if isinstance(precoder, Precoder | Scheme) else precoder.options
    about: Data = {"label": label, "name": precoder.name, "options": _plain(dict(options))}
    if link and isinstance(given, str):  # the link builds it, in its own way
        about |= {"name": given, "options": {}}
    if isinstance(precoder, Scheme):
        if link and found:
            own = _link(link, found.form, shown)
        else:
            own = {n: _plain(v) for n, v in as_arguments(plan.of(label).modulation).items()}
        remark = precoder.remark(plan.system)
        about["scheme"] = {"relay_slots": precoder.relay_slots, "remark": remark}
        about["settings"] = {"slots": precoder.slots(plan.system), **own}
    if code:
        about["code"] = code | {"a trial call": digest(found.errors)} if found else code
    return about


def _plain(value: object) -> object:
    if isinstance(value, AnyPoints):
        return value.as_stored
    if isinstance(value, SquareQAM):
        return value.name
    if isinstance(value, ChannelModel):
        fields = {name: _plain(v) for name, v in vars(value).items() if not name.startswith("_")}
        return {"kind": type(value).__name__, "fields": fields}
    if isinstance(value, dict):
        return {str(name): _plain(item) for name, item in value.items()}
    if callable(value):
        return getattr(value, "__name__", type(value).__name__)
    if value is None or isinstance(value, float):
        return storable(value)
    array = np.asarray(value)
    if array.dtype.kind == "c":
        return {"re": array.real.tolist(), "im": array.imag.tolist()}
    return type(value).__name__ if array.dtype.hasobject else array.tolist()
