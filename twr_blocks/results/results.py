"""The results of a sweep, as users see them."""

import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..common import checks, doubts
from ..common.arrays import Array
from ..stats.intervals import Estimate
from . import columns, gains
from .display import plots, tables
from .record import Case, Record
from .storage import formats


class Results:
    """The results that :func:`~twr_blocks.compare` returns and :func:`load_results` reads.

    ``results[label][column]`` is an array over the points, for the columns of results.csv. With
    ``vary``, the points are all levels of the first combination of values, then all of the next.
    A value that was not measured is NaN. Printing gives a table, and so does a notebook.

    Attributes
    ----------
    labels
        The precoders' labels.
    snr_db, ebno_db
        The points' levels.
    settings, versions
        The entries of results.json. With ``vary``, the settings are those of the first combination.
    """

    def __init__(self, settings: dict[str, Any], versions: dict[str, str]) -> None:
        self._show(Record([Case.empty({}, settings)], versions))

    def _show(self, record: Record) -> None:
        self._record, self.labels = record, record.first.labels
        self.settings, self.versions = record.first.settings, record.versions
        levels = [case.levels(point) for case, point in record.points]
        self.snr_db, self.ebno_db = np.array([[at["snr_db"], at["ebno_db"]] for at in levels]).T

    def __getitem__(self, label: str) -> dict[str, Array]:
        index = self.labels.index(checks.choice("label", label, self.labels))
        rows = columns.rows_of(self._record, index)
        return checks.Named({name: np.array([row[name] for row in rows]) for name in rows[0]})

    def __iter__(self) -> Iterator[str]:
        return iter(self.labels)

    def __str__(self) -> str:
        return tables.as_table(self._record)

    def _repr_html_(self) -> str:
        return tables.as_html(self._record)

    def rows(self) -> list[dict[str, Any]]:
        """Return the long-form table of results.csv, which ``pandas.DataFrame`` takes: one row for
        each precoder and point, with a column for each varied quantity."""
        return columns.all_rows(self._record)

    def gain(
        self,
        label: str,
        over: str,
        ber: float = 1e-3,
        *,
        bler: float | None = None,
        where: Mapping[str, Any] | None = None,
    ) -> Estimate:
        """Return the dB of SNR that ``label`` saves over another precoder, with its interval.

        It is read at a BER, or at a block error rate if ``bler`` is given. With ``vary``, ``where``
        gives the value of each varied quantity, as in ``{"num_relay_ant": 8}``.

        The interval comes from a jackknife over the draws, so it profits from both precoders
        having met the same ones. It does not cover the error of interpolating between points, and
        a warning says when that may be the larger one.
        """
        if bler is not None and ber != 1e-3:
            doubts.warn("gain got both ber and bler, and is read at the bler")
        rate, target = ("ber", ber) if bler is None else ("bler", bler)
        return gains.gain(gains.one_case(self._record, where), label, over, rate, target)

    def plot(
        self,
        path: str | os.PathLike[str] | None = None,
        quantity: str | None = None,
        ax: Any = None,
        *,
        x: str | None = None,
        panels: str | Sequence[str] | None = None,
    ) -> Any:
        """Draw curves with interval bands, and return the Matplotlib figure.

        Parameters
        ----------
        path
            The file in which to save the figure, as .png, .pdf or .svg.
        quantity
            ``"ber"``, ``"bler"``, ``"ser"`` or ``"sum_rate"``. The default is the sweep's own.
        ax
            Draw on these axes, and so without panels.
        x
            ``"snr_db"``, ``"ebno_db"``, ``"power_dbm"`` or a varied quantity. The default is the
            first that changes.
        panels
            The other quantities that get a panel for each value. The rest are line styles.
            By default, all get panels but the first that has at most four values.
        """
        figure = plots.plot(self._record, quantity, ax, x, panels)
        if path is not None:
            plots.save(figure, path)
        return figure


def results_of(record: Record) -> Results:
    results = Results(record.first.settings, record.versions)
    results._show(record)  # noqa: SLF001
    return results


def record_of(results: Results) -> Record:
    return results._record  # noqa: SLF001


def load_results(folder: str | os.PathLike[str]) -> Results:
    """Load the results that ``twr ber``, ``twr rate`` or :func:`compare` stored in a folder."""
    path = Path(folder) if Path(folder).is_file() else Path(folder) / formats.JSON_NAME
    if not path.is_file():
        expected = f"one with a {formats.JSON_NAME}"
        raise checks.refuse("folder", expected, checks.Described(str(folder)))
    return results_of(formats.read_json(path))
