"""Results as printed: the table, the notes that say how to read it, and the gains below it."""

import itertools
import math

from ..common.tables import Column, Table, fitted, side_by_side
from ..model.relay import TWO_SLOTS
from . import comparisons
from .columns import UNMIXED, Row, all_rows, estimate_in
from .labels import as_text, in_words
from .metric import METRICS, OUTAGE
from .record import POWER_USED, Case, Record
from .replicas import mixed

_LEVEL_HEADINGS = {"snr_db": "SNR dB", "ebno_db": "Eb/N0 dB", "power_dbm": "power dBm"}


def page(
    record: Record, *, brief: bool = False, wide: bool = False, how_to_widen: str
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
    if record.first.settings["received_db"]:
        tables += _hop_tables(record, rows, keys)
        notes.append(
            "A hop's SNR is at one antenna and without fading, from the weakest user to the "
            "strongest."
        )
    if left_out:
        notes.append(f"{how_to_widen} adds: {', '.join(column[0] for column in left_out)}.")
    return tables, notes


def _measured(record: Record, rows: list[Row]) -> tuple[list[Column], list[Column]]:
    """Return the columns that were asked for, and others that have values, the best first."""
    case, power = record.first, POWER_USED if POWER_USED in record.metrics else "relay_power"
    needed = ["bler", "throughput"] if case.link else []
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
            estimates = [estimate_in(row, metric.column) for row in rows]
            cells = ["-" if math.isnan(one.value) else metric.as_text(one) for one in estimates]
            if metric is case.metric or set(cells) != {"-"}:
                columns.append([as_text(metric.heading), *cells])
        return columns

    checked = [_errors(record, rows)] if case.is_importance_sampled and case.has_modulation else []
    return filled(needed), checked + filled([name for name in optional if name not in needed])


def _errors(record: Record, rows: list[Row]) -> Column:
    """Return the errors that the link has counted, over those computed for the same channels."""
    tallies = [p.tallies[k] for k in range(len(record.first.labels)) for _, p in record.points]
    column = ["errors"]
    for row, tally in zip(rows, tallies, strict=True):
        expected = row["ber" if mixed(tally) else "ber_computed"] * row["bits"]
        column.append(f"{row['bit_errors']} / {expected:.0f}" if tally else "-")
    return column


def _hop_tables(record: Record, rows: list[Row], keys: list[Column]) -> list[Table]:
    """Return the received SNRs of each point; of each precoder too, if they differ by scheme."""
    hops, count = [], len(record.points)
    for hop in record.first.settings["received_db"]:
        hops.append([f"{hop} SNR dB"])
        for row, (case, _) in zip(rows, itertools.cycle(record.points)):
            ends = (case.settings["received_db"] or {}).get(hop, [])
            texts = dict.fromkeys(f"{row['snr_db'] + end:z.1f}" for end in ends)
            hops[-1].append(" to ".join(texts) or "-")
    if all(cells == cells[:count] * len(record.first.labels) for _, *cells in hops):
        keys, hops = ([column[: 1 + count] for column in part] for part in (keys[1:], hops))
    return fitted(keys, hops, [], [])[0]


def _notes(record: Record, rows: list[Row], shown: list[str]) -> list[str]:
    """Return the notes that apply to a table whose measured columns have the ``shown`` headings."""
    case = record.first
    heading, is_sampled = case.metric.heading, case.is_importance_sampled
    has_both = case.metric is OUTAGE and "any outage" in shown
    sampled = "Both outages are" if has_both else f"The {heading} is"
    lacks_rates = any(math.isnan(r["sum_rate"]) and not math.isnan(r["objective"]) for r in rows)
    has_power = any("relay_power" in tally for _, p in record.points for tally in p.tallies)
    notes = {
        "Brackets hold 95% intervals.": True,
        f"{sampled} importance sampled.": is_sampled,
        "The errors are those that the link counted, over those computed for the same channels.": (
            is_sampled and case.metric.sends_bits and "errors" in shown
        ),
        "All else is a mean over ordinary fading.": is_sampled and len(shown) > 1 + has_both,
        f"Where the status is {UNMIXED}, the sampler has no result that can be trusted, and the "
        f"{heading} is that of the ordinary draws. More draws may mend that.": (
            any(row["status"] == UNMIXED for row in rows)
        ),
        "The computed BER is that of Gaussian interference.": (
            "computed BER" in shown and any(row["ber_computed_kind"] == "gaussian" for row in rows)
        ),
        "Time ran out. With a folder for the results, the same sweep goes on from here.": (
            any(point.status == "time" for _, point in record.points)
        ),
        "Sum rate, SINR and power are what the designs promise, with a linear relay.": (
            case.link and "sum rate" in shown and has_power
        ),
        "Sum rate, SINR and power are left out: only a TwoWayRelayLink of our blocks tells them, "
        "or a model that returns its sinr.": len(shown) > 1 and lacks_rates,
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
        parts = [f"{_either([case.slots for case in own])} slots", relay]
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
            parts.append(f"{_either([case.slots for case in own])} slots")
        pairs = zip(own, record.cases, strict=True)
        if first.has_modulation and any(a.modulation != b.modulation for a, b in pairs):
            parts.append(own[0].modulation.name)
        lines += [f"{as_text(label)}: {', '.join(parts)}"] if parts else []
    return "\n".join(lines)


def _either(values: list[object]) -> str:
    return " or ".join(dict.fromkeys(map(str, values)))


def gain_lines(record: Record, rate: str, target: float) -> list[str]:
    """Return a line for the first precoder's gain over each other one, at this rate."""
    if record.varied and len(record.first.points) == 1:  # there are no curves over the SNR
        return []
    (first, *others), name, lines = record.first.labels, METRICS[rate].heading, []
    for case, other in itertools.product(record.cases, others):
        try:
            gain = comparisons.gain(case, first, other, rate, target)
            text = f"{gain:+.2f} dB" + ", as it hangs on a few draws" * math.isinf(gain.high)
        except ValueError:
            text = f"unknown, as the points with errors do not enclose that {name} for both"
        where = f"{comparisons.a_rate(METRICS[rate])} of {target:g}{_with_values(record, case)}"
        lines.append(f"Gain of {first} over {other} at {where}: {text}")
    return lines


def diversity_lines(record: Record) -> list[str]:
    """Return a line for the slope at the end of each curve that has one."""
    lines = []
    for case, label in itertools.product(record.cases, record.first.labels):
        try:
            slope, (low, high) = comparisons.diversity(case, label, case.metric)
        except ValueError:
            continue
        where = f"{_with_values(record, case)}, from {low:g} to {high:g} dB"
        lines.append(f"Diversity order of {label}{where}: {slope:.2f}")
    return lines


def _with_values(record: Record, case: Case) -> str:
    values = {name: record.texts[name][value] for name, value in case.values.items()}
    return f" with {in_words(values)}" if values else ""
