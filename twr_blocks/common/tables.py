"""Tables with notes, as text for a terminal and as HTML for a notebook."""

import textwrap
from html import escape
from typing import NamedTuple

from rich.cells import cell_len, set_cell_size

WIDTH = 100  #: the most characters in a printed line
Column = list[str]  #: a heading, and then the cell of each row


class Table(NamedTuple):
    """Cells of text under their headers."""

    headers: list[str]
    rows: list[list[str]]
    caption: str = ""


def as_text(tables: list[Table], notes: list[str]) -> str:
    """Return the tables, with an empty line between them, and then each note on its own lines."""
    blocks = [f"{_wrapped(t.caption)}\n{plain_table(t.headers, t.rows)}".lstrip() for t in tables]
    return "\n".join(["\n\n".join(blocks), *map(_wrapped, notes)])


def _wrapped(text: str) -> str:
    return textwrap.fill(
        text, WIDTH, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
    )


def plain_table(headers: list[str], rows: list[list[str]]) -> str:
    """Return aligned text with an ASCII rule for any terminal. No cell is cut or read as markup."""
    widths = [_width([list(column)]) for column in zip(headers, *rows, strict=True)]
    head, *body = ("  ".join(map(set_cell_size, row, widths)) for row in [headers, *rows])
    return "\n".join(line.rstrip() for line in [head, "-" * cell_len(head), *body])


def as_html(tables: list[Table], notes: list[str]) -> str:
    """Return the same as HTML. No cell is read as markup, or broken over lines."""
    return "".join(map(_html_table, tables)) + f"<p>{'<br>'.join(map(escape, notes))}</p>"


def _html_table(table: Table) -> str:
    def line(tag: str, cells: list[str]) -> str:
        style = 'style="text-align: left; white-space: nowrap"'
        return "<tr>" + "".join(f"<{tag} {style}>{escape(c)}</{tag}>" for c in cells) + "</tr>"

    caption = f"<p>{escape(table.caption)}</p>" if table.caption else ""
    head = f"<thead>{line('th', table.headers)}</thead>"
    body = f"<tbody>{''.join(line('td', row) for row in table.rows)}</tbody>"
    whole = f'<table class="dataframe">{head}{body}</table>'
    return f'{caption}<div style="overflow-x: auto">{whole}</div>'


def side_by_side(columns: list[Column]) -> Table:
    headers, *rows = map(list, zip(*columns, strict=True))
    return Table(headers, rows)


def fitted(
    keys: list[Column], needed: list[Column], optional: list[Column], tail: list[Column]
) -> tuple[list[Table], list[Column]]:
    """Return tables that fit the page, and the ``optional`` columns that are left out.

    Each table starts with the ``keys``, and the first ends with the ``tail``. The ``needed`` ones
    go into further tables if need be. Keys that leave them no room become captions.
    """
    (first, *others), shown = needed, list(keys)
    widest = max([[first, *tail], *([column] for column in others)], key=_width)
    while shown and _width(shown + widest) > WIDTH:
        shown.remove(max(shown, key=lambda key: _width([key])))
    parts = [([*shown, first], tail)]
    for column in others:
        if _width([*parts[-1][0], column, *parts[-1][1]]) > WIDTH:
            parts.append((list(shown), []))
        parts[-1][0].append(column)

    tables, left_out = [], list(optional)
    for columns, end in parts:
        while left_out and _width([*columns, left_out[0], *end]) <= WIDTH:
            columns.append(left_out.pop(0))
        whole, sections = side_by_side(columns + end), dict[str, list[list[str]]]()
        for index, row in enumerate(whole.rows, 1):
            caption = ", ".join(f"{key[0]} = {key[index]}" for key in keys if key not in shown)
            sections.setdefault(caption, []).append(row)
        tables += [Table(whole.headers, rows, caption) for caption, rows in sections.items()]
    return tables, left_out


def _width(columns: list[Column]) -> int:
    return sum(max(map(cell_len, column)) + 2 for column in columns) - 2
