"""The lines that the command prints below its table: gains and diversity orders."""

import itertools
import math

from ..gains import a_rate, gain
from ..labels import in_words
from ..record import Case, Record
from ..summaries import diversity_in


def gain_lines(record: Record, rate: str, target: float) -> list[str]:
    """Return a line for the first precoder's gain over each other one, at this rate."""
    if record.varied and len(record.first.points) == 1:  # there are no curves over the SNR
        return []
    (first, *others), name = record.first.labels, a_rate(rate).partition(" ")[2]
    lines = []
    for case, other in itertools.product(record.cases, others):
        try:
            estimate = gain(case, first, other, rate, target)
            text = f"{estimate:+.2f} dB"
            if math.isinf(estimate.high):
                text += ", as it hangs on a few draws"
        except ValueError:
            text = f"unknown, as the points with errors do not enclose that {name} for both"
        where = _with_values(record, case)
        lines.append(f"Gain of {first} over {other} at {a_rate(rate)} of {target:g}{where}: {text}")
    return lines


def diversity_lines(record: Record) -> list[str]:
    """Return a line for the slope at the end of each curve that has one."""
    lines = []
    for case, label in itertools.product(record.cases, record.first.labels):
        try:
            slope, (low, high) = diversity_in(case, label, case.metric)
        except ValueError:
            continue
        where = f"{_with_values(record, case)}, from {low:g} to {high:g} dB"
        lines.append(f"Diversity order of {label}{where}: {slope:.2f}")
    return lines


def _with_values(record: Record, case: Case) -> str:
    values = {key: record.texts[key][value] for key, value in case.values.items()}
    return f" with {in_words(values)}" if values else ""
