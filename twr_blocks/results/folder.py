"""The folder of a sweep: one writer, whole files only, and one format, to which the older migrate.

docs/reference/ describes results.json and results.csv.
"""

import contextlib
import csv
import io
import itertools
import json
import os
import re
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import filelock
import numpy as np

from ..common import ArgumentError, Array, Described, checks
from ..system import PER_DRAW
from .columns import all_rows
from .labels import as_text
from .metric import BY_NAME
from .record import Case, Record, from_storable, storable
from .tally import BATCH_TIMES, CELLS, LEAST

FORMAT = 8
JSON_NAME, CSV_NAME = "results.json", "results.csv"
_WORK_PER_SAVE = 20  # after a save, a sweep works at least this many times as long before the next
#: A spreadsheet would run such a label as a formula, or turn it into a number or a date.
_NOT_TEXT = re.compile(r"\s*[=+\-@']|[\t\r]|[\d\s.,:/%eE-]+$")


class Folder:
    """A result folder that this process has locked."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._refused: set[str] = set()  # the files that could not be saved last time
        self._next_save = 0.0

    def stored(self) -> Record | None:
        if (self.path / JSON_NAME).exists():
            return read_json(self.path / JSON_NAME)
        for name in (CSV_NAME, *(f"{metric.column}.png" for metric in BY_NAME.values())):
            if (self.path / name).exists():
                raise ArgumentError("out", f"one with no {name} to overwrite", Described(self.path))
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
        for name, write in ((JSON_NAME, to_json), (CSV_NAME, to_csv)):
            try:
                write_whole(self.path / name, write(record))
                self._refused.discard(name)
            except OSError as error:
                if name not in self._refused:
                    failure = f"cannot save {self.path / name} ({error.strerror or error})"
                    warnings.warn(f"{failure}; the sweep goes on, and keeps trying", stacklevel=1)
                self._refused.add(name)


@contextlib.contextmanager
def opened(out: str | os.PathLike[str] | None) -> Iterator[Folder | None]:
    """Yield the locked folder, which is made if need be; or None without ``out``."""
    if out is None:
        yield None
        return
    if (path := Path(out)).exists() and not path.is_dir():
        raise ArgumentError("out", "a folder", Described(f"the file {path}"))
    path.mkdir(parents=True, exist_ok=True)
    try:
        lock = _locked(filelock.FileLock(path / ".lock"))
    except OSError:  # filelock itself falls back on ENOSYS, but not on the errors of NFS and Lustre
        lock = _locked(filelock.SoftFileLock(path / ".lock.soft"))
    with lock:
        yield Folder(path)


def _locked(lock: filelock.BaseFileLock) -> filelock.AcquireReturnProxy:
    try:
        return lock.acquire(timeout=0.2)  # the time to clear the lock of a dead process
    except filelock.Timeout:
        got = f"one that another run is using; if that run has ended, delete {lock.lock_file}"
        raise ArgumentError("out", "a free folder", Described(got)) from None


def format_of(path: str | os.PathLike[str], formats: tuple[str, ...]) -> str:
    return checks.choice("path's suffix", Path(path).suffix.lower().lstrip("."), formats)


def write_whole(path: Path, data: bytes) -> None:
    """Replace a file in one step, so that a crash leaves the old one or the new one."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file)
        partial.replace(path)
    except OSError as error:
        with contextlib.suppress(OSError):
            partial.unlink()
        raise OSError(error.errno, error.strerror, str(path)) from None


def to_csv(record: Record) -> bytes:
    """Return results.csv. A value that was not measured is an empty cell."""
    rows, text = all_rows(record), io.StringIO()
    lines = [list(rows[0]), *([row[name] for name in rows[0]] for row in rows)]
    csv.writer(text).writerows(map(_cell, line) for line in lines)
    return text.getvalue().encode()


def _cell(value: object) -> object:
    if isinstance(value, str):
        return "'" * bool(_NOT_TEXT.match(value)) + as_text(value)
    return "" if isinstance(value, float) and np.isnan(value) else value


