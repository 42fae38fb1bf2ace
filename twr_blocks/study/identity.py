"""A sweep's settings as JSON data. Equal data means equal counts."""

import contextlib
import dataclasses
import hashlib
import importlib.metadata
from typing import Any

import numpy as np

from ..arrays import Array
from ..precoders.base import Precoder
from ..precoders.table import Checked
from ..results.record import Record
from ..version import __version__
from .draws import Draws
from .plan import Plan
from .rules import StoppingRules

_PACKAGES = ("numpy", "scipy", "numba", "sionna", "tensorflow", "torch", "cvxpy", "distributed")
_PROBES = 2  # channels on which a user's function shows what it is


def empty_record(plan: Plan, rules: StoppingRules, channels: Array | None) -> Record:
    """The record of this sweep before its first draw."""
    source: Any = "rayleigh"
    probe = Draws(plan.seed, range(_PROBES)).gaussian("probe", *plan.system.channel_shape)
    if channels is not None:
        digest = hashlib.sha256(channels.data).hexdigest()
        source, probe = {"shape": list(channels.shape), "sha256": digest}, channels[:_PROBES]
    system_fields = (field.name for field in dataclasses.fields(plan.system))
    settings = {
        "system": {name: _plain(getattr(plan.system, name)) for name in system_fields},
        "channels": source,
        "user_ant": plan.antennas.sum(1).tolist(),
        "snr_db": plan.snr_db,
        "metric": plan.metric,
        "seed": plan.seed,
        "num_symbols": plan.num_symbols,
        "num_bits_per_symbol": plan.num_bits_per_symbol,
        "pilot_power": plan.pilot_power,
        "weights": plan.weights.tolist(),
        "precoders": [
            {"label": label, **_identify(plan, precoder, probe)}
            for label, precoder in plan.precoders.items()
        ],
        "batch_size": plan.batch_size(),
        **dataclasses.asdict(rules),
    }
    return Record.empty(settings, _versions())


def _identify(plan: Plan, precoder: Checked, probe: Array) -> dict[str, Any]:
    """Name and options. Code cannot be compared, so a function is known by its results."""
    is_named = isinstance(precoder, Precoder)
    options = vars(precoder) if is_named else {}
    data: dict[str, Any] = {
        "name": precoder.name,
        "options": {name: _plain(value) for name, value in options.items()},
    }
    if not is_named or any(map(callable, options.values())):
        sinr = precoder(plan.system, probe * plan.antennas, plan.no(0)).sinr
        data["fingerprint"] = sinr.ravel().tolist()
    return data


def _plain(value: Any) -> Any:
    if callable(value):
        return getattr(value, "__name__", type(value).__name__)
    if np.iscomplexobj(value):
        return {"re": value.real.tolist(), "im": value.imag.tolist()}
    return np.asarray(value).tolist()


def _versions() -> dict[str, str]:
    versions = {"twr_blocks": __version__}
    for name in _PACKAGES:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            versions[name] = importlib.metadata.version(name)
    return versions
