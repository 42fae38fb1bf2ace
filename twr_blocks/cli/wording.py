"""The library's errors and warnings in the words of the command: flags for Python's names."""

import os
import re
from collections.abc import Mapping, Sequence

from .flags import PYTHON_NAMES

#: The flags whose values are the names of quantities, as in ``--vary relay-ant=2,4``.
_TAKE_NAMES = ("--vary", "--x", "--panels", "--where")
_WITHOUT_DASHES = {name: flag for flag, name in PYTHON_NAMES.items()}
_PHRASES = {
    'metric="rate" or "outage"': "twr rate or twr outage",
    "the metric is ber or outage": "the command is twr ber or twr outage",
    "the metric is ber": "the command is twr ber",
    "a Geometry, or a law with direct_gain": "--users, --radius or --direct-gain",
    "a dict with one value": "one value",
    "a dict with values of": "NAME=VALUE from",
    "a client or scheduler": "--scheduler",
    "; give them as ": "; give them with --",
}
_HEAD = re.compile(r"^[\w' ]+(?=: expected|: .* holds a run)")
#: A precoder's refusal of the system, for which the flag to change is --precoder.
_UNSUITED = re.compile(r"^system(?=: [\w-]+ needs )")
_OF_CASE = re.compile(r" \(where vary has (.*)\)$")
#: A name with an underscore, which no English word has, unless it is a column or part of a path.
_NAME = r"(?<![\w./:=\\])(?<!\w-)(?<!column )[a-z]+(?:_[a-z]+)+(?![\w/\\=]|\.\w)"
_BESIDE = r"(?<=none beside )[a-z]+(?=, got)"


def in_flags(message: str, flags: Mapping[str, str], typed: Sequence[str]) -> str:
    """Return a message with the ``flags`` in place of the arguments that they stand for. The words
    that the user has ``typed`` stay as they are."""
    own_words = set(re.findall(r"\w+", re.sub(r"(^| )--[\w-]+", " ", " ".join(typed))))

    def as_flag(match: re.Match[str]) -> str:
        return match[0] if match[0] in own_words else flags.get(match[0], match[0])

    def as_quantity(match: re.Match[str]) -> str:
        name = match[0]
        return name if name in own_words else _WITHOUT_DASHES.get(name, name.replace("_", "-"))

    message, *case = _OF_CASE.split(message)[:2]
    if _UNSUITED.match(message):
        head, flag = "system", "--precoder"
    else:
        head = match[0] if (match := _HEAD.match(message)) else ""
        flag = flags.get(head, head)
    body = message.removeprefix(head)
    for phrase, words in _PHRASES.items():
        body = body.replace(phrase, words)

    if flag in _TAKE_NAMES:
        body = re.sub(_NAME, as_quantity, body)
    elif not _lists_other_names(flag, body, typed):
        body = re.sub(f"{_NAME}|{_BESIDE}", as_flag, body)
    where = (f" (with --vary {re.sub(_NAME, as_quantity, values)})" for values in case)
    return flag + body + "".join(where)


def _lists_other_names(flag: str, body: str, typed: Sequence[str]) -> bool:
    """Return whether a message's names are those of columns, options or a file's variables."""
    names_a_file = any(word in body and os.path.isfile(word) for word in typed)
    return flag in ("--quantity", "option", "--out") or names_a_file
