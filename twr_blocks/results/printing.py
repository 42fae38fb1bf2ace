"""Results as printed: the table, the notes that say how to read it, and the gains below it."""

import itertools
import math

from ..common import ArgumentError
from ..common.tables import Column, Table, fitted, side_by_side
from ..model.relay import TWO_SLOTS
from ..stats.intervals import Estimate
from . import comparisons
from .columns import OVER_LIMIT, UNMIXED, Row, all_rows, estimate_in
from .labels import as_text, in_words
from .metric import METRICS, OUTAGE, AnyScale, Metric
from .record import POWER_USED, Case, Record
from .replicas import mixed

_LEVEL_HEADINGS = {"snr_db": "SNR dB", "ebno_db": "Eb/N0 dB", "power_dbm": "power dBm"}
_FORMATS = {"min_sinr_db": ".1f", "ber_computed": ".1e"}


def page(
    record: Record, brief: bool = False, wide: bool = False, to_widen: str = "table(wide=True)"
) -> tuple[list[Table], list[str]]:
    """Return a sweep's tables and their notes. They fit a page, unless they may be ``wide``. A
    ``brief`` one has only the metric that the sweep measures."""
    rows, axis = all_rows(record), record.first.axis
    keys = [["precoder", *(as_text(row["precoder"]) for row in rows)]]
    for name in [*record.varied, axis]:
        heading = _LEVEL_HEADINGS[axis] if name == axis else as_text(name)
        keys.append([heading, *(record.texts[name][row[name]] for row in rows)])
    needed, optional = _measured(record, rows)
    if brief:
        needed, optional = needed[:1], []
    tail = [[name, *(str(row[name]) for row in rows)] for name in ("draws", "status")]
    if wide:
        tables, left_out = [side_by_side(keys + needed + optional + tail)], list[Column]()
    else:
        tables, left_out = fitted(keys, needed, optional, tail)

    shown = [column[0] for column in needed + optional if column not in left_out]
    notes = _notes(record, rows, shown) + scheme_notes(record)
    if left_out:
        notes.append(f"{to_widen} adds: {', '.join(column[0] for column in left_out)}.")
    return tables + _hop_tables(record, rows, keys), notes


def _measured(record: Record, rows: list[Row]) -> tuple[list[Column], list[Column]]:
    """Return the columns that were asked for, and others that have values, the best first."""
    case, power = record.first, POWER_USED if POWER_USED in record.metrics else "relay_power"
    needed = ["bler", "throughput", "sum_rate"] if case.link else []
    needed += ["outage", "outage_any"]
    if any(row["share_infeasible"] > 0 for row in rows):
        needed.append("share_infeasible")
    if any(precoder["name"] == "min-power" for precoder in case.settings["precoders"]):
        needed.append(power)
    needed = list(dict.fromkeys([case.metric.column, *needed, *(case.settings["measures"] or ())]))
    optional = ["share_optimal", "design_seconds", "sum_rate", "min_sinr_db", power]
    if not case.is_importance_sampled:
        optional.append("ber_computed")

    def filled(names: list[str]) -> list[Column]:
        columns = []
        for metric in (record.metrics[name] for name in names if name not in record.varied):
            cells = [_cell(metric, estimate_in(row, metric.column)) for row in rows]
            if metric is case.metric or set(cells) != {"-"}:
                columns.append([as_text(metric.heading), *cells])
        return columns

    checked = [_errors(record, rows)] if case.is_importance_sampled and case.has_modulation else []
    return filled(needed), checked + filled([name for name in optional if name not in needed])


