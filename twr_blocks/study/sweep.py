"""Compare precoders over SNR on the same draws."""

import collections
import contextlib
import importlib.metadata
import os
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from .. import __version__, checks, metrics
from ..arrays import Array
from ..system import System, antenna_mask, check_system
from . import report, store
from .channel_files import link_gains
from .plan import Plan, label_precoders
from .results import Results
from .tally import draws_of, merged
from .trial import run_batch
from .workers import Pool, pool

_DEFAULT_WIDTH = {"ber": 0.2, "rate": 0.02}
_DEFAULT_MAX_DRAWS = 10_000
_FEWEST_DRAWS = 100  # for an interval to be trusted with stopping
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
        The counts do not depend on them.
    progress
        Show a progress bar on standard error.

    Examples
    --------
    >>> results = compare(System(), ["max-sum-rate", "zf"], [10], metric="rate", draws=50)
    >>> bool(results["max-sum-rate"]["sum_rate_low"] > results["zf"]["sum_rate_high"])
    True
    """
    users = check_system(system).num_users
    checks.choice("metric", metric, _DEFAULT_WIDTH)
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
    plan = Plan(
        system,
        label_precoders(system, precoders, width, weights),
        points.tolist(),
        metric,
        checks.count("seed", seed, 0),
        checks.count("num_symbols", num_symbols),
        width,
        None if pilot_power is None else checks.number("pilot_power", pilot_power),
        checks.one_or_each("weights", rate_weights, users, "user"),
        antenna_mask(system, user_ant),
        __version__,
    )
    if channels is not None:
        channels = _check_channels(plan, channels)
    rules = _rules(metric, channels, draws, rel_width, min_errors, max_draws)
    fresh = Results(plan.describe(channels) | rules, _versions())
    with store.opened(out, fresh) as (results, save):
        if {"unfinished", "time"} & set(results._statuses):
            with pool(workers, client) as running, report.progress_bar(progress) as show:
                _run(plan, channels, results, running, max_time, save, show)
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
    gain = 10 * np.log10(np.median(link_gains(h)))
    low, high = min(plan.snr_db) + gain, max(plan.snr_db) + gain
    if high < -30 or low > 100:
        warnings.warn(
            f"these channels have a median gain of {gain:.0f} dB, so the relay receives an SNR of "
            f"{low:.0f} to {high:.0f} dB; if that is not meant, use --normalize (normalize=True "
            "in load_channels) or shift the SNRs",
            stacklevel=3,
        )
    return h


def _rules(metric: str, channels: Array | None, *given: Any) -> dict[str, Any]:
    """The checked stopping rules, as they are stored."""
    rules = dict(zip(("draws", "rel_width", "min_errors", "max_draws"), given, strict=True))
    stated = [name for name, value in rules.items() if value is not None]
    for name in stated:
        rules[name] = (checks.number if name == "rel_width" else checks.count)(name, rules[name])
        if name != "draws" and "draws" in stated:
            raise checks.refuse(name, "none beside a fixed number of draws", rules[name])
        if name.endswith("draws") and channels is not None and rules[name] > len(channels):
            expected = f"at most the {len(channels)} channels given, as none is used twice"
            raise checks.refuse(
                name, expected + " (send more symbols per draw instead)", rules[name]
            )
    if channels is not None and not stated:
        rules["draws"] = len(channels)
    if rules["draws"] is None:
        if rules["rel_width"] is None and rules["min_errors"] is None:
            rules["rel_width"] = _DEFAULT_WIDTH[metric]
        rules["max_draws"] = rules["max_draws"] or (
            _DEFAULT_MAX_DRAWS if channels is None else len(channels)
        )
    return rules


def _versions() -> dict[str, str]:
    versions = {"twr_blocks": __version__}
    for name in _PACKAGES:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            versions[name] = importlib.metadata.version(name)
    return versions


def _status(results: Results, point: int) -> str:
    """Which rule has ended a point, or "unfinished"."""
    rules, draws = results.settings, draws_of(results._tallies[point][0])
    if rules["draws"] is not None:
        return "fixed-draws" if draws >= rules["draws"] else "unfinished"
    name = "ber" if rules["metric"] == "ber" else "sum_rate"
    rows = [results._row(point, index) for index in range(len(results.labels))]
    narrow = [
        r[f"{name}_high"] - r[f"{name}_low"] <= (rules["rel_width"] or -1) * r[name] for r in rows
    ]
    counted = [row["bit_errors"] >= (rules["min_errors"] or np.inf) for row in rows]
    if draws >= _FEWEST_DRAWS and all(a or b for a, b in zip(narrow, counted, strict=True)):
        return "width" if all(narrow) else "errors"
    return "max-draws" if draws >= rules["max_draws"] else "unfinished"


def _run(
    plan: Plan,
    channels: Array | None,
    results: Results,
    running: Pool,
    max_time: float,
    save: Callable[[], None],
    show: Callable[[int, int], None],
) -> None:
    """Give the points batches in turn. Each point counts its batches in order, and drops those
    that were started beyond its end, so no count depends on the workers."""
    statuses, size = results._statuses, plan.batch_size()
    statuses[:] = ["unfinished" if status == "time" else status for status in statuses]
    most = results.settings["draws"] or results.settings["max_draws"]
    handed = [draws_of(tallies[0]) for tallies in results._tallies]
    deadline, points = time.monotonic() + max_time, range(len(statuses))
    pending: collections.deque[tuple[int, Any]] = collections.deque()
    try:
        while True:
            done = [
                draws_of(results._tallies[p][0]) if statuses[p] == "unfinished" else most
                for p in points
            ]
            show(sum(done), most * len(done))
            for _ in range(running.capacity() - len(pending) if time.monotonic() < deadline else 0):
                if waiting := [
                    p for p in points if statuses[p] == "unfinished" and handed[p] < most
                ]:
                    point = min(waiting, key=handed.__getitem__)
                    batch = range(handed[point], min(handed[point] + size, most))
                    h = None if channels is None else channels[batch.start : batch.stop]
                    pending.append((point, running.submit(run_batch, plan, point, batch, h)))
                    handed[point] = batch.stop
            if not pending:
                break
            point, future = pending[0]
            if statuses[point] == "unfinished":
                results._tallies[point] = list(
                    map(merged, results._tallies[point], future.result())
                )
                statuses[point] = _status(results, point)
                save()
            pending.popleft()[1].cancel()
    finally:
        for _, future in pending:
            future.cancel()
    statuses[:] = ["time" if status == "unfinished" else status for status in statuses]
