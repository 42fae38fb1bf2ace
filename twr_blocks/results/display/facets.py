"""Arranging the points of a sweep for a plot: along the x axis, as line styles, and in panels."""

import math
from typing import Any, NamedTuple

from ...common import checks
from ...common.checks import ArgumentError
from ..record import Case, Point, Record

MOST_STYLES = 4  #: the most line styles that a reader can tell apart
#: Without ``x``, no more panels than this are made if another x axis can avoid it.
_MANY_PANELS, _MOST_PANELS = 36, 400
#: Values of some quantities, as (name, text) pairs.
Key = tuple[tuple[str, Any], ...]


class Place(NamedTuple):
    """A point on a curve."""

    x: Any
    case: Case
    point: Point


class Facets(NamedTuple):
    """All points of a sweep. The precoders, which are the colours, share them."""

    x: str
    fixed: dict[str, Any]  #: the other quantities that have only one value
    styles: list[Key]
    panels: dict[Key, dict[Key, list[Place]]]  #: the curve of each style in each panel


def arrange(
    record: Record, x: str | None, panels: Any, *, one_panel: bool, has_x: bool = True
) -> Facets:
    """Arrange a record's points by ``x`` and ``panels``, the arguments of :meth:`Results.plot`.
    Without ``has_x``, each point is a curve of its own, as a CDF is."""
    axis, values = record.first.axis, dict(record.varied)
    known = record.first.levels(record.first.points[0])
    levels = [name for name, level in known.items() if not math.isnan(level) or name == axis]
    if len(record.levels_db) == len(record.first.points):
        values = {axis: record.levels_db, **values}
    else:  # the varied user_power sets each case's one level, and may go by that name
        levels = [axis]
        values = {name: v for name, v in values.items() if x != axis or name != "user_power"}
    changing = [name for name in values if len(values[name]) > 1]
    if has_x:
        choices = dict.fromkeys([*levels, *record.varied])
        x = checks.choice("x", x or _usual_x(values, changing or [axis]), choices)
    others = [name for name in values if name != (axis if x in levels else x)]

    if panels is None:
        few = [name for name in others if 1 < len(values[name]) <= MOST_STYLES]
        panels = [] if one_panel else [name for name in others if name not in few[:1]]
    else:
        panels = _checked_panels(panels, others, one_panel=one_panel)
    panel_names = [name for name in panels if name in changing]
    style_names = [name for name in others if name in changing and name not in panel_names]

    facets = Facets(
        x or "", {name: values[name][0] for name in others if name not in changing}, [], {}
    )
    if (count := math.prod(len(values[name]) for name in panel_names)) > _MOST_PANELS:
        expected = f"at most {_MOST_PANELS} (put the quantity with the most values on the x axis)"
        raise ArgumentError("panels", expected, count)
    styles: dict[Key, None] = {}
    for case, point in record.points:
        here = case.levels(point) | case.values
        texts = {name: record.texts[name][here[name]] for name in others}
        panel, style = (tuple((n, texts[n]) for n in names) for names in (panel_names, style_names))
        curve = facets.panels.setdefault(panel, {}).setdefault(style, [])
        curve.append(Place(here.get(x or ""), case, point))
        styles[style] = None
    return facets._replace(styles=list(styles))


def _usual_x(values: dict[str, list[Any]], changing: list[str]) -> str:
    """Return the first changing quantity, or the longest if it has too many values for panels."""
    longest = max(changing, key=lambda name: len(values[name]))
    return longest if len(values[longest]) > _MANY_PANELS else changing[0]


def _checked_panels(panels: Any, others: list[str], *, one_panel: bool) -> list[str]:
    names = list(panels) if isinstance(panels, list | tuple) else [panels]
    if names and (one_panel or not others):
        reason = "beside an ax" if one_panel else "where nothing else is varied"
        raise ArgumentError("panels", f"none {reason}", panels)
    return [checks.choice("panels", name, others) for name in names]
