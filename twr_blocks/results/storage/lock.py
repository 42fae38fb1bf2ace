"""One run at a time in a result folder, also on file systems without locks."""

import contextlib
import warnings
from collections.abc import Iterator
from pathlib import Path

import filelock

_SYSTEM_LOCK, _SOFT_LOCK = ".lock", ".lock.soft"


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold the folder, or raise ``ValueError`` if another run does.

    The system's own lock ends with its process, however that ends. Where there is none, as on
    some NFS and Lustre mounts, a file that names its owner stands in. filelock clears such a
    soft lock once its process on this host has died; of other hosts it cannot tell.
    """
    with contextlib.ExitStack() as held:
        lock, refusal = filelock.FileLock(folder / _SYSTEM_LOCK), ""
        try:
            _acquire(lock, held)
        except (OSError, NotImplementedError) as error:
            refusal = repr(error)
        if isinstance(lock, filelock.SoftFileLock):  # its own fallback can let a second run in
            refusal = "the file system has no locks"
        if refusal or (folder / _SOFT_LOCK).exists():
            _acquire(filelock.SoftFileLock(folder / _SOFT_LOCK), held)
        if refusal:
            warnings.warn(
                f"{folder} cannot be locked ({refusal}); the file {_SOFT_LOCK} guards it instead",
                stacklevel=1,
            )
        yield


def _acquire(lock: filelock.BaseFileLock, held: contextlib.ExitStack) -> None:
    try:
        held.enter_context(lock.acquire(timeout=0.2))  # time to clear a dead owner's lock
    except filelock.Timeout:
        path = Path(lock.lock_file)
        raise ValueError(
            f"out: expected a free folder, got {path.parent}, which {_who_holds(lock, path)}"
        ) from None


def _who_holds(lock: filelock.BaseFileLock, path: Path) -> str:
    """Say who holds a lock. filelock writes the process and host into a soft lock, a line each."""
    remedy = f"if that run has ended, delete {path}"
    with contextlib.suppress(OSError, ValueError):
        process, host, *_ = path.read_text().splitlines()
        return f"another run is using: process {int(process)} on {host} locked it; {remedy}"
    is_soft = isinstance(lock, filelock.SoftFileLock)
    return "another run is using" + (f"; {remedy}" if is_soft else "")
