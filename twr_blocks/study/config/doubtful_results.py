"""Warnings about a sweep after it has run, from its counts."""

from ...common import doubts
from ...results.columns import UNMIXED, status_of
from ...results.record import Record
from ...results.tally import sample_of


def review_results(record: Record) -> None:
    """Warn of doubtful results that are easy to overlook in the columns."""
    cells = [(case, point, k) for case, point in record.points for k in range(len(case.labels))]
    if unmixed := [cell for cell in cells if status_of(*cell) == UNMIXED]:
        doubts.warn(
            f"importance sampling has no result that can be trusted in {len(unmixed)} of the rows "
            f"(status {UNMIXED}), so they are those of the ordinary draws; allow more draws"
        )
    for case, point, k in cells:
        if "infeasible" in point.tallies[k] and sample_of(point.tallies[k], "infeasible").total:
            doubts.warn(
                f"{case.labels[k]} misses its targets on some draws (share_infeasible), and these "
                "count with the relay's full power; lower the targets, or raise the SNR"
            )
