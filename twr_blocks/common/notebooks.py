"""Tables for notebooks."""

from html import escape


def html_table(headers: list[str], rows: list[list[str]], note: str) -> str:
    """Return an HTML table with a note. No cell is read as markup, or broken over lines."""

    def line(tag: str, cells: list[str]) -> str:
        style = 'style="text-align: left; white-space: nowrap"'
        return "<tr>" + "".join(f"<{tag} {style}>{escape(c)}</{tag}>" for c in cells) + "</tr>"

    body = "".join(line("td", row) for row in rows)
    head = f"<thead>{line('th', headers)}</thead>"
    table = f'<table class="dataframe">{head}<tbody>{body}</tbody></table>'
    return f'<div style="overflow-x: auto">{table}</div><p>{escape(note)}</p>'
