"""The results of a sweep, as users see them."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from .. import checks
from ..arrays import Array
from ..intervals import Estimate
from . import columns, formats, gains, plots, tables
from .record import Record


class Results:
    """What :func:`~twr_blocks.compare` returns, and :func:`load_results` reads.

    ``results[label][column]`` is an array over ``snr_db``, for the columns of results.csv.
    A value that was not measured is NaN. Printing gives a table.

    Attributes
    ----------
    labels, snr_db
        Of the precoders and of the points.
    settings, versions
        As stored in results.json.
    """

    def __init__(self, settings: dict[str, Any], versions: dict[str, str]) -> None:
        self._record = Record.empty(settings, versions)
        self.settings, self.versions = settings, versions
        self.labels = self._record.labels
        self.snr_db = np.array(settings["snr_db"], float)

    def __getitem__(self, label: str) -> dict[str, Array]:
        index = self.labels.index(checks.choice("label", label, self.labels))
        rows = [columns.row_of(self._record, point, index) for point in self._record.points]
        return {name: np.array([row[name] for row in rows]) for name in rows[0]}

    def __str__(self) -> str:
        return tables.as_text(self._record)

    def rows(self) -> list[dict[str, Any]]:
        """The rows of results.csv, by precoder and SNR; ``pandas.DataFrame`` takes them."""
        return columns.all_rows(self._record)

    def gain(self, label: str, over: str, ber: float = 1e-3) -> Estimate:
        """The dB of SNR that ``label`` saves over another precoder at a BER, with its interval.

        The interval comes from a jackknife over the draws, so it profits from both precoders
        having met the same ones. It does not cover the error of interpolating between points.
        """
        return gains.gain(self._record, label, over, ber)

    def plot(
        self,
        path: str | os.PathLike[str] | None = None,
        quantity: str | None = None,
        ax: Any = None,
    ) -> Any:
        """Draw ``"ber"``, ``"ser"`` or ``"sum_rate"`` with interval bands, on ``ax`` if given, and
        save it if ``path`` ends in .png, .pdf or .svg. Returns the Matplotlib figure."""
        return plots.plot(self._record, path, quantity, ax)


def results_of(record: Record) -> Results:
    """The public view of a record."""
    results = Results(record.settings, record.versions)
    results._record = record  # noqa: SLF001
    return results


def record_of(results: Results) -> Record:
    """The record behind that view."""
    return results._record  # noqa: SLF001


def load_results(folder: str | os.PathLike[str]) -> Results:
    """The results that ``twr ber``, ``twr rate`` or :func:`compare` stored in a folder."""
    path = Path(folder) if Path(folder).is_file() else Path(folder) / formats.JSON_NAME
    if not path.is_file():
        expected = f"one with a {formats.JSON_NAME}"
        raise checks.refuse("folder", expected, checks.Described(str(folder)))
    return results_of(formats.read_json(path))
