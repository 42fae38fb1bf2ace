"""The folder of a sweep: one writer, whole files only, and no mixing of settings."""

import contextlib
import errno
import functools
import os
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .lock import locked
from .results import CSV_NAME, JSON_NAME, Results, load_results, to_csv, to_json

_OUR_FILES = (CSV_NAME, "ber.png", "sum_rate.png")


@contextlib.contextmanager
def opened(
    out: str | os.PathLike[str] | None, fresh: Results
) -> Iterator[tuple[Results, Callable[[], None]]]:
    """Yields the results to go on from, and a function that saves them."""
    if out is None:
        yield fresh, lambda: None
        return
    folder = Path(out)
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"out: expected a folder, got the file {folder}")
    folder.mkdir(parents=True, exist_ok=True)
    with locked(folder):
        results = _resume(folder, fresh)
        yield results, functools.partial(_save, folder, results, set())


def _save(folder: Path, results: Results, refused: set[str]) -> None:
    """A file that is refused, as one that a spreadsheet holds open, is tried again next time."""
    for name, text in _contents(results).items():
        try:
            write_whole(folder / name, text)
            refused.discard(name)
        except OSError as error:
            if name not in refused:
                warnings.warn(
                    f"cannot save {folder / name} ({error.strerror or error}); "
                    "the sweep goes on, and tries again after each batch",
                    stacklevel=1,
                )
            refused.add(name)


def _contents(results: Results) -> dict[str, bytes]:
    return {JSON_NAME: to_json(results).encode(), CSV_NAME: to_csv(results).encode()}


def saved_files(folder: Path, results: Results) -> list[str]:
    """The names of the files in the folder that are up to date with the results."""
    names = []
    for name, text in _contents(results).items():
        with contextlib.suppress(OSError):
            names += [name] * ((folder / name).read_bytes() == text)
    return names


def write_whole(path: Path, data: bytes) -> None:
    """Replace a file in one step, so that a crash leaves the old one or the new one."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("wb") as file:
            file.write(data)
            file.flush()
            _flush_to_disk(file.fileno())
        partial.replace(path)
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def _flush_to_disk(descriptor: int) -> None:
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS):  # not on this mount
            raise


def _resume(folder: Path, fresh: Results) -> Results:
    if not (folder / JSON_NAME).exists():
        for name in _OUR_FILES:
            if (folder / name).exists():
                raise ValueError(
                    f"out: expected a folder without a {name} to overwrite, got {folder}"
                )
        return fresh
    stored = load_results(folder)
    difference = _difference(stored.settings, fresh.settings, "")
    if {"unfinished", "time"} & set(stored._statuses):  # other code might count differently
        then, now = stored.versions["twr_blocks"], fresh.versions["twr_blocks"]
        difference = difference or _difference(then, now, "version of twr_blocks")
    if difference:
        raise ValueError(
            f"out: {folder} holds a run with other settings ({difference}); "
            "repeat them, or choose another folder"
        )
    return stored


def _difference(stored: Any, asked: Any, name: str) -> str | None:
    """The first difference between two settings, in words. One that only a later release knows
    does not count."""
    if name.endswith("fingerprint"):
        same = np.shape(stored) == np.shape(asked) and np.allclose(stored, asked, 1e-4, 1e-12)
        return None if same else f"{name}: the function gives other results now"
    if isinstance(stored, dict) and isinstance(asked, dict):
        pairs = [
            (value, asked.get(key), f"{name}.{key}".lstrip(".")) for key, value in stored.items()
        ]
    elif name == "precoders" and len(stored) == len(asked):
        pairs = [
            (old, new, f"precoders[{old['label']}]") for old, new in zip(stored, asked, strict=True)
        ]
    elif name == "precoders":
        return _difference([p["label"] for p in stored], [p["label"] for p in asked], "labels")
    else:
        return (
            None if stored == asked else f"{name}: {str(stored)[:80]} there, {str(asked)[:80]} here"
        )
    return next(filter(None, (_difference(*pair) for pair in pairs)), None)
