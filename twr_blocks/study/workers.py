"""The pools that run the batches, in this process or on Dask, and the bar of their progress."""

import contextlib
import functools
import logging
import os
import sys
import time
import warnings
import weakref
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from typing import IO, TYPE_CHECKING, TypeVar, cast

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn

from ..common import ArgumentError, Described
from ..results.results import Results
from ..solvers.kernels.threads import num_threads

if TYPE_CHECKING:
    from distributed import Client, Future

_CONNECT_SECONDS = 15
_ANSWER_SECONDS = 60  # the time after which a silent scheduler counts as lost
_POLL_SECONDS = 0.5  # the time between looks at the cluster while a batch is out
_OVERTIME_SECONDS = 120  # a cluster's time past the limit to return what it has begun
Result = TypeVar("Result")
#: A job returns its result, or None if waiting for it breaks the given ``time.monotonic`` deadline.
Job = Callable[[float], Result | None]


class ClusterError(ConnectionError):
    """The failure of a cluster that cannot go on."""

    results: Results  #: the finished work


class Pool:
    """A pool that runs each job in this process, when its result is asked for."""

    def capacity(self) -> int:
        """Return how many jobs are worth having under way."""
        return 1

    def submit(self, function: Callable[..., Result], *args: object) -> Job[Result]:
        return lambda deadline: function(*args)


class _DaskPool(Pool):
    def __init__(self, client: "Client") -> None:
        self.client, self.was_empty = client, False
        self.address = "a closed client" if client.scheduler is None else client.scheduler.address
        self.futures: weakref.WeakSet[Future] = weakref.WeakSet()  # Dask forgets a dropped one

    def capacity(self) -> int:
        return 2 * max(1, self._threads())

    def submit(self, function: Callable[..., Result], *args: object) -> Job[Result]:
        with self._explaining():
            self.futures.add(future := self.client.submit(function, *args, pure=False))
        return functools.partial(self._result, future)

    def release(self) -> None:
        for future in list(self.futures):
            future.release()  # unlike Future.cancel, this needs no answer from the scheduler

    def _result(self, future: "Future", deadline: float) -> Result | None:
        while True:
            with contextlib.suppress(TimeoutError, CancelledError):
                future.exception(timeout=_POLL_SECONDS)
            if future.done():
                with self._explaining(is_from_job=future.status == "error"):
                    return future.result()
            is_empty, overtime = not self._threads(), time.monotonic() - deadline
            if is_empty and not self.was_empty:
                warnings.warn(f"waiting for a worker to join {self.address}", stacklevel=1)
            self.was_empty = is_empty
            if is_empty and overtime > 0:
                return None
            if overtime > _OVERTIME_SECONDS:
                warnings.warn(f"gave up waiting for the workers of {self.address}", stacklevel=1)
                return None

    def _threads(self) -> int:
        with self._explaining():
            return sum(self.client.nthreads(callback_timeout=_ANSWER_SECONDS).values())

    @contextlib.contextmanager
    def _explaining(self, *, is_from_job: bool = False) -> Iterator[None]:
        """Turn the cluster's failures into one line. A job's own errors pass as they are."""
        from distributed import KilledWorker

        try:
            yield
        except KilledWorker:
            raise ClusterError(
                f"one batch has killed its worker on {self.address} several times; "
                "it may need more memory, or a precoder may crash"
            ) from None
        except Exception as error:
            if isinstance(error, ImportError) or "deserializ" in str(error):
                raise ClusterError(
                    f"{self.address} cannot load the work ({error.__cause__ or error}); its "
                    "scheduler and workers need the same twr_blocks, and your own modules"
                ) from None
            if is_from_job:
                raise
            if isinstance(error, TypeError) and "serialize" in str(error):
                expected = "a link and precoders that can be pickled; build what they hold in them"
                got = Described(f"one that cannot ({error.__cause__})")
                raise ArgumentError("workers", expected, got) from None
            if isinstance(error, OSError | CancelledError) or self.client.status != "running":
                raise ClusterError(f"lost the Dask scheduler at {self.address}") from None
            raise


@contextlib.contextmanager
def pool_of(workers: int | None, client: object) -> Iterator[Pool]:
    """Yield the pool of so many local processes, of a Dask ``client`` or address, or else of this
    process. A cluster is left as it was found."""
    if workers is None and client is None:
        yield Pool()
        return
    import distributed

    with contextlib.ExitStack() as stack:
        if workers is not None:
            stack.callback(os.environ.update, dict(os.environ))  # Dask changes it
            stack.callback(os.environ.clear)
            cluster = distributed.LocalCluster(
                n_workers=int(workers),
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                worker_dashboard_address="127.0.0.1:0",  # older releases would take every interface
                scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
                memory_limit=0,
                silence_logs=logging.CRITICAL,
                env={"NUMBA_NUM_THREADS": str(max(1, num_threads() // int(workers)))},
            )
            stack.enter_context(cluster)
            client = stack.enter_context(distributed.Client(cluster, set_as_default=False))
        elif isinstance(client, str):
            client = stack.enter_context(_connected(client))
        elif not isinstance(client, distributed.Client):
            raise ArgumentError("client", "a distributed.Client or a scheduler's address", client)
        stack.callback((pool := _DaskPool(client)).release)
        yield pool


@contextlib.contextmanager
def _connected(address: str) -> Iterator["Client"]:
    from distributed import Client

    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        got = Described(f"{address!r} ({error})")
        raise ArgumentError("scheduler", "the address of a running Dask scheduler", got) from None
    try:
        yield client
    finally:
        with contextlib.suppress(OSError, CancelledError):  # the scheduler may be gone
            client.close(timeout=2)


class _Forgiving:
    """Standard error, which drops what it cannot write, so that a closed terminal ends no sweep."""

    def __init__(self) -> None:
        self.stream = sys.stderr

    def __getattr__(self, name: str) -> object:
        return getattr(self.stream, name)

    def write(self, text: str) -> None:
        with contextlib.suppress(OSError, ValueError, AttributeError):
            self.stream.write(text)
            self.stream.flush()

    def flush(self) -> None:
        pass


@contextlib.contextmanager
def progress_bar(*, shown: bool) -> Iterator[Callable[[int], None]]:
    """Yield a function that sets the bar to so many percent."""
    if shown and Console().is_jupyter:
        from IPython.display import ProgressBar  # unlike that of Rich, it needs no widgets

        (page := ProgressBar(100)).display()
        yield lambda done: None if done == page.progress else setattr(page, "progress", done)
        return
    console = Console(file=cast(IO[str], _Forgiving()), force_jupyter=False)
    columns = "Sweeping", BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    with Progress(*columns, console=console, disable=not shown) as bar:
        task = bar.add_task("", total=100)
        yield lambda done: bar.update(task, completed=done)
