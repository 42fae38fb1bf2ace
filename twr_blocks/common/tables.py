"""Tables with notes, as text for a terminal and as HTML for a notebook."""

import io
import textwrap
from collections.abc import Iterable
from html import escape
from typing import NamedTuple

WIDTH = 100  #: the most characters in a printed line
_RULE = "    \n    \n -- \n    \n    \n    \n    \n    \n"  # in the notation of rich.box


class Table(NamedTuple):
    """Cells of text under their headers."""

    headers: list[str]
    rows: list[list[str]]
    caption: str = ""


def as_text(tables: list[Table], notes: list[str]) -> str:
    """Return the tables, with an empty line between them, and then each note on its own lines."""
    blocks = [
        "\n".join(filter(None, [wrapped(table.caption), plain_table(table.headers, table.rows)]))
        for table in tables
    ]
    return "\n".join(["\n\n".join(blocks), *map(wrapped, notes)])


def wrapped(text: str) -> str:
    """Break a long line at spaces, and indent its rest."""
    return textwrap.fill(
        text, WIDTH, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
    )


def plain_table(headers: list[str], rows: list[list[str]]) -> str:
    """Return aligned text with an ASCII rule for any terminal. No cell is cut or read as markup."""
    from rich import box, console, table, text  # only here, since a design alone needs none of it

    rule = box.Box(_RULE, ascii=True)
    grid = table.Table(box=rule, show_edge=False, pad_edge=False, collapse_padding=True)
    for header in headers:
        grid.add_column(text.Text(header))
    for row in rows:
        grid.add_row(*map(text.Text, row))
    printed = io.StringIO()
    console.Console(file=printed, width=10**6, force_jupyter=False, color_system=None).print(grid)
    return "\n".join(line.rstrip() for line in printed.getvalue().splitlines())


def width_of(columns: Iterable[list[str]]) -> int:
    """Return the width of the :func:`plain_table` that has these columns, headers included."""
    from rich.cells import cell_len

    widths = [max(map(cell_len, column)) for column in columns]
    return sum(widths) + 2 * (len(widths) - 1)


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
