"""A sweep's settings as JSON data. Equal data means equal counts."""

import contextlib
import dataclasses
import hashlib
import importlib.metadata
from typing import Any

import numpy as np

from ..arrays import Array
from ..precoders.base import Precoder
from ..results.record import Case, Record, storable
from ..version import __version__
from .draws import Draws
from .plan import Plan
from .rules import StoppingRules
from .user_link import UserLink

_PACKAGES = ("numpy", "scipy", "numba", "sionna", "tensorflow", "torch", "cvxpy", "distributed")
_PROBES = 2  # channels on which a user's function shows what it is


def empty_record(
    plans: list[Plan],
    shown: list[dict[str, Any]],
    rules: StoppingRules,
    channels: Array | None,
    *,
    to_store: bool,
) -> Record:
    """Before the first draw. ``shown`` are each case's varied values. Only a folder needs
    fingerprints."""
    source: Any = "rayleigh" if plans[0].link is None else "link"
    if channels is not None:
        digest = hashlib.sha256(channels.data).hexdigest()
        source = {"shape": list(channels.shape), "sha256": digest}
    cases = []
    for plan, values in zip(plans, shown, strict=True):
        settings = _settings(plan, values, rules, source)
        if to_store:
            for precoder in settings["precoders"]:
                if fingerprint := _fingerprint(plan, precoder["label"], channels):
                    precoder["fingerprint"] = fingerprint
        cases.append(Case.empty(values, settings))
    return Record(cases, _versions())


def _settings(
    plan: Plan, shown: dict[str, Any], rules: StoppingRules, source: Any
) -> dict[str, Any]:
    system_fields = (field.name for field in dataclasses.fields(plan.system))
    settings = {
        "system": {name: _plain(getattr(plan.system, name)) for name in system_fields},
        "channels": source,
        "user_ant": plan.antennas.sum(1).tolist(),
        plan.axis: plan.levels_db,
        "metric": plan.metric,
        "sampling": plan.sampling,
        "seed": plan.seed,
        **plan.link_options,
        "weights": plan.weights.tolist(),
        "precoders": [_describe(plan, label) for label in plan.precoders],
        "batch_size": plan.batch_size(),
        **dataclasses.asdict(rules),
    }
    if plan.link is not None:
        settings |= dict.fromkeys(plan.link_options) | _of_link(plan.link, shown)
    return settings


def _of_link(link: UserLink, shown: dict[str, Any]) -> dict[str, Any]:
    about = {
        "name": link.name,
        "arguments": {
            name: storable(shown[name]) for name in link.arguments if not link.is_default(name)
        },
        "is_repeatable": link.is_repeatable,
        "shape": list(link.form.shape),
        "bits_per_channel_use": link.form.bits_per_channel_use,
    }
    return {"link": about, "num_bits_per_symbol": link.form.width}


def _describe(plan: Plan, label: str) -> dict[str, Any]:
    precoder, given = plan.precoders[label], plan.for_user_link[label]
    if plan.link is not None and isinstance(given, str):  # the link builds it, in its own way
        return {"label": label, "name": given, "options": {}}
    options = vars(precoder) if isinstance(precoder, Precoder) else {}
    plain_options = {name: _plain(value) for name, value in options.items()}
    return {"label": label, "name": precoder.name, "options": plain_options}


def _fingerprint(plan: Plan, label: str, channels: Array | None) -> dict[str, list[float]]:
    """Code cannot be compared, so it is known by its results at each level."""
    if plan.link is not None:
        return plan.link.fingerprints[label]
    precoder = plan.precoders[label]
    if isinstance(precoder, Precoder) and not any(map(callable, vars(precoder).values())):
        return {}
    if channels is None:
        channels = Draws(plan.seed, range(_PROBES)).gaussian("probe", *plan.system.channel_shape)
    h = channels[:_PROBES] * plan.antennas
    return {
        str(level_db): precoder(plan.system, h, plan.no(level_db)).sinr.ravel().tolist()
        for level_db in plan.levels_db
    }


def _plain(value: Any) -> Any:
    if callable(value):
        return getattr(value, "__name__", type(value).__name__)
    if np.iscomplexobj(value):
        return {"re": value.real.tolist(), "im": value.imag.tolist()}
    return np.asarray(value).tolist()


def _versions() -> dict[str, str]:
    """Of the packages that are installed."""
    versions = {"twr_blocks": __version__}
    for name in _PACKAGES:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            versions[name] = importlib.metadata.version(name)
    return versions
