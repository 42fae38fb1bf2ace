"""Where the units of work run: in this process, or on Dask."""

import contextlib
import logging
import os
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from .. import checks
from ..solvers.threads import num_threads


class Pool(NamedTuple):
    """``submit(function, *args)`` gives an object with ``result()`` and ``cancel()``."""

    submit: Callable[..., Any]
    capacity: Callable[[], int]  #: how many units are worth having under way


class _Later:
    """A call that is made here, when its result is asked for."""

    def __init__(self, function: Callable[..., Any], *args: Any) -> None:
        self.result = lambda: function(*args)

    def cancel(self) -> None:
        """Nothing has started."""


@contextlib.contextmanager
def pool(workers: int | None, client: Any) -> Iterator[Pool]:
    """A local cluster of ``workers`` processes; or that of a ``Client`` or scheduler address."""
    if workers is None and client is None:
        yield Pool(_Later, lambda: 1)
        return
    import distributed

    with contextlib.ExitStack() as stack:
        if workers is not None:
            stack.callback(_restore_environment, dict(os.environ))  # Dask changes it
            cluster = distributed.LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
                memory_limit=0,
                silence_logs=logging.CRITICAL,
                env={"NUMBA_NUM_THREADS": str(max(1, num_threads() // workers))},
            )
            client = stack.enter_context(
                distributed.Client(stack.enter_context(cluster), set_as_default=False)
            )
        elif isinstance(client, str):
            try:
                client = stack.enter_context(
                    distributed.Client(client, timeout=15, set_as_default=False)
                )
            except (OSError, ValueError) as error:
                got = checks.Described(f"{client!r} ({error})")
                raise checks.refuse(
                    "scheduler", "the address of a running Dask scheduler", got
                ) from None
        elif not isinstance(client, distributed.Client):
            raise checks.refuse("client", "a distributed.Client or a scheduler's address", client)
        yield Pool(
            lambda *call: client.submit(*call, pure=False),
            lambda: 2 * max(1, sum(client.nthreads().values())),
        )


def _restore_environment(before: dict[str, str]) -> None:
    for name in os.environ.keys() - before.keys():
        del os.environ[name]
    os.environ.update(before)
