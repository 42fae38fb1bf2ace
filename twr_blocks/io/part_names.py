"""What the names of columns, rows or variables say about the parts of complex numbers."""

import re
from collections.abc import Sequence

_CARTESIAN = (("real", "imag"), ("real", "imaginary"), ("re", "im"), ("r", "i"), ("i", "q"))
_MAGNITUDES = {"abs", "amp", "amplitude", "mag", "magnitude", "gain"}
_PHASES = {"ang", "angle", "arg", "phase", "pha", "ph"}


def which_are_imaginary(names: Sequence[str]) -> list[bool] | None:
    """Return a flag for each name, if half name a real part and the others an imaginary one."""
    for real, imaginary in _CARTESIAN:
        are_real, are_imaginary = ([_has(n, part) for n in names] for part in (real, imaginary))
        is_either = all(r != i for r, i in zip(are_real, are_imaginary, strict=True))
        if names and is_either and 2 * sum(are_real) == len(names):
            return are_imaginary
    return None


def are_polar(names: Sequence[str]) -> bool:
    """Return whether the names include both magnitudes and phases."""
    words = {word for name in names for word in _words(name)}
    return bool(words & _MAGNITUDES and words & _PHASES)


def _has(name: str, part: str) -> bool:
    """Return whether the name has the part as a word, or joined to a symbol as in "Hre", "reH"."""
    return any(re.fullmatch(f"[gh]?{part}|{part}[gh]", word) for word in _words(name))


def _words(name: str) -> list[str]:
    return [word.lower() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", name)]
