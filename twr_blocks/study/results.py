"""The results of a sweep, and their file format."""

import csv
import io
import json
import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from .. import checks
from ..arrays import Array
from ..intervals import UNCOUNTED, Estimate, counted_rate, jackknife, mean_estimate, rate_estimate
from .exact import is_exact
from .tally import GROUPS, Tally, draws_of, sample_of

FORMAT_VERSION = 1
JSON_NAME, CSV_NAME = "results.json", "results.csv"
_FIRST_COLUMNS = (
    *("precoder", "snr_db", "ber", "ber_low", "ber_high", "bit_errors", "bits", "draws", "status"),
    *("ser", "ser_low", "ser_high", "ber_computed", "ber_computed_kind"),
    *("sum_rate", "sum_rate_low", "sum_rate_high", "min_sinr_db", "relay_power"),
    *("objective", "bound", "share_optimal", "share_infeasible", "design_seconds"),
)
_LAST_COLUMNS = (
    "ber_computed_low",
    "ber_computed_high",
)  # after the users', which keep their place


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
        self.settings, self.versions = settings, versions
        self.labels: list[str] = [precoder["label"] for precoder in settings["precoders"]]
        self.snr_db = np.array(settings["snr_db"], float)
        self._users = 2 * settings["system"]["num_pairs"]
        self._tallies: list[list[Tally]] = [[{} for _ in self.labels] for _ in self.snr_db]
        #: Why each point ended, or "unfinished".
        self._statuses = ["unfinished"] * len(self.snr_db)

    def __getitem__(self, label: str) -> dict[str, Array]:
        index = self.labels.index(checks.choice("label", label, self.labels))
        rows = [self._row(point, index) for point in range(len(self.snr_db))]
        return {name: np.array([row[name] for row in rows]) for name in rows[0]}

    def __str__(self) -> str:
        from .report import as_text

        return as_text(self.settings["metric"], self.rows())

    def rows(self) -> list[dict[str, Any]]:
        """The rows of results.csv, by precoder and SNR; ``pandas.DataFrame`` takes them."""
        return [self._row(p, i) for i in range(len(self.labels)) for p in range(len(self.snr_db))]

    def gain(self, label: str, over: str, ber: float = 1e-3) -> Estimate:
        """The dB of SNR that ``label`` saves over another precoder at a BER, with its interval.

        The interval comes from a jackknife over the draws, so it profits from both precoders
        having met the same ones. It does not cover the error of interpolating between points.
        """
        target = checks.number("ber", ber, below=0.5)
        if self.settings["metric"] != "ber":
            raise checks.refuse("results", "those of a BER sweep", self.settings["metric"])
        needed = [self._crossings(name, target) for name in (label, over)]
        for name, values in zip((label, over), needed, strict=True):
            if np.isnan(values[0]):
                expected = f"a BER that two adjacent points of {name} with errors enclose"
                raise checks.refuse("ber", expected, target)
        gains = needed[1] - needed[0]
        return jackknife(float(gains[0]), gains[1:])

    def plot(
        self,
        path: str | os.PathLike[str] | None = None,
        quantity: str | None = None,
        ax: Any = None,
    ) -> Any:
        """Draw ``"ber"``, ``"ser"`` or ``"sum_rate"`` with interval bands, on ``ax`` if given, and
        save it if ``path`` ends in .png, .pdf or .svg. Returns the Matplotlib figure."""
        from .plots import plot

        return plot(self, path, quantity, ax)

    def _crossings(self, label: str, target: float) -> Array:
        """The SNR of the target on all draws, and then without each group of them."""
        index = self.labels.index(checks.choice("label", label, self.labels))
        points = [p for p in np.argsort(self.snr_db) if self._tallies[p][index]]
        tallies = [self._tallies[p][index] for p in points]
        errors = np.array([tally["group_errors"] for tally in tallies]).reshape(-1, GROUPS)
        draws = np.array([draws_of(tally) for tally in tallies], int)[:, None]
        sizes = (draws - np.arange(GROUPS) + GROUPS - 1) // GROUPS
        groups = np.flatnonzero(sizes.any(0))
        kept = [(errors.sum(1), draws[:, 0])]
        kept += [(errors.sum(1) - errors[:, g], draws[:, 0] - sizes[:, g]) for g in groups]
        curves = (e / np.maximum(n, 1) / self._bits_per_draw() for e, n in kept)
        return np.array([_crossing(self.snr_db[points], curve, target) for curve in curves])

    def _bits_per_draw(self) -> int:
        return int(
            self._users * self.settings["num_symbols"] * self.settings["num_bits_per_symbol"]
        )

    def _row(self, point: int, index: int) -> dict[str, Any]:
        tally, users = self._tallies[point][index], [f"ber_user_{i}" for i in range(self._users)]
        row: dict[str, Any] = dict.fromkeys((*_FIRST_COLUMNS, *users, *_LAST_COLUMNS), np.nan)
        draws = draws_of(tally)
        row |= {"precoder": self.labels[index], "snr_db": float(self.snr_db[point]), "draws": draws}
        row |= {"bit_errors": 0, "bits": 0, "ber_computed_kind": ""}
        row["status"] = self._statuses[point] if draws else "skipped"
        if not draws:
            return row

        def note(name: str, estimate: Estimate) -> None:
            row.update(
                zip((name, f"{name}_low", f"{name}_high"), map(float, estimate), strict=True)
            )

        note("sum_rate", mean_estimate(sample_of(tally, "sum_rate")))
        for name in ("relay_power", "objective", "bound"):
            row[name] = float(tally[name][0] / draws)
        for name in ("optimal", "infeasible"):
            row[f"share_{name}"] = float(tally[name][0] / draws)
        with np.errstate(divide="ignore"):
            row["min_sinr_db"] = float(10 * np.log10(tally["min_sinr"][0] / draws))
        row["design_seconds"] = float(tally["seconds"] / draws)
        if "bit_errors" in tally:
            bits, width = self._bits_per_draw(), self.settings["num_bits_per_symbol"]
            note("ber", counted_rate(sample_of(tally, "bit_errors"), bits))
            symbol_errors = sample_of(tally, "symbol_errors")
            note("ser", counted_rate(symbol_errors, bits // width, guessing=1 - 2.0**-width))
            note("ber_computed", rate_estimate(sample_of(tally, "ber_computed"), UNCOUNTED))
            row |= {"bit_errors": int(tally["bit_errors"][0]), "bits": draws * bits}
            row["ber"] = row["bit_errors"] / row["bits"]
            exact = is_exact(self._users, width, self.settings["pilot_power"] is not None)
            row["ber_computed_kind"] = "exact" if exact else "gaussian"
            row.update(
                zip(users, (tally["user_errors"] * self._users / row["bits"]).tolist(), strict=True)
            )
        return row


def _crossing(snr_db: Array, ber: Array, target: float) -> float:
    """The SNR at which a curve first falls through the target, interpolated in log BER.

    NaN unless two adjacent points with errors enclose it.
    """
    for k in range(len(ber) - 1):
        if ber[k] >= target >= ber[k + 1] > 0 and ber[k] > ber[k + 1]:
            share = np.log(ber[k] / target) / np.log(ber[k] / ber[k + 1])
            return float(snr_db[k] + share * (snr_db[k + 1] - snr_db[k]))
    return np.nan


def to_json(results: Results) -> str:
    """The text of results.json. It holds the sums; every figure follows from them."""

    def numbers(values: Array) -> Any:
        return np.where(np.isfinite(values), values.astype(float), np.array(None)).tolist()

    points = [
        {
            "snr_db": snr,
            "status": status,
            "sums": [{k: numbers(v) for k, v in t.items()} for t in tallies],
        }
        for snr, status, tallies in zip(
            results.settings["snr_db"], results._statuses, results._tallies, strict=True
        )
    ]
    document = {
        "format_version": FORMAT_VERSION,
        "seed": results.settings["seed"],
        "versions": results.versions,
        "settings": results.settings,
        "points": points,
    }
    return json.dumps(document, allow_nan=False) + "\n"


def to_csv(results: Results) -> str:
    """The text of results.csv."""
    rows, text = results.rows(), io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]))
    writer.writeheader()
    for row in rows:
        # A spreadsheet would run a label that looks like a formula, or turn it into a number.
        if re.match(r"\s*[=+\-@']|[\t\r]|[\d\s.,:/%eE-]+$", row["precoder"]):
            row["precoder"] = "'" + row["precoder"]
        writer.writerow({name: "" if value != value else value for name, value in row.items()})
    return text.getvalue()


def load_results(folder: str | os.PathLike[str]) -> Results:
    """The results that ``twr ber``, ``twr rate`` or :func:`compare` stored in a folder."""
    path = Path(folder) if Path(folder).is_file() else Path(folder) / JSON_NAME
    if not path.is_file():
        raise checks.refuse("folder", f"one with a {JSON_NAME}", checks.Described(str(folder)))
    try:
        document = json.loads(path.read_bytes())
        version = document["format_version"]
        if version == FORMAT_VERSION:
            results = Results(document["settings"], document["versions"])
            for point, stored in zip(range(len(results.snr_db)), document["points"], strict=True):
                results._statuses[point] = stored["status"]
                results._tallies[point] = [
                    {name: np.array(value, float) for name, value in sums.items()}
                    for sums in stored["sums"]
                ]
            results.rows()
            return results
    except (ValueError, KeyError, TypeError, IndexError, AttributeError) as error:
        got = checks.Described(f"{path}, which is damaged or not ours ({error!r})")
        raise checks.refuse("folder", "results of twr_blocks", got) from None
    got = checks.Described(f"{version!r} in {path}; a newer twr_blocks may read it")
    raise checks.refuse("format_version", str(FORMAT_VERSION), got)
