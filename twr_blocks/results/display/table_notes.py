"""The notes below a table of results, which say how to read it."""

import math
from collections.abc import Collection

from ..columns import UNMIXED, Row
from ..metrics import OUTAGE
from ..metrics.base import Metric
from ..record import Record
from ..selection import NOT_STORED
from . import accounting

ON_HOPS = (
    "A hop's SNR is at one antenna and without fading, from the weakest user to the strongest."
)


def notes(record: Record, rows: list[Row], shown: Collection[str]) -> list[str]:
    """Return the notes for a table whose measured columns have the ``shown`` headings."""
    lines = ["Brackets hold 95% intervals."]
    if record.first.is_importance_sampled:
        lines += _on_sampling(record.first.metric, rows, shown)
    if "computed BER" in shown and any(row["ber_computed_kind"] == "gaussian" for row in rows):
        lines.append("The computed BER is that of Gaussian interference.")
    if any(point.status == "time" for _, point in record.points):
        lines.append(
            "Time ran out. With a folder for the results, the same sweep goes on from here."
        )
    if record.first.link and "sum rate" in shown:
        lines.append("Sum rate, SINR and power are what the designs promise, with a linear relay.")
    if len(shown) > 1 and any(_lacks_rate(row) for row in rows):
        lines.append(
            "Sum rate, SINR and power are left out, as the model replaces a block that they assume."
        )
    if any(
        math.isnan(row.get("min_rate_low", math.nan)) and not math.isnan(row["sum_rate"])
        for row in rows
    ):
        lines.append(f"The users' rates and the distributions are empty: {NOT_STORED}.")
    if within := record.first.axes_within_draw:
        lines.append(f"Each draw holds {math.prod(within)} channels.")
    if any(len(case.counted_streams) < case.routing.size for case in record.cases):
        lines.append("Only the streams of users with power count.")
    return lines + accounting.notes(record)


def _on_sampling(metric: Metric, rows: list[Row], shown: Collection[str]) -> list[str]:
    has_both = metric is OUTAGE and "any outage" in shown
    sampled = "Both outages are" if has_both else f"The {metric.heading} is"
    lines = [f"{sampled} importance sampled."]
    if "errors" in shown and metric.sends_bits:
        lines.append(
            "The errors are those that the link counted, over those computed for the same channels."
        )
    if len(shown) > 1 + has_both:
        lines.append("All else is a mean over ordinary fading.")
    if any(row["status"] == UNMIXED for row in rows):
        lines.append(
            f"Where the status is {UNMIXED}, the sampler has no result that can be trusted, and "
            f"the {metric.heading} is that of the ordinary draws. More draws may mend that."
        )
    return lines


def _lacks_rate(row: Row) -> bool:
    return math.isnan(row["sum_rate"]) and not math.isnan(row["objective"])
