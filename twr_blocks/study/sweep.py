"""Compare precoders over SNR on the same draws."""

import contextlib
import dataclasses
import importlib.metadata
import os
import warnings
from typing import Any

import numpy as np

from .. import __version__, checks, metrics
from ..arrays import Array
from ..path_loss import absurd_snr, median_gain_db
from ..system import System, antenna_mask, check_system
from . import report, store
from .plan import Plan, check_draw_size, label_precoders
from .results import Results
from .rules import DEFAULT_WIDTH, StoppingRules
from .schedule import Schedule
from .workers import ClusterError, pool

_PACKAGES = ("numpy", "scipy", "numba", "sionna", "tensorflow", "torch", "cvxpy", "distributed")


def compare(
    system: System,
    precoders: Any,
    snr_db: Any,
    *,
    metric: str = "ber",
    draws: int | None = None,
    rel_width: float | None = None,
    min_errors: int | None = None,
    max_draws: int | None = None,
    max_time: float | None = None,
    seed: int = 0,
    num_symbols: int = 64,
    num_bits_per_symbol: int = 2,
    pilot_power: float | None = None,
    weights: Any = None,
    channels: Any = None,
    user_ant: Any = None,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    client: Any = None,
    progress: bool = False,
) -> Results:
    """Measure precoders on the same channels, bits and noise, with 95% intervals.

    Parameters
    ----------
    precoders
        A list of names or precoders, or a dict of them by label.
    snr_db
        The mean user power over ``no``, in dB.
    metric
        ``"ber"`` runs the blocks. ``"rate"`` only designs, and does not load Sionna.
    draws
        A fixed number of channel draws per point, in place of the next three rules.
    rel_width, min_errors
        A point ends once every precoder has an interval narrower than this share of its BER or
        sum rate, or this many bit errors. With neither, the width is 0.2, or 0.02 for rates.
    max_draws
        A point ends here at the latest. 10,000 by default.
    max_time
        Seconds after which this call starts no more work. The same call goes on from there.
    seed
        Of all random numbers. Sionna's ``config.seed`` is neither used nor changed.
    num_symbols, num_bits_per_symbol
        QAM symbols per user and draw, and their size.
    pilot_power
        If given, the channel is estimated; see :class:`ChannelEstimator`.
    weights
        Of the sum rate, one per user. Named sum-rate precoders without their own get them too.
    channels
        [draws, M, U, N] in place of Rayleigh fading. Each is used at most once per point, and
        all of them are used unless a rule above is given.
    user_ant
        How many of its N antennas each user has.
    out
        A folder for results.json and results.csv, which are saved as work finishes. The same
        call resumes there after any interruption; other settings are refused.
    workers, client
        Run on this many local Dask workers, or on a ``distributed.Client`` or scheduler address.
        The counts do not depend on them. If the cluster fails, the ``ConnectionError`` has the
        finished work as its ``results``.
    progress
        Show a progress bar on standard error.

    Examples
    --------
    >>> results = compare(System(), ["max-sum-rate", "zf"], [10], metric="rate", draws=50)
    >>> bool(results["max-sum-rate"]["sum_rate_low"] > results["zf"]["sum_rate_high"])
    True
    """
    users = check_system(system).num_users
    checks.choice("metric", metric, DEFAULT_WIDTH)
    width = checks.bits_per_symbol(num_bits_per_symbol)
    points = np.atleast_1d(checks.finite("snr_db", snr_db))
    if (
        points.ndim > 1
        or not 0 < len(set(points.tolist())) == len(points)
        or np.abs(points).max() > 300
    ):
        raise checks.refuse("snr_db", "a list of different numbers within 300 of zero", points)
    if metric == "rate":
        for name, value in (("pilot_power", pilot_power), ("min_errors", min_errors)):
            if value is not None:
                raise checks.refuse(name, "none unless the metric is ber", value)
    if workers is not None and client is not None:
        raise checks.refuse("workers", "none beside a client or scheduler", workers)
    workers = None if workers is None else checks.count("workers", workers)
    max_time = np.inf if max_time is None else checks.number("max_time", max_time)
    rate_weights = checks.positive("weights", 1.0 if weights is None else weights, or_zero=True)
    if not rate_weights.any():
        raise checks.refuse("weights", "at least one positive weight", weights)
    num_symbols = checks.count("num_symbols", num_symbols)
    rules = StoppingRules(
        draws=draws, rel_width=rel_width, min_errors=min_errors, max_draws=max_draws
    )
    check_draw_size(system, num_symbols if metric == "ber" else 0, width, rules.most_draws)
    plan = Plan(
        system,
        label_precoders(system, precoders, width, weights),
        points.tolist(),
        metric,
        checks.count("seed", seed, 0),
        num_symbols,
        width,
        None if pilot_power is None else checks.number("pilot_power", pilot_power),
        checks.one_or_each("weights", rate_weights, users, "user"),
        antenna_mask(system, user_ant),
        __version__,
    )
    if channels is not None:
        channels = _check_channels(plan, channels)
    rules = rules.with_defaults(metric, None if channels is None else len(channels))
    fresh = Results(plan.describe(channels) | dataclasses.asdict(rules), _versions())
    with store.opened(out, fresh) as (results, save):
        if {"unfinished", "time"} & set(results._statuses):
            try:
                with pool(workers, client) as running, report.progress_bar(progress) as show:
                    Schedule(plan, rules, channels, results).run(running, max_time, save, show)
            except ClusterError as error:
                error.results = results
                raise
        save()
    return results


def _check_channels(plan: Plan, channels: Any) -> Array:
    try:
        h = metrics.check_channel(plan.system, channels, 1.0)[0]
    except ValueError as error:
        raise ValueError(str(error).replace("h:", "channels:", 1)) from None
    h = np.ascontiguousarray(h.reshape(-1, *plan.system.channel_shape))
    if not h.any():
        raise checks.refuse("channels", "some that are not zero", checks.shape_of(h))
    if warning := absurd_snr(median_gain_db(h), min(plan.snr_db), max(plan.snr_db)):
        warnings.warn(warning, stacklevel=3)
    return h


def _versions() -> dict[str, str]:
    versions = {"twr_blocks": __version__}
    for name in _PACKAGES:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            versions[name] = importlib.metadata.version(name)
    return versions
