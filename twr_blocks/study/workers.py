"""The pools that run the batches, in this process or on Dask."""

import contextlib
import functools
import logging
import os
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from typing import Any

from ..common import ArgumentError, Described, checks
from ..solvers.kernels.threads import num_threads

_CONNECT_SECONDS = 15
_ANSWER_SECONDS = 60  # the time after which a silent scheduler counts as lost
_POLL_SECONDS = 0.5  # the time between looks at the cluster while a batch is out
_OVERTIME_SECONDS = 120  # a cluster's time past the limit to return what it has begun


class ClusterError(ConnectionError):
    """The failure of a cluster that cannot go on. ``results`` holds the finished work."""

    results: Any = None


class Pool:
    """A pool that runs each job in this process, when its result is asked for."""

    def capacity(self) -> int:
        """Return how many jobs are worth having under way."""
        return 1

    def submit(self, function: Callable[..., Any], *args: Any) -> Any:
        """Return a job to pass to :meth:`result`."""
        return functools.partial(function, *args)

    def result(self, job: Any, deadline: float) -> Any:
        """Return the job's result, or None if waiting breaks the ``time.monotonic`` deadline."""
        return job()

    def cancel(self, job: Any) -> None:
        """Forget a job, done or not."""


class _DaskPool(Pool):
    def __init__(self, client: Any) -> None:
        self.client = client
        self.address = "a closed client" if client.scheduler is None else client.scheduler.address
        self.was_empty = False

    def capacity(self) -> int:
        return 2 * max(1, self._threads())

    def submit(self, function: Callable[..., Any], *args: Any) -> Any:
        try:
            with self._explaining():
                return self.client.submit(function, *args, pure=False)
        except TypeError as error:
            if "serialize" not in str(error):
                raise
            expected = "a link and precoders that can be pickled; build what they hold inside them"
            got = Described(f"one that cannot ({error.__cause__})")
            raise ArgumentError("workers", expected, got) from None

    def result(self, job: Any, deadline: float) -> Any:
        while not self._ends_soon(job):
            is_empty, overtime = not self._threads(), time.monotonic() - deadline
            if is_empty and not self.was_empty:
                warnings.warn(f"waiting for a worker to join {self.address}", stacklevel=1)
            self.was_empty = is_empty
            if is_empty and overtime > 0:
                return None
            if overtime > _OVERTIME_SECONDS:
                warnings.warn(f"gave up waiting for the workers of {self.address}", stacklevel=1)
                return None
        with self._explaining(job):
            return job.result()

    def cancel(self, job: Any) -> None:
        job.release()  # unlike Future.cancel, this needs no answer from the scheduler

    def _ends_soon(self, job: Any) -> bool:
        with contextlib.suppress(TimeoutError, CancelledError):
            job.exception(timeout=_POLL_SECONDS)
        return bool(job.done())

    def _threads(self) -> int:
        with self._explaining():
            return int(sum(self.client.nthreads(callback_timeout=_ANSWER_SECONDS).values()))

    @contextlib.contextmanager
    def _explaining(self, job: Any = None) -> Iterator[None]:
        """Turn the cluster's failures into one line. A job's own errors pass as they are."""
        import distributed

        try:
            yield
        except distributed.KilledWorker:
            raise ClusterError(
                f"one batch has killed its worker on {self.address} several times; "
                "it may need more memory, or a precoder may crash"
            ) from None
        except Exception as error:
            is_own = job is not None and job.status == "error"
            if isinstance(error, ImportError) or "deserializ" in str(error):
                raise ClusterError(
                    f"{self.address} cannot load the work ({error.__cause__ or error}); its "
                    "scheduler and workers need the same twr_blocks, and your own modules"
                ) from None
            is_lost = isinstance(error, OSError | CancelledError) or self.client.status != "running"
            if is_lost and not is_own:
                raise ClusterError(f"lost the Dask scheduler at {self.address}") from None
            raise


class Workers:
    """The place to run: ``count`` local processes, a Dask ``client`` or address, or else here."""

    def __init__(self, *, count: int | None, client: Any) -> None:
        if count is not None and client is not None:
            raise ArgumentError("workers", "none beside a client or scheduler", count)
        self.count = None if count is None else checks.count("workers", count)
        self.client = client

    @contextlib.contextmanager
    def pool(self) -> Iterator[Pool]:
        """Yield a pool. Start or join the cluster, if any, and leave it as it was afterwards."""
        if self.count is None and self.client is None:
            yield Pool()
            return
        import distributed

        with contextlib.ExitStack() as stack:
            client = self.client
            if self.count is not None:
                stack.callback(_restore_environment, dict(os.environ))  # Dask changes it
                cluster = stack.enter_context(_local_cluster(self.count))
                client = stack.enter_context(distributed.Client(cluster, set_as_default=False))
            elif isinstance(client, str):
                client = _connect(client)
                stack.callback(_disconnect, client)
            elif not isinstance(client, distributed.Client):
                expected = "a distributed.Client or a scheduler's address"
                raise ArgumentError("client", expected, client)
            yield _DaskPool(client)


def _local_cluster(workers: int) -> Any:
    """Start a Dask cluster that listens on the loopback interface alone."""
    import distributed

    return distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        worker_dashboard_address="127.0.0.1:0",  # older releases would take every interface
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        memory_limit=0,
        silence_logs=logging.CRITICAL,
        env={"NUMBA_NUM_THREADS": str(max(1, num_threads() // workers))},
    )


def _connect(address: str) -> Any:
    import distributed

    try:
        return distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        got = Described(f"{address!r} ({error})")
        raise ArgumentError("scheduler", "the address of a running Dask scheduler", got) from None


def _disconnect(client: Any) -> None:
    with contextlib.suppress(OSError, CancelledError):  # the scheduler may be gone
        client.close(timeout=2)


def _restore_environment(before: dict[str, str]) -> None:
    for name in os.environ.keys() - before.keys():
        del os.environ[name]
    os.environ.update(before)
