"""Compare precoders on the same draws."""

import contextlib
import functools
import inspect
import os
import textwrap
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..common import Array, checks, warning
from ..model import ChannelModel
from ..options import BUILT_IN, DEFAULT_BITS, LMMSE, TOPICS
from ..results import folder
from ..results.record import Record
from ..results.results import Results
from ..system import System
from .growth import take_over
from .identity import empty_record
from .planning import plan_sweep
from .replay import code_digests
from .review import review_results, review_settings
from .schedule import Schedule
from .user_link import DependenceError
from .workers import ClusterError, pool_of, progress_bar

Listed = str | Callable[..., object]  #: a precoder or a scheme, by name or as an object


def compare(
    system: System | None,
    precoders: Listed | Sequence[Listed] | Mapping[str, Listed],
    snr_db: ArrayLike | None = None,
    *,
    ebno_db: ArrayLike | None = None,
    power_dbm: ArrayLike | None = None,
    noise_dbm: float | None = None,
    vary: Mapping[str, object] | None = None,
    metric: str = "ber",
    # Measures
    weights: ArrayLike | None = None,
    threshold_db: float | None = None,
    target_rate: float | None = None,
    measures: Mapping[str, Callable[..., ArrayLike]] | None = None,
    # Network, channels and CSI
    user_ant: ArrayLike | None = None,
    channels: ChannelModel | Array | None = None,
    channels_down: Array | None = None,
    channels_direct: Array | None = None,
    downlink_correlation: float = 1.0,
    csi_correlation: float = 1.0,
    pilot_power: float | None = None,
    estimate: str = LMMSE,
    # Link
    num_symbols: int = 64,
    num_bits_per_symbol: int = DEFAULT_BITS,
    modulation: object = None,
    link: Callable[..., object] | None = None,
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
    client: object = None,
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
    open_pool = functools.partial(pool_of, workers, client)

    def say(messages: set[str]) -> None:
        for message in sorted(messages - said):
            said.add(message)
            warning.show(message)

    with contextlib.ExitStack() as stack:
        with warning.collected() as messages:
            sweep = plan_sweep(arguments)
            seconds = np.inf if max_time is None else checks.number("max_time", max_time)
            review_settings(sweep, arguments)
            # The digests come first, since code may change itself by running.
            digests = stack.enter_context(code_digests([] if out is None else sweep.experiments))
            if link is not None:
                from .trial import tried  # it loads Sionna

                sweep = stack.enter_context(tried(sweep, to_store=out is not None))
            record, store = empty_record(sweep, digests), stack.enter_context(folder.opened(out))
            stored = None if store is None else store.stored()
            if store is not None and stored is not None:
                take_over(store, stored, record, sweep, open_pool)
        if any(e.is_estimated or e.correlations.csi < 1 for e in sweep.experiments):
            said.add(warning.NOTHING_TO_BE_ROBUST_TO)  # it has an effect in some case
        say(messages)
        with _saving(store, stored, schedule := Schedule(sweep, record)):
            if record.has_work_left:
                with open_pool() as pool, progress_bar(shown=progress) as show_percent:
                    for messages in schedule.run(pool, seconds):
                        if store is not None:
                            store.save_if_due(record)
                        say(messages)
                        show_percent(schedule.percent_done)
    review_results(record)
    return Results(record)


@contextlib.contextmanager
def _saving(store: folder.Folder | None, stored: Record | None, run: Schedule) -> Iterator[None]:
    """Keep all that was counted, whatever ends a run. Only if its draws have proved dependent is
    the folder put back to what it had ``stored``."""
    kept: Record | None = run.record
    try:
        yield
    except DependenceError:
        kept = stored
        for name in (folder.JSON_NAME, folder.CSV_NAME):
            if store is not None and stored is None:
                (store.path / name).unlink(missing_ok=True)
        raise
    except BaseException as error:
        kept = kept if run.has_counted else None
        if isinstance(error, ClusterError):
            error.results = Results(run.record)
        raise
    finally:
        if store is not None and kept is not None:
            store.save(kept)


def _options_as_docstring() -> str:
    lines = []
    for topic, options in TOPICS.items():
        if arguments := [option for option in options if option.of in ("compare", "link")]:
            lines += ["", topic, "-" * len(topic)]
        for option in arguments:
            text = f"{option.help} {option.in_python}".replace("VARIED", ", ".join(BUILT_IN))
            lines += [option.name, textwrap.indent(textwrap.fill(text, 92), "    ")]
    return "\n".join(lines)


compare.__doc__ = (inspect.getdoc(compare) or "").replace("\nOPTIONS", _options_as_docstring())
