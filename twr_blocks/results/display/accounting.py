"""What is held equal between schemes and what is not, in words for a table and for a plot."""

from typing import Any

from ...model.reception import TWO_SLOTS
from ..labels import as_text
from ..record import Case, Record


def notes(record: Record) -> list[str]:
    """Return the lines below a table; none without a scheme."""
    if not record.first.has_schemes:
        return []
    held = (
        "each user's energy per bit" if _holds_ebno(record) else "each node's power while it sends"
    )
    lines = [
        f"Held equal: the channels, the noise, and {held}.",
        "Rates count every slot. Each user sends in one slot of an exchange, which takes:",
    ]
    labels_by_account: dict[str, list[str]] = {}
    for index, label in enumerate(record.first.labels):
        labels_by_account.setdefault(_account(record, index), []).append(as_text(label))
    return lines + [f"{', '.join(labels)}: {text}." for text, labels in labels_by_account.items()]


def for_legend(record: Record) -> str:
    """Return the same in brief, naming only the schemes that differ from two-way relaying."""
    if not record.first.has_schemes:
        return ""
    lines = ["Equal Eb/N0" if _holds_ebno(record) else "Equal power per slot"]
    for index, label in enumerate(record.first.labels):
        own = [case.of_precoder(index) for case in record.cases]
        parts = [_slots(own)] * any(case.slots != TWO_SLOTS for case in own)
        pairs = zip(own, record.cases, strict=True)
        if _tells_modulation(record) and any(a.modulation != b.modulation for a, b in pairs):
            parts.append(own[0].modulation.name)
        lines += [f"{as_text(label)}: {', '.join(parts)}"] * bool(parts)
    return "\n".join(lines)


def _account(record: Record, index: int) -> str:
    own = [case.of_precoder(index) for case in record.cases]
    scheme = record.first.settings["precoders"][index].get("scheme", {"relay_slots": 1})
    relay = f"the relay sends in {scheme['relay_slots']}" if scheme["relay_slots"] else "no relay"
    parts = [_slots(own), relay]
    if _tells_modulation(record):
        parts.append(_either(case.modulation.name for case in own))
    if record.first.metric.sends_bits and (own[0].bits.per_channel_use > 0):
        rates = (f"{case.bits.per_channel_use / case.slots:.3g}" for case in own)
        parts.append(f"{_either(rates)} bit per stream and slot")
    return "; ".join(filter(None, [", ".join(parts), scheme.get("remark")]))


def _holds_ebno(record: Record) -> bool:
    return record.first.axis == "ebno_db"


def _tells_modulation(record: Record) -> bool:
    return record.first.metric.sends_bits and not record.first.link


def _slots(cases: list[Case]) -> str:
    return f"{_either(case.slots for case in cases)} slots"


def _either(values: Any) -> str:
    return " or ".join(dict.fromkeys(map(str, values)))
