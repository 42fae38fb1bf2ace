"""The contents of results.json and results.csv. docs/reference/ describes both."""

import csv
import io
import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from ...common import checks
from ...common.arrays import Array
from ...common.checks import ArgumentError
from ..columns import all_rows
from ..labels import as_text
from ..record import Case, Record, from_storable, storable
from ..tally import OF_CELLS

FORMAT = 7  #: the format that is written; every earlier one is read
JSON_NAME, CSV_NAME = "results.json", "results.csv"
#: A spreadsheet would run such a label as a formula, or turn it into a number or a date.
_NOT_TEXT = re.compile(r"\s*[=+\-@']|[\t\r]|[\d\s.,:/%eE-]+$")


def to_json(record: Record) -> str:
    """Return the text of results.json, which holds the sums; every figure follows from them."""
    first = record.first.settings
    cases = [
        {
            "values": {name: storable(value) for name, value in case.values.items()},
            "settings": {k: v for k, v in case.settings.items() if v != first[k]},
        }
        for case in record.cases
    ]
    points = [
        {
            "case": index,
            case.axis: point.level_db,
            "status": point.status,
            "sums": [{name: _plain(name, sums) for name, sums in t.items()} for t in point.tallies],
        }
        for index, case in enumerate(record.cases)
        for point in case.points
    ]
    document = {
        "format_version": FORMAT,
        "seed": first["seed"],
        "versions": record.versions,
        "settings": first,
        "cases": cases,
        "points": points,
    }
    return json.dumps(document, allow_nan=False) + "\n"


def _plain(name: str, values: Array) -> Any:
    """Return the values as lists, with None for NaN and infinity, which JSON lacks."""
    if name.startswith(OF_CELLS):
        return values.astype(int).tolist()
    return np.where(np.isfinite(values), values.astype(float), np.array(None)).tolist()


def read_json(path: Path) -> Record:
    """Read a record; raise ``ValueError`` if the file is damaged, foreign or of a later format."""
    try:
        document = json.loads(path.read_bytes())
        version = document["format_version"]
        if version == 1:  # format 1 has no varied quantities
            return _record_in(document | {"cases": [{"values": {}, "settings": {}}]})
        if version in range(2, FORMAT + 1):
            return _record_in(document)
    except (ValueError, LookupError, TypeError, AttributeError, ZeroDivisionError) as error:
        got = checks.Described(f"{path}, which is damaged or not ours ({error!r})")
        raise ArgumentError("folder", "results of twr_blocks", got) from None
    got = checks.Described(f"{version!r} in {path}; a newer twr_blocks may read it")
    raise ArgumentError("format_version", f"at most {FORMAT}", got)


def _record_in(document: dict[str, Any]) -> Record:
    cases = [
        Case.empty(
            {name: from_storable(value) for name, value in case["values"].items()},
            document["settings"] | case["settings"],
        )
        for case in document["cases"]
    ]
    record = Record(cases, document["versions"])
    for (_, point), stored in zip(record.points, document["points"], strict=True):
        point.status = stored["status"]
        point.tallies = [
            {name: np.array(sums, float) for name, sums in tally.items()}
            for tally in stored["sums"]
        ]
    all_rows(record)  # so that anything missing shows here
    return record


def to_csv(record: Record) -> str:
    """Return the text of results.csv. A value that was not measured is an empty cell."""
    rows, text = all_rows(record), io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]))
    writer.writerow({name: _cell(name) for name in rows[0]})
    writer.writerows({name: _cell(value) for name, value in row.items()} for row in rows)
    return text.getvalue()


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return "'" * bool(_NOT_TEXT.match(value)) + as_text(value)
    return "" if isinstance(value, float) and np.isnan(value) else value
