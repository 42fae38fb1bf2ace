"""Numba's cache of machine code, made safe: one that fails costs time, and never a result."""

import contextlib
import functools
import hashlib
import pickle
import warnings
from collections.abc import Callable
from pathlib import Path

from numba.core.caching import FunctionCache, IndexDataCacheFile, NullCache
from numba.core.serialize import dumps

_SOLVERS = Path(__file__).parent.parent
_warned: set[str] = set()


def cache_for(function: Callable[..., object]) -> FunctionCache | NullCache:
    """Return the cache of a function that is about to be compiled."""
    # Numba checks only the function's own file for changes. A kernel may call those of the solvers
    # and of its own folder, so their digests go into the name of the cache file.
    folder = Path(function.__code__.co_filename).parent
    function.__qualname__ += f"_{_digest(_SOLVERS)}"
    if _SOLVERS.parent in folder.parents and _SOLVERS not in folder.parents:
        function.__qualname__ += f"_{_digest(folder)}"
    try:
        return _DiskCache(function)
    except (RuntimeError, OSError):
        return _NoCache()


@functools.cache
def _digest(folder: Path) -> str:
    sources = b"".join(path.read_bytes() for path in sorted(folder.rglob("*.py")))
    return hashlib.sha256(sources).hexdigest()[:10]


class _NoCache(NullCache):
    def save_overload(self, signature: object, compiled: object) -> None:
        _warn_unsaved("no folder is writable")


class _DiskCache(FunctionCache):
    def __init__(self, function: Callable[..., object]) -> None:
        super().__init__(function)
        self._cache_file: IndexDataCacheFile = _CheckedFiles(self._cache_file)

    def load_overload(self, signature: object, context: object) -> object:
        try:
            return super().load_overload(signature, context)
        except Exception:  # a damaged pickle can raise anything
            _warn_once("load", f"the cache in {self.cache_path} is damaged; compiling again")
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: object, compiled: object) -> None:
        try:
            super().save_overload(signature, compiled)
        except Exception as error:  # saving reads the index too, which may still be damaged
            _warn_unsaved(f"{self.cache_path}: {error}")


class _CheckedFiles:
    """Cache files with a checksum per entry, since damaged machine code would crash the process."""

    def __init__(self, files: IndexDataCacheFile) -> None:
        self.files, self.flush = files, files.flush

    def save(self, key: object, entry: object) -> None:
        data = dumps((key, entry))
        self.files.save(key, (hashlib.sha256(data).digest(), data))

    def load(self, key: object) -> object:
        if (stored := self.files.load(key)) is None:
            return None
        checksum, data = stored
        if hashlib.sha256(data).digest() != checksum:
            raise ValueError("wrong checksum")
        stored_key, entry = pickle.loads(data)
        return entry if stored_key == key else None  # unlike machines can race for one file


def can_save() -> bool:
    """Return whether all that this process has compiled is in the cache."""
    return "save" not in _warned


def _warn_unsaved(reason: str) -> None:
    _warn_once(
        "save",
        f"the compiled solvers cannot be cached ({reason}), so each run compiles them; "
        "NUMBA_CACHE_DIR chooses another folder",
    )


def _warn_once(kind: str, message: str) -> None:
    if kind not in _warned:
        _warned.add(kind)
        warnings.warn(message, stacklevel=1)
