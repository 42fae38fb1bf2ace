"""The looks of a figure: one for the screen, and one for a column of an IEEE paper."""

import math
from dataclasses import dataclass, field
from typing import Any

MARKERS = "osD^Px*h"
DASHES = ("-", "--", ":", "-.", (0, (8, 2)), (0, (3, 1, 1, 1, 1, 1)), (0, (1, 3)), (0, (6, 5)))
_COLUMN_INCHES, _POINTS = 3.5, 8
#: Dark colours, which print as distinct lines in grey too.
_PRINT_COLOURS = ("000000", "B2182B", "2166AC", "1B7837", "762A83", "8C510A", "01665E", "555555")


@dataclass(frozen=True)
class Style:
    is_for_print: bool = False  #: if true, it has no title, and nothing depends on colour alone
    settings: dict[Any, Any] = field(
        default_factory=dict
    )  #: Matplotlib's, while it is drawn and saved
    legend_size: Any = "small"

    def grid(self, panels: int, columns: int) -> tuple[int, int, tuple[float, float]]:
        """Return the rows, the columns and the figure's size. In print, panels lie in a stack."""
        if self.is_for_print:
            return panels, 1, (_COLUMN_INCHES, 2.4 if panels == 1 else 0.3 + 1.8 * panels)
        rows = math.ceil(panels / columns)
        return rows, columns, (6.4, 4.6) if panels == 1 else (1.6 + 3.6 * columns, 0.4 + 3.4 * rows)

    def look(self, precoder: int) -> dict[str, Any]:
        """Return what all curves of the precoder with this number share."""
        look: dict[str, Any] = {"marker": MARKERS[precoder % len(MARKERS)], "markersize": 4.5}
        if self.is_for_print:
            look["color"] = f"#{_PRINT_COLOURS[precoder % len(_PRINT_COLOURS)]}"
            look |= {"markersize": 4} | (
                {} if precoder // len(MARKERS) else {"markerfacecolor": "white"}
            )
        return look

    def dashes(self, precoder: int, style: int, styles: int) -> Any:
        """Return a curve's line style. In print, it marks the precoder if nothing else needs it."""
        return DASHES[precoder % len(DASHES) if self.is_for_print and styles == 1 else style]


SCREEN = Style()
_SIZES = ("font.size", "axes.labelsize", "axes.titlesize", "xtick.labelsize", "ytick.labelsize")
_IEEE = Style(
    is_for_print=True,
    settings={
        **dict.fromkeys(_SIZES, _POINTS),
        **{"font.family": "STIXGeneral", "mathtext.fontset": "stix", "text.usetex": False},
        **{"lines.linewidth": 1.0, "lines.markeredgewidth": 0.8, "axes.linewidth": 0.6},
        **{"xtick.direction": "in", "ytick.direction": "in", "grid.linewidth": 0.4},
        **{"legend.handlelength": 3.0, "legend.columnspacing": 1.2, "legend.labelspacing": 0.3},
        **{"legend.frameon": False, "legend.borderpad": 0.0},
        "savefig.bbox": None,  # a tight box would change the width
    },
    legend_size=_POINTS,
)
STYLES = {"ieee": _IEEE}
