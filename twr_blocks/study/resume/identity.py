"""A sweep's settings as JSON data. Equal data means equal counts."""

import contextlib
import dataclasses
import hashlib
import importlib.metadata
from typing import Any

import numpy as np

from ...model import routing
from ...model.fading import ChannelModel, Rayleigh
from ...model.modulation import AnyPoints, SquareQAM, as_arguments
from ...precoders.core.base import Precoder
from ...precoders.custom import Custom
from ...results.record import Case, Record, storable
from ...schemes.base import Scheme
from ...system import System
from ...version import __version__
from ..config.cases import Plans
from ..config.plan import Plan
from ..config.received import received_by_case
from ..config.rules import StoppingRules
from ..config.user_link import UserLink
from ..simulation.computed_ber import PATTERNS_PER_DRAW
from .code_digest import Digests, digests_of

_PACKAGES = ("numpy", "scipy", "numba", "sionna", "tensorflow", "torch", "cvxpy", "distributed")


def code_digests(plans: list[Plan]) -> dict[tuple[Plan, str], Digests]:
    """Return the digests of the user's code as it is now, by plan and label."""
    known: dict[tuple[str, int], Digests] = {}  # the cases mostly share it
    found: dict[tuple[Plan, str], Digests] = {}
    for plan in plans:
        for label in plan.precoders:
            found[plan, label] = {}
            for name, code in plan.users_code(label).items():
                if isinstance(code, Custom):
                    found[plan, label] |= (
                        digests_of("options", code.options) if code.options else {}
                    )
                    code = code.function
                if (name, id(code)) not in known:
                    known[name, id(code)] = digests_of(name, code)
                found[plan, label] |= known[name, id(code)]
    return found


def empty_record(
    planned: Plans, rules: StoppingRules, digests: dict[tuple[Plan, str], Digests]
) -> Record:
    """Return the record of a sweep before its first draw."""
    given = [
        {"shape": list(h.shape), "sha256": hashlib.sha256(h.data).hexdigest()} for h in planned.hops
    ]
    cases = []
    for plan, values, received in zip(
        planned.plans, planned.shown, received_by_case(planned), strict=True
    ):
        settings = _settings(plan, values, rules, given)
        settings["received_db"] = received
        for precoder in settings["precoders"]:
            if code := digests.get((plan, precoder["label"])):
                precoder["code"] = code
            if plan.link is not None and plan.link.fingerprints:
                precoder["fingerprint"] = plan.link.fingerprints[precoder["label"]]
        cases.append(Case.empty(values, settings))
    return Record(cases, _versions())


def _settings(
    plan: Plan, shown: dict[str, Any], rules: StoppingRules, given: list[dict[str, Any]]
) -> dict[str, Any]:
    settings = {
        "system": _of_system(plan.system),
        **_of_channels(plan, given),
        "user_ant": plan.antennas.sum(1).tolist(),
        "receivers": _receivers(plan),
        plan.axis: plan.levels_db,
        "noise_dbm": plan.noise_dbm,
        "metric": plan.metric.name,
        "sampling": plan.sampling,
        "seed": plan.seed,
        "patterns_per_draw": PATTERNS_PER_DRAW,
        **{name: _plain(value) for name, value in plan.link_options.items()},
        "weights": plan.wanted.weights.tolist(),
        **{
            name: None if value is None else float(value) for name, value in plan.thresholds.items()
        },
        "measures": list(plan.wanted.measures) or None,
        "precoders": [_describe(plan, label, shown) for label in plan.precoders],
        "batch_size": plan.batch_size(),
        **dataclasses.asdict(rules),
    }
    if plan.link is not None:
        settings |= dict.fromkeys(plan.link_options) | _of_link(plan.link, shown)
    return settings


def _of_system(system: System) -> dict[str, Any]:
    return {field.name: _plain(getattr(system, field.name)) for field in dataclasses.fields(system)}


def _of_channels(plan: Plan, given: list[dict[str, Any]]) -> dict[str, Any]:
    """Return where the channels come from, and the model's fields unless it is the usual one."""
    model = plan.source.model
    is_the_links = plan.link is not None and not plan.link.has_channels
    return {
        "channels": given[0] if given else "link" if is_the_links else type(model).__name__.lower(),
        "channels_down": given[1] if len(given) > 1 else None,
        "channel_model": None if model == Rayleigh() else _plain(model),
    }


def _receivers(plan: Plan) -> list[int] | None:
    """Return the decoded streams whose bits and SINRs count, or None if all do."""
    is_sent = routing.is_sent(plan.system)
    return None if is_sent.all() else np.flatnonzero(is_sent).tolist()


def _of_link(link: UserLink, shown: dict[str, Any]) -> dict[str, Any]:
    about = {
        "name": link.name,
        "arguments": {
            name: storable(shown[name]) for name in link.arguments if not link.is_default(name)
        },
        "shape": list(link.form.shape),
        "bits_per_channel_use": link.form.bits_per_channel_use,
    }
    return {"link": about, "num_bits_per_symbol": link.form.width}


def _describe(plan: Plan, label: str, shown: dict[str, Any]) -> dict[str, Any]:
    precoder, given = plan.precoders[label], plan.for_user_link[label]
    if plan.link is not None and isinstance(given, str):  # the link builds it, in its own way
        about = {"label": label, "name": given, "options": {}}
    else:
        options = vars(precoder) if isinstance(precoder, Precoder | Scheme) else precoder.options
        plain_options = {name: _plain(value) for name, value in options.items()}
        about = {"label": label, "name": precoder.name, "options": plain_options}
    if not isinstance(precoder, Scheme):
        return about
    settings: dict[str, Any] = {"slots": precoder.slots(plan.system)}
    if plan.link is None:
        own = as_arguments(plan.of(label).modulation)
        settings |= {name: _plain(value) for name, value in own.items()}
    else:
        settings |= _of_link(dataclasses.replace(plan.link, form=plan.link.forms[label]), shown)
    scheme = {"relay_slots": precoder.relay_slots, "remark": precoder.remark(plan.system)}
    return about | {"scheme": scheme, "settings": settings}


def _plain(value: Any) -> Any:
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


def _versions() -> dict[str, str]:
    versions = {"twr_blocks": __version__}
    for name in _PACKAGES:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            versions[name] = importlib.metadata.version(name)
    return versions
