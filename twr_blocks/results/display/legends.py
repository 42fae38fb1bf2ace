"""The legend: each precoder once, each line style once, and whatever else is on the axes."""

import weakref
from typing import Any

from . import captions
from .facets import Key
from .styles import DASHES, Style

#: The labels of the arrows that stand for a rate of zero.
UPPER_LIMITS = ("no errors: upper limit", "no outage: upper limit")
#: Each legend entry's label as it was given. Matplotlib would hide "_x", and typeset "$x$".
LABELS: weakref.WeakKeyDictionary[Any, str] = weakref.WeakKeyDictionary()


def draw_legend(all_axes: list[Any], styles: list[Key], style: Style, title: str) -> None:
    """Draw the legend: our curves, also from earlier calls, and then all else on the axes."""
    first = all_axes[0]
    named = {other.get_label() for other in first.lines}
    for values, dashes in zip(styles, DASHES, strict=False):
        if values and (text := captions.of_values(values).replace("$", r"\$")) not in named:
            first.plot([], [], color="grey", linestyle=dashes, label=text)
    ours = [line for line in first.lines if line in LABELS]
    others = [handle for handle in first.get_legend_handles_labels()[0] if handle not in LABELS]
    arrows = [line for ax in all_axes for line in ax.lines if line.get_label() in UPPER_LIMITS]
    others = [handle for handle in others if handle not in arrows] + arrows[:1]

    def draw(owner: Any, **options: Any) -> Any:
        texts = [""] * len(ours) + [handle.get_label() for handle in others]
        legend = owner.legend(ours + others, texts, fontsize=style.legend_size, **options)
        if title:
            legend.set_title(title, {"size": style.legend_size})
            legend.get_title().set(parse_math=False, usetex=False)
        for text, line in zip(legend.get_texts(), ours, strict=False):
            text.set(text=LABELS[line], parse_math=False, usetex=False)
        return legend

    if style.is_for_print:
        _draw_above(first.figure, draw)
    elif len(all_axes) == 1:
        draw(first)
    else:
        draw(first.figure, loc="outside right center")


def _draw_above(figure: Any, draw: Any) -> None:
    """Put the legend above the axes, where it hides no curve, in as many columns as fit."""
    for columns in (3, 2, 1):
        legend = draw(figure, loc="outside upper center", ncols=columns)
        size = legend.get_window_extent()
        if size.width < 0.97 * figure.bbox.width or columns == 1:
            break
        legend.remove()
    figure.set_figheight(figure.get_figheight() + size.height / figure.dpi)
