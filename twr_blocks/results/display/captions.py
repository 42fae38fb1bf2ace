"""The words on a plot."""

from typing import Any

from ..labels import as_text
from ..record import Record
from .facets import Key

QUANTITIES = {
    "ber": "Bit error rate",
    "ser": "Symbol error rate",
    "bler": "Block error rate",
    "sum_rate": "Sum rate (bit per channel use)",
}
#: Of the quantities that can be varied: the name on an axis, and the one beside a value.
_NAMES = {
    "snr_db": ("SNR (dB)", "SNR = {} dB"),
    "ebno_db": ("Eb/N0 (dB)", "Eb/N0 = {} dB"),
    "num_pairs": ("Pairs, K", "K = {}"),
    "num_relay_ant": ("Relay antennas, M", "M = {}"),
    "num_user_ant": ("Antennas per user, N", "N = {}"),
    "num_bits_per_symbol": ("Bits per symbol", "{} bits per symbol"),
    "user_power": ("User power", "user power {}"),
    "relay_power": ("Relay power limit", "relay power {}"),
    "pilot_power": ("Pilot power", "pilot power {}"),
    "downlink_correlation": ("Correlation of the downlink", "downlink correlation {}"),
    "csi_correlation": ("Correlation of the known channel", "CSI correlation {}"),
}


def x_label(name: str) -> str:
    return _NAMES[name][0] if name in _NAMES else as_text(name)


def y_label(record: Record, quantity: str) -> str:
    if quantity == "sum_rate" and set(record.first.settings["weights"]) != {1}:
        return "Weighted sum rate (bit per channel use)"
    return QUANTITIES[quantity]


def of_values(values: Key) -> str:
    """As in "M = 4, SNR = 10 dB"."""
    return ", ".join(_of_value(name, value) for name, value in values)


def _of_value(name: str, value: Any) -> str:
    if name in _NAMES:
        return _NAMES[name][1].format(as_text(value))
    return f"{as_text(name)} = {as_text(value)}"


def title(record: Record, fixed: dict[str, Any]) -> str:
    """What all curves have in common."""
    settings, varied = record.first.settings, record.varied
    system, width = settings["system"], settings["num_bits_per_symbol"]
    sizes = ["num_pairs", "num_relay_ant"] + ["num_user_ant"] * (system["num_user_ant"] > 1)
    parts = [_of_value(name, system[name]) for name in sizes if name not in varied]
    if system["distributed"] and "distributed" not in varied:
        parts.append("distributed relays")
    is_built_in = settings["metric"] == "ber" and not record.first.link
    if is_built_in and "num_bits_per_symbol" not in varied:
        parts.append("QPSK" if width == 2 else f"{2**width}-QAM")
    parts += [_of_value(name, value) for name, value in fixed.items()]
    return "; ".join(filter(None, [", ".join(parts), "bands are 95% intervals"]))
