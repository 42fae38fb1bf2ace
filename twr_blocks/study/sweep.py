"""Compare precoders over SNR on the same draws."""

import os
from typing import Any

import numpy as np

from .. import checks
from ..results import folder
from ..results.results import Results, results_of
from ..system import System
from .identity import empty_record
from .plan import Plan
from .progress import progress_bar
from .rules import StoppingRules
from .schedule import Schedule
from .workers import ClusterError, Workers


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
    plan = Plan(
        system,
        precoders,
        snr_db,
        metric=metric,
        seed=seed,
        num_symbols=num_symbols,
        num_bits_per_symbol=num_bits_per_symbol,
        pilot_power=pilot_power,
        weights=weights,
        user_ant=user_ant,
    )
    h = None if channels is None else plan.checked_channels(channels)
    rules = StoppingRules(
        draws=draws, rel_width=rel_width, min_errors=min_errors, max_draws=max_draws
    ).for_sweep(plan.metric, num_channels=None if h is None else len(h))
    plan.check_memory(rules.most_draws)
    where = Workers(count=workers, client=client)
    seconds = np.inf if max_time is None else checks.number("max_time", max_time)

    with folder.opened(out, empty_record(plan, rules, h)) as (record, save):
        if record.has_work_left:
            try:
                with where.pool() as pool, progress_bar(shown=progress) as show_progress:
                    Schedule(plan, rules, h, record).run(pool, seconds, save, show_progress)
            except ClusterError as error:
                error.results = results_of(record)
                raise
        save()
    return results_of(record)
