"""How the columns of a table are fitted into the width of a page."""

from typing import NamedTuple

from ...common.tables import WIDTH, Table, width_of


class Column(NamedTuple):
    """A heading, and the text of its cell in each row."""

    heading: str
    cells: list[str]


class Contents(NamedTuple):
    """The columns of a table, by their role."""

    keys: list[Column]  #: what tells the rows apart
    needed: list[Column]  #: what was asked for; those that do not fit go into a further table
    optional: list[Column]  #: shown while there is room, the most useful first
    tail: list[Column]  #: the last columns of the first table


def in_one_table(contents: Contents) -> Table:
    """Return all columns side by side, however wide that is."""
    return _table(contents.keys + contents.needed + contents.optional + contents.tail)


def fitted(contents: Contents) -> tuple[list[Table], list[Column]]:
    """Return tables that fit the page, and the optional columns that are left out."""
    keys = _keys_that_fit(contents)
    first, *others = contents.needed
    parts = [[first]]

    def whole(part: list[Column]) -> list[Column]:
        return keys + part + (contents.tail if part is parts[0] else [])

    for column in others:
        if not _fits([*whole(parts[-1]), column]):
            parts.append([])
        parts[-1].append(column)

    left_out = list(contents.optional)
    for part in parts:
        while left_out and _fits([*whole(part), left_out[0]]):
            part.append(left_out.pop(0))

    in_captions = [key for key in contents.keys if key not in keys]
    return [table for part in parts for table in _sections(whole(part), in_captions)], left_out


def _keys_that_fit(contents: Contents) -> list[Column]:
    """Return the keys that leave room for each needed column. The widest give way first."""
    keys = list(contents.keys)
    first, *others = contents.needed
    beside_keys = [[first, *contents.tail], *([column] for column in others)]
    while keys and not all(_fits(keys + columns) for columns in beside_keys):
        keys.remove(max(keys, key=lambda key: _width([key])))
    return keys


def _sections(columns: list[Column], in_captions: list[Column]) -> list[Table]:
    """Return one table for each combination of the keys that have no column."""
    whole = _table(columns)
    rows_by_caption: dict[str, list[list[str]]] = {}
    for index, row in enumerate(whole.rows):
        caption = ", ".join(f"{key.heading} = {key.cells[index]}" for key in in_captions)
        rows_by_caption.setdefault(caption, []).append(row)
    return [Table(whole.headers, rows, caption) for caption, rows in rows_by_caption.items()]


def _table(columns: list[Column]) -> Table:
    rows = zip(*(column.cells for column in columns), strict=True)
    return Table([column.heading for column in columns], [list(row) for row in rows])


def _fits(columns: list[Column]) -> bool:
    return _width(columns) <= WIDTH


def _width(columns: list[Column]) -> int:
    return width_of([column.heading, *column.cells] for column in columns)
