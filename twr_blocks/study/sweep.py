"""Compare precoders on the same draws."""

import contextlib
import inspect
import os
import textwrap
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np

from ..common import checks, warning
from ..options import BUILT_IN, LMMSE, TOPICS, USUAL_BITS
from ..results import folder
from ..results.results import Results
from ..system import System
from .growth import take_over, undone_if_dependent
from .identity import empty_record
from .planning import plan_sweep
from .progress import progress_bar
from .replay import code_digests
from .review import review_results, review_settings
from .schedule import Schedule
from .workers import ClusterError, Workers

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
    arguments, said = dict(locals()), set[str]()

    def say(messages: set[str]) -> None:
        for message in sorted(messages - said):
            said.add(message)
            warning.show(message)

    with contextlib.ExitStack() as stack:
        with warning.collected() as messages:
            sweep, where = plan_sweep(arguments), Workers(count=workers, client=client)
            seconds = np.inf if max_time is None else checks.number("max_time", max_time)
            review_settings(sweep, arguments)
            # The digests come first, since code may change itself by running.
            digests = stack.enter_context(code_digests([] if out is None else sweep.experiments))
            if link is not None:
                from .trial import tried  # it loads Sionna

                sweep = stack.enter_context(tried(sweep, to_store=out is not None))
            record = empty_record(sweep, digests)
            if (store := stack.enter_context(folder.opened(out))) is not None:
                take_over(store, record, sweep, where)
                stack.enter_context(undone_if_dependent(store))
        if any(e.is_estimated or e.correlations.csi < 1 for e in sweep.experiments):
            said.add(warning.NOTHING_TO_BE_ROBUST_TO)  # it has an effect in some case
        say(messages)
        _run(Schedule(sweep, record), where, seconds, store, say, progress=progress)
    review_results(record)
    return Results(record)


def _run(
    schedule: Schedule,
    where: Workers,
    seconds: float,
    store: folder.Folder | None,
    say: Callable[[set[str]], None],
    *,
    progress: bool,
) -> None:
    """Run the schedule, and save all that was counted to the folder, whatever ends the run."""
    record, has_counted = schedule.record, False

    def after_batch(messages: set[str]) -> None:
        nonlocal has_counted
        has_counted = True
        if store is not None:
            store.save_if_due(record)
        say(messages)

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
