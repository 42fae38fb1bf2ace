"""Compare precoders on the same draws."""

import contextlib
import inspect
import os
import textwrap
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np

from ..common import checks, doubts
from ..options import BUILT_IN, LMMSE, THRESHOLDS, TOPICS, USUAL_BITS
from ..results.results import Results
from ..results.storage import folder
from ..system import System
from .config.cases import plan_cases
from .config.doubtful_results import review_results
from .config.levels import AXES
from .config.review import beside_the_point, review_plans
from .config.rules import StoppingRules
from .execution.progress import progress_bar
from .execution.schedule import Schedule
from .execution.workers import ClusterError, Workers
from .resume.growth import take_over, undone_if_dependent
from .resume.identity import code_digests, empty_record

Function = TypeVar("Function", bound=Callable[..., Any])


def _with_options_in_docstring(function: Function) -> Function:
    """Put the table of options, topic by topic, in place of the word OPTIONS."""
    lines = []
    for topic, options in TOPICS.items():
        if arguments := [option for option in options if option.of in ("compare", "link")]:
            lines += ["", topic, "-" * len(topic)]
        for option in arguments:
            text = f"{option.help} {option.in_python}".replace("VARIED", ", ".join(BUILT_IN))
            lines += [option.name, textwrap.indent(textwrap.fill(text, 92), "    ")]
    function.__doc__ = (inspect.getdoc(function) or "").replace("\nOPTIONS", "\n".join(lines))
    return function


@_with_options_in_docstring
def compare(
    system: System | None,
    precoders: Any,
    snr_db: Any = None,
    *,
    ebno_db: Any = None,
    power_dbm: Any = None,
    noise_dbm: float | None = None,
    vary: Mapping[str, Any] | None = None,
    metric: str = "ber",
    # Measures
    weights: Any = None,
    threshold_db: float | None = None,
    target_rate: float | None = None,
    measures: Mapping[str, Callable[..., Any]] | None = None,
    # Network, channels and CSI
    user_ant: Any = None,
    channels: Any = None,
    channels_down: Any = None,
    downlink_correlation: float = 1.0,
    csi_correlation: float = 1.0,
    pilot_power: float | None = None,
    estimate: str = LMMSE,
    # Link
    num_symbols: int = 64,
    num_bits_per_symbol: int = USUAL_BITS,
    modulation: Any = None,
    link: Callable[..., Any] | None = None,
    batch_size: int | None = None,
    # Sampling and stopping
    sampling: str = "plain",
    seed: int = 0,
    draws: int | None = None,
    rel_width: float | None = None,
    min_errors: int | None = None,
    max_draws: int | None = None,
    stop_ber: float | None = None,
    max_time: float | None = None,
    # Output and workers
    out: str | os.PathLike[str] | None = None,
    progress: bool = False,
    workers: int | None = None,
    client: Any = None,
) -> Results:
    """Measure precoders on the same channels, bits and noise, with 95% intervals.

    OPTIONS

    Examples
    --------
    >>> results = compare(System(), ["max-sum-rate", "zf"], [10], metric="rate", draws=50)
    >>> bool(results["max-sum-rate"]["sum_rate_low"] > results["zf"]["sum_rate_high"])
    True
    """
    given = dict(locals())
    built_in = {name: given[name] for name in BUILT_IN}
    with contextlib.ExitStack() as stack:
        said = stack.enter_context(doubts.each_once())
        planned = plan_cases(
            system,
            precoders,
            vary=vary,
            link=link,
            batch_size=batch_size,
            channels=channels,
            channels_down=channels_down,
            built_in=built_in,
            levels={name: given[name] for name in (*AXES, "noise_dbm")},
            metric=metric,
            sampling=sampling,
            seed=seed,
            measuring={name: given[name] for name in ("weights", *THRESHOLDS, "measures")},
        )
        plans, hops = planned.plans, planned.hops
        rules = StoppingRules.among(given)
        rules = rules.for_sweep(plans[0].metric, sampling, len(hops[0]) if hops else None)
        for plan in plans:
            plan.check_memory(rules.most_draws)
        where = Workers(count=workers, client=client)
        seconds = np.inf if max_time is None else checks.number("max_time", max_time)
        rules.warn_if_out_of_reach(sampling)
        said.update(beside_the_point(plans))
        review_plans(planned, given)

        digests = {} if out is None else stack.enter_context(code_digests(plans))
        if link is not None:
            from .user_models.examination import examined

            stack.enter_context(examined(planned, to_store=out is not None))
        record = empty_record(planned, rules, digests)
        store = stack.enter_context(folder.opened(out))
        if store is not None:
            take_over(store, record, planned, rules, where)
            stack.enter_context(undone_if_dependent(store))
        _run(Schedule(planned, rules, record), where, seconds, store, progress=progress)
        review_results(record)
    return Results(record)


def _run(
    schedule: Schedule,
    where: Workers,
    seconds: float,
    store: folder.Folder | None,
    *,
    progress: bool,
) -> None:
    """Run the schedule, and save all that was counted to the folder, whatever ends the run."""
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
            error.results = Results(record)
        raise
    if store is not None:
        store.save(record)
