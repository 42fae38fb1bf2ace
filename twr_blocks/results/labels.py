"""Labels and values as text. Different values read differently, and none rounder than it is."""

from collections.abc import Iterable
from typing import Any

_USUAL_DIGITS, _ALL_DIGITS = 6, 17
_NOISE = 1e-12  # the relative rounding error that is ignored, as in 0.1 + 0.2


def texts_of(values: Iterable[Any], digits: int = _USUAL_DIGITS) -> dict[Any, str]:
    """Return the text of each value, with as many digits as it takes to tell them all apart."""
    values = list(values)
    for enough in range(digits, _ALL_DIGITS + 1):
        texts = {value: as_text(value, enough) for value in values}
        if len(set(texts.values())) == len(texts):
            break
    return texts


def as_text(value: Any, digits: int = _USUAL_DIGITS) -> str:
    """Return a value as text. A byte that was not UTF-8, as from a shell, shows as an escape."""
    if not isinstance(value, float):
        return str(value).encode(errors="backslashreplace").decode()
    for enough in range(digits, _ALL_DIGITS + 1):
        text = f"{value:.{enough}g}"
        uses_all_digits = f"{value:.{enough - 1}e}".partition("e")[0][-1] != "0"
        if uses_all_digits or not abs(float(text) - value) > _NOISE * abs(value):
            break
    return text


def in_words(values: dict[str, Any]) -> str:
    """Return varied values as text, such as "num_relay_ant = 4, pilot_power = 0.1"."""
    return ", ".join(f"{as_text(name)} = {as_text(value)}" for name, value in values.items())
