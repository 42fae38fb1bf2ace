"""The progress bar."""

import contextlib
import sys
from collections.abc import Callable, Iterator
from typing import IO, Any, cast

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn


class _Forgiving:
    """A stream that drops what it cannot write, so that a closed terminal ends no sweep."""

    def __init__(self, stream: Any) -> None:
        self.stream = stream
        self.encoding = getattr(stream, "encoding", None) or "ascii"

    def _try(self, method: str, *args: Any) -> Any:
        with contextlib.suppress(OSError, ValueError, AttributeError):
            return getattr(self.stream, method)(*args)

    def write(self, text: str) -> None:
        self._try("write", text)

    def flush(self) -> None:
        self._try("flush")

    def isatty(self) -> bool:
        return bool(self._try("isatty"))


@contextlib.contextmanager
def progress_bar(*, shown: bool) -> Iterator[Callable[[int, int], None]]:
    """Yield a function that updates the bar from the work done and the most that there may be."""
    columns = "Sweeping", BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    console = Console(stderr=True, force_jupyter=False)
    if shown and Console().is_jupyter:
        yield _notebook_bar()
        return
    console.file = cast(IO[str], _Forgiving(sys.stderr))
    with Progress(*columns, console=console, disable=not shown) as bar:
        task = bar.add_task("", total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def _notebook_bar() -> Callable[[int, int], None]:
    """Show IPython's progress bar, which needs no widgets, and return its update function."""
    from IPython.display import ProgressBar

    bar = ProgressBar(100)
    bar.display()

    def show(done: int, total: int) -> None:
        if (percent := 100 * done // max(total, 1)) != bar.progress:
            bar.progress = percent

    return show
