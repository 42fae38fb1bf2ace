"""The folder of a sweep: one writer, whole files only, and no mixing of settings."""

import contextlib
import functools
import os
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .files import write_whole
from .formats import CSV_NAME, JSON_NAME, read_json, to_csv, to_json
from .lock import locked
from .record import Record

_OUR_FILES = (CSV_NAME, "ber.png", "sum_rate.png")


@contextlib.contextmanager
def opened(
    out: str | os.PathLike[str] | None, fresh: Record
) -> Iterator[tuple[Record, Callable[[], None]]]:
    """Yields the record to go on from, and a function that saves it."""
    if out is None:
        yield fresh, lambda: None
        return
    folder = Path(out)
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"out: expected a folder, got the file {folder}")
    folder.mkdir(parents=True, exist_ok=True)
    with locked(folder):
        record = _resume(folder, fresh)
        yield record, functools.partial(_save, folder, record, set())


def _save(folder: Path, record: Record, refused: set[str]) -> None:
    """A file that is refused, as one that a spreadsheet holds open, is tried again next time."""
    for name, text in _contents(record).items():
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


def _contents(record: Record) -> dict[str, bytes]:
    return {JSON_NAME: to_json(record).encode(), CSV_NAME: to_csv(record).encode()}


def saved_files(folder: Path, record: Record) -> list[str]:
    """The names of the files in the folder that are up to date with the record."""
    names = []
    for name, text in _contents(record).items():
        with contextlib.suppress(OSError):
            names += [name] * ((folder / name).read_bytes() == text)
    return names


def _resume(folder: Path, fresh: Record) -> Record:
    if not (folder / JSON_NAME).exists():
        for name in _OUR_FILES:
            if (folder / name).exists():
                raise ValueError(
                    f"out: expected a folder without a {name} to overwrite, got {folder}"
                )
        return fresh
    stored = read_json(folder / JSON_NAME)
    difference = _difference(stored.settings, fresh.settings, "")
    if stored.has_work_left:  # other code might count differently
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
        return None if _agree(stored, asked) else f"{name}: the function gives other results now"
    if isinstance(stored, dict) and isinstance(asked, dict):
        inner = (
            _difference(value, asked.get(key), f"{name}.{key}".lstrip("."))
            for key, value in stored.items()
        )
        return next(filter(None, inner), None)
    if name == "precoders" and len(stored) == len(asked):
        inner = (
            _difference(old, new, f"precoders[{old['label']}]")
            for old, new in zip(stored, asked, strict=True)
        )
        return next(filter(None, inner), None)
    if name == "precoders":
        return _difference([p["label"] for p in stored], [p["label"] for p in asked], "labels")
    return None if stored == asked else f"{name}: {str(stored)[:80]} there, {str(asked)[:80]} here"


def _agree(stored: Any, asked: Any) -> bool:
    """Whether two fingerprints differ by no more than single precision on another machine."""
    return np.shape(stored) == np.shape(asked) and np.allclose(stored, asked, rtol=1e-4, atol=1e-12)
