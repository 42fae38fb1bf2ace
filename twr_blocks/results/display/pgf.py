"""A figure as PGF commands. Matplotlib's own way runs LaTeX to measure each text; this does not."""

import copy
import io
from typing import Any

from matplotlib.backend_bases import RendererBase
from matplotlib.backends.backend_pgf import RendererPgf

from .latex import escaped

_START = r"""%% Load the package pgf, and \input this file. Its text takes the document's fonts.
\begingroup\makeatletter\providecommand{\mathdefault}[1]{#1}%%
\begin{pgfpicture}%%
\pgfpathrectangle{\pgfpointorigin}{\pgfqpoint{%fin}{%fin}}%%
\pgfusepath{use as bounding box}%%
"""
_END = "\\end{pgfpicture}\\makeatother\\endgroup%\n"


class _Renderer(RendererPgf):
    get_text_width_height_descent = RendererBase.get_text_width_height_descent

    def draw_text(  # type: ignore[override]
        self, gc: Any, x: float, y: float, s: str, prop: Any, angle: float, **options: Any
    ) -> None:
        prop = prop.copy()
        prop.set_family("sans-serif" if prop.get_family()[0] == "sans-serif" else "serif")
        text = s if options.get("ismath") else escaped(s)
        # The document's font has other widths, so LaTeX must align the text. It cannot do so for
        # the vertical alignment of a y axis's ticks.
        if (label := options.get("mtext")) and label.get_verticalalignment() == "center_baseline":
            options["mtext"] = label = copy.copy(label)
            label.set_verticalalignment("center")
        super().draw_text(gc, x, y, text, prop, angle, **options)


def as_pgf(figure: Any) -> str:
    text = io.StringIO()
    figure.draw(_Renderer(figure, text))
    return _START % tuple(figure.get_size_inches()) + text.getvalue() + _END