def _cell(metric: Metric, estimate: Estimate) -> str:
    if math.isnan(estimate.value):
        return "-"
    if metric.is_probability and not estimate.value:
        return f"{none_seen(metric)}: <{estimate.high:.2e}"
    if isinstance(metric, AnyScale):
        return str(estimate)
    if metric.column.startswith("share_"):  # a percentage reads as none or all only if it is
        value, ends = format(Estimate(*(100 * share for share in estimate)), ".1f").split(" ", 1)
        if 0 < estimate.value < 0.001 or 0.999 < estimate.value < 1:
            value = "<0.1" if estimate.value < 0.5 else ">99.9"
        return f"{value}% {ends.replace('.0', '')}"
    if metric.entry in ("seconds", "relay_power"):  # in ms and in watts, to significant digits
        factor, digits = (1e3, 2) if metric.entry == "seconds" else (1, 3)
        estimate = Estimate(*(float(f"{factor * x:.6g}") for x in estimate))  # 1, not 1 + 1e-9
        decimals = digits - 1 - math.floor(math.log10(estimate.value or 1))
        return format(estimate, f".{max(decimals, 0)}f" if -4 < decimals < 6 else f".{digits - 1}e")
    return format(estimate, _FORMATS.get(metric.column, ".2e" if metric.is_probability else ".3f"))


def none_seen(metric: Metric) -> str:
    return "no errors" if metric.sends_bits else "no outage"


def _errors(record: Record, rows: list[Row]) -> Column:
    """Return the errors that the link has counted, over those computed for the same channels."""
    tallies = [p.tallies[k] for k in range(len(record.first.labels)) for _, p in record.points]
    column = ["errors"]
    for row, tally in zip(rows, tallies, strict=True):
        expected = row["ber" if mixed(tally) else "ber_computed"] * row["bits"]
        column.append(f"{row['bit_errors']} / {expected:.0f}" if tally else "-")
    return column


def _hop_tables(record: Record, rows: list[Row], keys: list[Column]) -> list[Table]:
    """Return any received SNRs of each point; of each scheme too, since its SNR may be its own."""
    if not record.first.has_schemes:
        rows, keys = rows[: len(record.points)], [key[: 1 + len(record.points)] for key in keys[1:]]
    hops = []
    for hop in dict.fromkeys(hop for c in record.cases for hop in c.settings["received_db"] or ()):
        hops.append([f"{hop} SNR dB"])
        for row, (case, _) in zip(rows, itertools.cycle(record.points)):
            ends = (case.settings["received_db"] or {}).get(hop, [])
            texts = dict.fromkeys(f"{row['snr_db'] + end:z.1f}" for end in ends)
            hops[-1].append(" to ".join(texts) or "-")
    return fitted(keys, hops, [], [])[0] if hops else []


def _notes(record: Record, rows: list[Row], shown: list[str]) -> list[str]:
    """Return the notes that apply to a table whose measured columns have the ``shown`` headings."""
    case, statuses = record.first, {point.status for _, point in record.points}
    sampled = "Both outages are" if case.metric is OUTAGE else "The BER is"
    notes = {
        "Brackets hold 95% intervals.": True,
        f"{sampled} importance sampled; all else is not.": case.is_importance_sampled,
        f"Where the status is {UNMIXED}, the sampler has no result, and the row is that of the "
        "ordinary draws. More draws may mend that.": any(row["status"] == UNMIXED for row in rows),
        f"Where the status is {OVER_LIMIT}, the relay spends more than its limit in the mean.": any(
            row["status"] == OVER_LIMIT for row in rows
        ),
        "The errors are those that the link counted, over those computed for the same channels.": (
            case.is_importance_sampled and "errors" in shown
        ),
        "The computed BER is that of Gaussian interference.": (
            "computed BER" in shown and any(row["ber_computed_kind"] == "gaussian" for row in rows)
        ),
        "Rates count the slots of each system: one, or two with a half-duplex relay.": (
            not case.has_schemes and len({one.slots for one in record.cases}) > 1
        ),
        "Time ran out. With a folder, the same sweep goes on from here.": "time" in statuses,
        "Rates are left out: only a TwoWayRelayLink of our blocks tells them, or a model that "
        "returns its sinr.": any(row["draws"] and math.isnan(row["sum_rate"]) for row in rows),
        "With pilots, rates and outage take each stream's own end-to-end gain as known.": (
            not case.metric.sends_bits and any(one.settings["pilot_power"] for one in record.cases)
        ),
        f"Each draw holds {case.channels_per_draw} channels.": case.channels_per_draw > 1,
        "Only the streams of users with power count.": (
            any(len(one.counted_streams) < one.routing.size for one in record.cases)
        ),
    }
    return [note for note, applies in notes.items() if applies]


