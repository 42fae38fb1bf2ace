"""Arrays in square brackets, as NumPy prints them, or as Python, JSON and MATLAB spell them."""

import re

import numpy as np

from ..variable import Variable
from .numerals import Numbers, as_variable, tidy

_COMMENT = re.compile(r"^[ \t]*+(?:#|%|//).*", re.MULTILINE)
#: The text up to the first bracket, as in "H = np.array([".
_OPENING = re.compile(r"\s*+(?:\w++\s*+=\s*+)?(?:[\w.]++\()?(?=\[\s*+[\[(\d.+\-\u2212])")
_CLOSING = re.compile(r"[\s,;]*+(?:dtype=[\w.]++)?\)?[\s;]*+")
_MOST_AXES = 32


def recognises(text: str) -> bool:
    """Return whether the text is an array in square brackets."""
    return "[" in text and bool(_OPENING.match(_COMMENT.sub("", text)))


def read(text: str) -> Variable:
    """Return an array with an axis per level of brackets, and one more for arrays side by side."""
    text = tidy(_COMMENT.sub("", text))
    if "..." in text:
        raise ValueError("NumPy has left out values at '...'; save the array with numpy.save")
    start, end = text.index("["), text.rfind("]") + 1
    if not _CLOSING.fullmatch(text, end):
        raise ValueError("the brackets do not close at the end")
    body = text[start:end]
    if body.count("[") == 1 and ";" in body:  # MATLAB's [1 2; 3 4]
        body = re.sub(r";\s*+(?!\])", lambda match: f"]{match[0]}[", body)

    numbers, line = Numbers(), text.count("\n", 0, start) + 1
    open_lists = [0]  # the members so far of each list that has not closed
    lengths: dict[int, int] = {}  # by depth
    depth_of_numbers = None
    for match in re.finditer(r"[\[\]]|[^\[\]\n]++|\n", body):
        token, depth = match[0], len(open_lists) - 1
        if token == "[":
            open_lists[-1] += 1
            open_lists.append(0)
        elif token == "]":
            length = open_lists.pop()
            if not depth or not length or lengths.setdefault(depth, length) != length:
                raise ValueError(f"line {line}: this list is not as long as those before it")
        elif token == "\n":
            line += 1
        elif cells := token.replace(",", " ").replace(";", " ").split():
            depth_of_numbers = depth_of_numbers or depth
            if not 0 < depth == depth_of_numbers:
                raise ValueError(f"line {line}: {cells[0][:40]!r} stands outside a row")
            numbers.add(cells, line)
            open_lists[-1] += len(cells)
    if len(open_lists) > 1 or len(lengths) > _MOST_AXES:
        raise ValueError("the brackets do not close")
    shape = [lengths[depth] for depth in sorted(lengths)]
    shape = shape if open_lists[0] == 1 else [open_lists[0], *shape]
    return as_variable(numbers.values().reshape(shape), np.reshape(numbers.spellings, shape))
