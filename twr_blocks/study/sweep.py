"""Compare precoders on the same draws."""

import contextlib
import os
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..common import checks, doubts
from ..results.results import Results, results_of
from ..results.storage import folder
from ..system import System
from .config.cases import plan_cases
from .config.review import beside_the_point, review_plans, review_results
from .config.rules import StoppingRules
from .execution.progress import progress_bar
from .execution.schedule import Schedule
from .execution.workers import ClusterError, Workers
from .resume.growth import take_over
from .resume.identity import code_digests, empty_record


def compare(
    system: System,
    precoders: Any,
    snr_db: Any = None,
    *,
    ebno_db: Any = None,
    link: Callable[..., Any] | None = None,
    vary: Mapping[str, Any] | None = None,
    metric: str = "ber",
    sampling: str = "plain",
    draws: int | None = None,
    rel_width: float | None = None,
    min_errors: int | None = None,
    max_draws: int | None = None,
    stop_ber: float | None = None,
    max_time: float | None = None,
    seed: int = 0,
    num_symbols: int = 64,
    num_bits_per_symbol: int = 2,
    pilot_power: float | None = None,
    downlink_correlation: float = 1.0,
    csi_correlation: float = 1.0,
    weights: Any = None,
    batch_size: int | None = None,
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
    ebno_db
        In place of ``snr_db``. A model that is not a :class:`TwoWayRelayLink` needs it.
    link
        A function of ``(system, precoder)`` that returns any model that Sionna's ``sim_ber``
        takes: ``(batch_size, ebno_db) -> (b, b_hat)``. The first axis of ``b`` is the draw, and
        the last one a block. Without it, the link is an uncoded :class:`TwoWayRelayLink`.
    vary
        Lists of values by name, such as ``{"num_relay_ant": [2, 4, 8]}``; every combination is
        run. A name is a field of :class:`System`; or ``num_symbols``, ``num_bits_per_symbol``,
        ``pilot_power``, a correlation or ``user_ant``; or, with a ``link``, a keyword argument of
        that. A dict in place of a list gives the values labels.
    metric
        ``"ber"`` runs the blocks. ``"rate"`` only designs, and does not load Sionna.
    sampling
        ``"importance"`` seeks out the rare fades that make the errors, and so reaches BERs of
        1e-12. It needs the built-in link and Rayleigh fading. Every design then counts as a draw,
        and the draws are rounded down to whole replicas.
    draws
        A fixed number of channel draws per point, in place of the next three rules.
    rel_width, min_errors
        A point ends once every precoder has an interval narrower than this share of its BER or
        sum rate, or this many bit errors. With neither, the width is 0.2, or 0.02 for rates.
    max_draws
        A point ends here at the latest. 10,000 by default, or 200,000 with importance sampling.
    stop_ber
        Run the points in rising order, and skip the rest once every precoder's interval is below
        this BER.
    max_time
        Seconds after which this call starts no more work. The same call goes on from there.
    seed
        Of all random numbers. The caller's random generators are left as they were.
    num_symbols, num_bits_per_symbol
        QAM symbols per user and draw, and their size.
    pilot_power
        If given, the channel is estimated; see :class:`ChannelEstimator`.
    downlink_correlation, csi_correlation
        Of the downlink with the uplink, and of the channels that the precoders know with the
        present ones; see :class:`TwoWayRelayLink`.
    weights
        Of the sum rate, one per user. Named sum-rate precoders without their own get them too.
    batch_size
        The draws of each call of a ``link``'s model. By default they hold about 260,000 bits.
    channels
        [draws, M, U, N] in place of Rayleigh fading. Each is used at most once per point, and
        all of them are used unless a rule above is given. Further axes after the first, such as
        subcarriers, lie within a draw: all are run, but only the draws count as independent.
    user_ant
        How many of its N antennas each user has.
    out
        A folder for results.json and results.csv, which are saved as work finishes. The same
        call resumes there after any interruption. One with more draws, points, values or
        precoders adds to what is stored; another experiment is refused.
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
    built_in = {
        "num_symbols": num_symbols,
        "num_bits_per_symbol": num_bits_per_symbol,
        "pilot_power": pilot_power,
        "downlink_correlation": downlink_correlation,
        "csi_correlation": csi_correlation,
        "user_ant": user_ant,
    }
    with contextlib.ExitStack() as stack:
        said = stack.enter_context(doubts.each_once())
        planned = plan_cases(
            system,
            precoders,
            vary=vary,
            link=link,
            batch_size=batch_size,
            channels=channels,
            built_in=built_in,
            snr_db=snr_db,
            ebno_db=ebno_db,
            metric=metric,
            sampling=sampling,
            seed=seed,
            weights=weights,
        )
        plans, h = planned.plans, planned.channels
        rules = StoppingRules(
            draws=draws,
            rel_width=rel_width,
            min_errors=min_errors,
            max_draws=max_draws,
            stop_ber=stop_ber,
        ).for_sweep(metric, sampling, num_channels=None if h is None else len(h))
        for plan in plans:
            plan.check_memory(rules.most_draws)
        where = Workers(count=workers, client=client)
        seconds = np.inf if max_time is None else checks.number("max_time", max_time)
        rules.warn_if_out_of_reach(sampling)
        said.update(beside_the_point(plans))
        review_plans(planned, built_in)

        digests = {} if out is None else code_digests(plans)  # before any of that code runs
        if link is not None:
            from .user_models.examination import (
                examined,  # it loads Sionna, which a sweep of rates never needs
            )

            stack.enter_context(examined(planned, to_store=out is not None))
        record = empty_record(planned, rules, digests)
        store = stack.enter_context(folder.opened(out))
        if store is not None:
            take_over(store, record, planned, rules, where)
        _run(Schedule(planned, rules, record), where, seconds, store, progress=progress)
        review_results(record)
    return results_of(record)


def _run(
    schedule: Schedule,
    where: Workers,
    seconds: float,
    store: folder.Folder | None,
    *,
    progress: bool,
) -> None:
    """Whatever ends the run, the folder gets all that was counted."""
    record, has_counted = schedule.record, False

    def after_batch() -> None:
        nonlocal has_counted
        has_counted = True
        if store is not None:
            store.save_if_due(record)

    try:
        if record.has_work_left:
            with where.pool() as pool, progress_bar(shown=progress) as show_progress:
                schedule.run(pool, seconds, after_batch, show_progress)
    except BaseException as error:
        if store is not None and has_counted:
            store.save(record)
        if isinstance(error, ClusterError):
            error.results = results_of(record)
        raise
    if store is not None:
        store.save(record)