def scheme_notes(record: Record) -> list[str]:
    """Return what is held equal between schemes and what is not; nothing without a scheme."""
    if not (first := record.first).has_schemes:
        return []
    labels: dict[str, list[str]] = {}
    for index, about in enumerate(first.settings["precoders"]):
        own = [case.for_precoder(index) for case in record.cases]
        scheme = about.get("scheme", {"relay_slots": 1})
        relay = f"the relay sends in {n}" if (n := scheme["relay_slots"]) else "no relay"
        parts = [_slots(own), relay]
        if first.has_modulation:
            parts.append(_either([case.modulation.name for case in own]))
        if own[0].bits.rate > 0:
            parts.append(f"{_either([f'{c.bits.rate:.3g}' for c in own])} bit per stream and slot")
        account = "; ".join(filter(None, [", ".join(parts), scheme.get("remark")]))
        labels.setdefault(account, []).append(as_text(about["label"]))
    by_ebno = first.axis == "ebno_db"
    held = "each user's energy per bit" if by_ebno else "each node's power while it sends"
    return [
        f"Held equal: the channels, the noise, and {held}.",
        "Rates count every slot. Each user sends in one slot of an exchange, which takes:",
        *(f"{', '.join(names)}: {account}." for account, names in labels.items()),
    ]


def scheme_legend(record: Record) -> str:
    """Return the same in brief, naming only the schemes that differ from two-way relaying."""
    if not (first := record.first).has_schemes:
        return ""
    lines = ["Equal Eb/N0" if first.axis == "ebno_db" else "Equal power per slot"]
    for index, label in enumerate(first.labels):
        own, parts = [case.for_precoder(index) for case in record.cases], []
        if any(case.slots != TWO_SLOTS for case in own):
            parts.append(_slots(own))
        pairs = zip(own, record.cases, strict=True)
        if first.has_modulation and any(a.modulation != b.modulation for a, b in pairs):
            parts.append(own[0].modulation.name)
        lines += [f"{as_text(label)}: {', '.join(parts)}"] if parts else []
    return "\n".join(lines)


def _slots(cases: list[Case]) -> str:
    counts = _either([case.slots for case in cases])
    return "1 slot" if counts == "1" else f"{counts} slots"


def _either(values: list[object]) -> str:
    return " or ".join(dict.fromkeys(map(str, values)))


def gain_lines(record: Record, rate: str, target: float) -> list[str]:
    """Return a line for the first precoder's gain over each other one, at this rate."""
    if record.varied and len(record.first.points) == 1:  # there are no curves over the SNR
        return []
    (first, *others), name, lines = record.first.labels, METRICS[rate].heading, []
    for case, other in itertools.product(record.cases, others):
        try:
            text = f"{comparisons.gain(case, first, other, rate, target):+.2f} dB"
        except ArgumentError as error:
            text = f"unknown, as the points with errors do not enclose that {name} for both"
            text = f"none, for {error.got}" if error.name == "precoder" else text
        where = f"{'an' if rate == 'outage' else 'a'} {name} of {target:g}"
        lines.append(f"Gain of {first} over {other} at {where}{_with_values(case)}: {text}")
    return lines


def diversity_lines(record: Record) -> list[str]:
    """Return a line for the slope at the end of each curve that has one."""
    lines = []
    for case, label in itertools.product(record.cases, record.first.labels):
        if len(ends := list(comparisons.curve_of(case, label, case.metric))[-2:]) == 2:
            slope = comparisons.diversity(case, label, case.metric, ends)
            where = f"{_with_values(case)}, from {ends[0]:g} to {ends[1]:g} dB"
            lines.append(f"Diversity order of {label}{where}: {slope:.2f}")
    return lines


def _with_values(case: Case) -> str:
    return f" with {in_words(case.values)}" if case.values else ""
