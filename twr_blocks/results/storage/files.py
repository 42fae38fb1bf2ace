"""Writing a file so that no reader, and no crash, ever meets half of it."""

import contextlib
import errno
import os
from pathlib import Path


def write_whole(path: Path, data: bytes) -> None:
    """Replace a file in one step, so that a crash leaves the old one or the new one."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("wb") as file:
            file.write(data)
            file.flush()
            _flush_to_disk(file.fileno())
        partial.replace(path)
    except OSError as error:
        error.filename = str(path)  # not the partial file, which the user has never named
        raise
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def _flush_to_disk(descriptor: int) -> None:
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS):  # a mount may lack it
            raise
