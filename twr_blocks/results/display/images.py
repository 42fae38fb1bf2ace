"""A figure as a file. Every font in it is embedded and scalable, and its labels stay text."""

import contextlib
import io
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...common import checks
from ..storage.files import write_whole
from .styles import Style

FORMATS = ("png", "pdf", "svg", "eps", "pgf")
#: Type 42 is TrueType; Matplotlib's usual Type 3 fails IEEE's check.
_WHILE_SAVING: dict[Any, Any] = {
    **{"pdf.fonttype": 42, "ps.fonttype": 42, "svg.fonttype": "none"},
    **{"pdf.use14corefonts": False, "ps.useafm": False},
}
_DOTS_PER_INCH, _DOTS_PER_INCH_IN_PRINT = 130, 600


def format_of(path: str | os.PathLike[str]) -> str:
    return checks.choice("path's suffix", Path(path).suffix.lower().lstrip("."), FORMATS)


def save(figure: Any, path: str | os.PathLike[str], style: Style) -> None:
    """Save the figure in the format that the path's suffix names."""
    write_whole(Path(path), image(figure, format_of(path), style))


def image(figure: Any, kind: str, style: Style) -> bytes:
    import matplotlib

    file = io.BytesIO()
    with matplotlib.rc_context(style.settings | _WHILE_SAVING):
        if kind == "pgf":
            from .pgf import as_pgf

            return as_pgf(figure).encode()
        dpi = _DOTS_PER_INCH_IN_PRINT if style.is_for_print else _DOTS_PER_INCH
        with _opaque(figure) if kind == "eps" else contextlib.nullcontext():
            figure.savefig(file, format=kind, dpi=dpi)
    return file.getvalue()


@contextlib.contextmanager
def _opaque(figure: Any) -> Iterator[None]:
    """Mix white into all that is translucent for a while, since PostScript has no transparency."""
    from matplotlib.colors import to_rgba_array

    with contextlib.ExitStack() as undo:
        for artist in figure.findobj(lambda artist: artist.get_alpha() not in (None, 1)):
            alpha = artist.get_alpha()
            names = ("facecolor", "edgecolor") if hasattr(artist, "get_facecolor") else ("color",)
            before = {
                name: getattr(artist, f"get_{name}")()
                for name in names
                if hasattr(artist, f"get_{name}")
            }
            undo.callback(artist.set, **before, alpha=alpha)
            artist.set_alpha(None)
            for name, colour in before.items():
                if len(mixed := 1 - alpha * (1 - to_rgba_array(colour)[:, :3])):
                    artist.set(**{name: mixed if np.ndim(colour) > 1 else tuple(mixed[0])})
        yield
