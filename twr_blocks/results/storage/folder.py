"""The folder of a sweep: one writer, and whole files only."""

import contextlib
import itertools
import os
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

from ..metrics import BY_NAME
from ..record import Record
from .files import write_whole
from .formats import CSV_NAME, JSON_NAME, read_json, to_csv, to_json
from .lock import locked

_OUR_FILES = (CSV_NAME, *(f"{metric.column}.png" for metric in BY_NAME.values()))
#: After a save, a sweep works at least this many times as long before the next.
_WORK_PER_SAVE = 20


class Folder:
    """A result folder that this process has locked."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._refused: set[str] = set()  # the files that could not be saved last time
        self._next_save = 0.0

    def stored(self) -> Record | None:
        if (self.path / JSON_NAME).exists():
            return read_json(self.path / JSON_NAME)
        for name in _OUR_FILES:
            if (self.path / name).exists():
                expected = f"a folder without a {name} to overwrite"
                raise ValueError(f"out: expected {expected}, got {self.path}")
        return None

    def keep_copy(self) -> Path:
        """Copy results.json to a name that is free, and return that."""
        names = (self.path / f"results.{number}.json" for number in itertools.count(1))
        copy = next(name for name in names if not name.exists())
        write_whole(copy, (self.path / JSON_NAME).read_bytes())
        return copy

    def save_if_due(self, record: Record) -> None:
        """Save, unless that would take a noticeable share of the sweep's time."""
        if (started := time.monotonic()) >= self._next_save:
            self.save(record)
            self._next_save = started + (1 + _WORK_PER_SAVE) * (time.monotonic() - started)

    def save(self, record: Record) -> None:
        """Save the record. A refused file, such as one open in a spreadsheet, is retried later."""
        for name, text in _contents(record).items():
            try:
                write_whole(self.path / name, text)
                self._refused.discard(name)
            except OSError as error:
                if name not in self._refused:
                    warnings.warn(
                        f"cannot save {self.path / name} ({error.strerror or error}); "
                        "the sweep goes on, and keeps trying",
                        stacklevel=1,
                    )
                self._refused.add(name)


@contextlib.contextmanager
def opened(out: str | os.PathLike[str] | None) -> Iterator[Folder | None]:
    """Yield the locked folder, which is made if need be; or None without ``out``."""
    if out is None:
        yield None
        return
    path = Path(out)
    if path.exists() and not path.is_dir():
        raise ValueError(f"out: expected a folder, got the file {path}")
    path.mkdir(parents=True, exist_ok=True)
    with locked(path):
        yield Folder(path)


def _contents(record: Record) -> dict[str, bytes]:
    return {JSON_NAME: to_json(record).encode(), CSV_NAME: to_csv(record).encode()}


def saved_files(folder: Path, record: Record) -> list[str]:
    """Return the names of the files in the folder that are up to date with the record."""
    names = []
    for name, text in _contents(record).items():
        with contextlib.suppress(OSError):
            names += [name] * ((folder / name).read_bytes() == text)
    return names