def to_json(record: Record) -> bytes:
    """Return results.json, which holds the sums."""
    first, cases, points = record.first.settings, [], []
    for index, case in enumerate(record.cases):
        values = {name: storable(value) for name, value in case.values.items()}
        own = {name: value for name, value in case.settings.items() if value != first[name]}
        cases.append({"values": values, "settings": own})
        for point in case.points:
            sums = [{name: _plain(name, v) for name, v in t.items()} for t in point.tallies]
            level = {case.axis: point.level_db}
            points.append({"case": index, **level, "status": point.status, "sums": sums})
    document = {"format_version": FORMAT, "seed": first["seed"], "versions": record.versions}
    document |= {"settings": first, "cases": cases, "points": points}
    return (json.dumps(document, allow_nan=False) + "\n").encode()


def _plain(name: str, values: Array) -> object:
    """Return the values as lists, with None for NaN and infinity, which JSON lacks."""
    if name.startswith(CELLS):
        return values.astype(int).tolist()
    return np.where(np.isfinite(values), values.astype(float), np.array(None)).tolist()


def read_json(path: Path) -> Record:
    """Read a record, and refuse a file that is damaged, foreign or of a later format."""
    try:
        document = json.loads(path.read_bytes())
        if (version := document["format_version"]) in range(1, FORMAT + 1):
            record = _record_in(document) if version == FORMAT else _migrated(document)
            all_rows(record)  # so that anything missing shows here
            return record
    except (ValueError, LookupError, TypeError, AttributeError, ZeroDivisionError) as error:
        got = Described(f"{path}, which is damaged or not ours ({error!r})")
        raise ArgumentError("folder", "results of twr_blocks", got) from None
    got = Described(f"{version!r} in {path}; a newer twr_blocks may read it")
    raise ArgumentError("format_version", f"at most {FORMAT}", got)


def _record_in(document: dict[str, Any]) -> Record:
    cases = []
    for case in document["cases"]:
        values = {name: from_storable(value) for name, value in case["values"].items()}
        cases.append(Case.empty(values, document["settings"] | case["settings"]))
    record = Record(cases, document["versions"])
    for (_, point), stored in zip(record.points, document["points"], strict=True):
        point.status = stored["status"]
        point.tallies = [{n: np.array(v, float) for n, v in t.items()} for t in stored["sums"]]
    return record


def _migrated(document: dict[str, Any]) -> Record:
    """Return the record of an earlier format, with the settings that it has left out, and the sums
    that follow from those that it has."""
    omitted = {
        **dict.fromkeys(["channel_model", "measures", "modulation", "noise_dbm", "received_db"]),
        **dict.fromkeys(["channels_direct", "receivers", "target_rate", "threshold_db"]),
        **{"sampling": "plain", "estimate": "ls", "patterns_per_draw": 0},
    }
    ideal: dict[str, object] = {"direct_path": False, "power_limit": PER_DRAW}
    ideal |= {"slots": 2, "loop_gain": 0, "max_gain": None, "surface": None, "phase_bits": None}
    ideal |= {"routing": None, "num_streams": 1, "residual_si": 0, "relay_evm": 0, "user_evm": 0}
    for stored in document.setdefault("cases", [{"values": {}, "settings": {}}]):
        settings = omitted | document["settings"] | stored["settings"]
        stored["settings"] = settings | {"system": ideal | settings["system"]}
    record = _record_in(document)
    for case, point in record.points:
        for tally in filter(None, point.tallies):
            tally.setdefault(BATCH_TIMES, np.array([1.0, 0.0]))
            for metric in record.metrics.values():
                if metric.least < 0 and metric.entry in tally:  # a bound stands for the least draw
                    cells = metric.histogram(tally)
                    least = min(0.0, tally[metric.entry][0]) if cells is None else cells.lower[0]
                    tally.setdefault(LEAST + metric.entry, np.array(least))
            if "user_errors" in tally:  # these give each user's BER, though without an interval
                errors = tally["user_errors"][case.counted_streams]
                for user in set(receivers := case.bits.receivers):
                    total = errors[np.equal(receivers, user)].sum()
                    tally.setdefault(f"ber_user_{user}", np.array([total, np.nan, np.nan]))
    return record
