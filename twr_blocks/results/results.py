"""The results of a sweep, as users see them."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..common import ArgumentError, Array, Described, checks
from ..common.tables import as_html, as_text
from ..stats.intervals import Estimate
from . import columns, comparisons, exports, plots, printing
from .curves import CDFs, Layout, Means
from .folder import JSON_NAME, read_json
from .metric import OUTAGE, Time
from .record import Record, Where

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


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

    def __init__(self, record: Record) -> None:
        self.record, self.labels = record, record.first.labels
        self.settings, self.versions = record.first.settings, record.versions
        levels = [case.levels(point) for case, point in record.points]
        self.snr_db, self.ebno_db = np.array([[at["snr_db"], at["ebno_db"]] for at in levels]).T

    def __getitem__(self, label: str) -> dict[str, Array]:
        rows = columns.rows_of(self.record, self.record.first.index_of(label))
        return checks.Named({name: np.array([row[name] for row in rows]) for name in rows[0]})

    def __iter__(self) -> Iterator[str]:
        return iter(self.labels)

    def __repr__(self) -> str:
        return self.table()

    def _repr_html_(self) -> str:
        return as_html(*printing.page(self.record))

    def table(self, *, wide: bool = False) -> str:
        """Return the text that printing gives, which fits 100 columns. A ``wide`` table adds the
        columns that have no room there."""
        return as_text(*printing.page(self.record, wide=checks.flag("wide", wide)))

    def rows(self) -> list[columns.Row]:
        """Return the long-form table of results.csv, which ``pandas.DataFrame`` takes: one row for
        each precoder and point, with a column for each varied quantity."""
        return columns.all_rows(self.record)

    def gain(
        self,
        label: str,
        over: str,
        ber: float | None = None,
        *,
        bler: float | None = None,
        outage: float | None = None,
        where: Where = None,
    ) -> Estimate:
        """Return the dB of SNR that ``label`` saves over another precoder, with its interval.

        It is read at one of ``ber``, ``bler`` and ``outage``; by default at a BER of 1e-3. In a
        sweep of the outage, the third argument is an outage too. With ``vary``, ``where`` gives the
        value of each varied quantity, as in ``{"num_relay_ant": 8}``.

        The interval holds the errors of sampling and of interpolating between points. It profits
        from both precoders having met the same draws.
        """
        given = {"ber": ber, "bler": bler, "outage": outage}
        targets = [(rate, target) for rate, target in given.items() if target is not None]
        (rate, target), *others = targets or [("ber", 1e-3)]
        if others:
            raise ArgumentError(others[0][0], f"none beside {rate}", others[0][1])
        if rate == "ber" and self.record.first.metric is OUTAGE:
            rate = "outage"
        return comparisons.gain(self.record.one_case(where), label, over, rate, target)

    def diversity(
        self,
        label: str,
        quantity: str | None = None,
        *,
        between: Sequence[float] | None = None,
        where: Where = None,
    ) -> Estimate:
        """Return the slope of an error rate or an outage in decades per 10 dB, with its interval.

        Far down a curve, that is its diversity order. It is read ``between`` two levels of the
        sweep: by default the highest two at which the ``quantity`` is above zero. That is the
        sweep's own by default, and ``where`` is as for :meth:`gain`.
        """
        metric = self.record.metric_named(quantity, lambda metric: metric.is_probability)
        return comparisons.diversity(self.record.one_case(where), label, metric, between)

    def quantile(self, label: str, quantity: str, q: float, *, where: Where = None) -> Estimate:
        """Return the value that the share ``q`` of the draws lies below, with its interval.

        ``quantity`` is ``"sum_rate"``, ``"min_rate"``, ``"min_sinr_db"``, ``"relay_power"``,
        ``"objective"``, ``"bound"`` or a measure of your own. If there are several points,
        ``where`` picks one, as in ``{"snr_db": 10, "num_pairs": 2}``.
        """
        metric = self.record.metric_named(quantity, lambda metric: metric.per_octave)
        q = checks.number("q", q, below=1)
        case = self.record.one_case(where, with_one_point=True)
        if (histogram := metric.histogram(case.points[0].tallies[case.index_of(label)])) is None:
            raise case.not_measured(metric)
        found = np.array(histogram.quantile(q, metric.least))
        return Estimate(*metric.shown(found, case.bits).tolist())

    def difference(
        self, a: str, b: str, quantity: str | None = None, *, where: Where = None
    ) -> Estimate:
        """Return the mean of precoder ``a``'s quantity less ``b``'s, with its interval.

        Both have met the same draws, so the interval is often far narrower than their own two.
        ``quantity`` is any column with an interval but the time; by default the sweep's own.
        ``where`` picks the point, as for :meth:`quantile`.
        """
        metric = self.record.metric_named(quantity, lambda metric: not isinstance(metric, Time))
        case = self.record.one_case(where, with_one_point=True)
        return comparisons.difference(case, case.points[0], a, b, metric)

    def plot(
        self,
        path: str | os.PathLike[str] | None = None,
        quantity: str | None = None,
        ax: Axes | None = None,
        *,
        x: str | None = None,
        panels: str | Sequence[str] | None = None,
        kind: str = "mean",
        where: Where = None,
        style: str | None = None,
        bands: bool = True,
    ) -> Figure:
        """Draw curves with interval bands, and return the Matplotlib figure.

        Parameters
        ----------
        path
            The file in which to save the figure, as .png, .pdf, .svg, .eps or .pgf.
        quantity
            Any numeric column. The default is the sweep's own; for a CDF, the sum rate.
        ax
            Draw on these axes, and so without panels.
        x
            ``"snr_db"``, ``"ebno_db"``, ``"power_dbm"`` or a varied quantity. The default is the
            first that changes.
        panels
            The other quantities that get a panel for each value. The rest are line styles.
            By default, all get panels but the first that has at most four values.
        kind
            ``"cdf"`` draws each point's distribution of a quantity that :meth:`quantile` takes.
        where
            Draw only the points that have these values, as in ``{"snr_db": 10}``.
        style
            ``"ieee"`` is 3.5 inches wide, has text of 8 points, and is legible in black and white.
        bands
            If false, leave out the intervals.
        """
        has_x = checks.choice("kind", kind, ("mean", "cdf")) == "mean"
        layout = Layout(self.record.only(where), x, panels, one_panel=ax is not None, has_x=has_x)
        curves = Means(layout, quantity) if has_x else CDFs(layout, quantity)
        return plots.plot(curves, path, ax, style, checks.flag("bands", bands))

    def save(
        self,
        path: str | os.PathLike[str],
        quantity: str | None = None,
        *,
        x: str | None = None,
        where: Where = None,
    ) -> None:
        """Write the results for another program, in the format that the suffix names.

        A .mat or .csv file holds every column. A .dat file for pgfplots and a .tex table hold one
        ``quantity`` over ``x``, with a column for each curve; the arguments are those of
        :meth:`plot`. To resume or load a sweep, give it a folder with ``out=``.
        """
        exports.save(self.record.only(where), path, quantity, x)


def load_results(folder: str | os.PathLike[str]) -> Results:
    """Load the results that the command or :func:`compare` stored in a folder."""
    path = Path(folder) if Path(folder).is_file() else Path(folder) / JSON_NAME
    if not path.is_file():
        raise ArgumentError("folder", f"one with a {JSON_NAME}", Described(folder))
    return Results(read_json(path))
