"""The ``routing`` of a system as a user gives it: a name, or a (source, destination) per stream."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .common import ArgumentError, Described, checks

Route = tuple[int, int]
#: A checked routing: None for two-way pairs, another name, or its entries.
Routes = str | tuple[Route, ...] | None

_USUAL = "two-way"
#: The entries of each named routing, for an even number of users.
_NAMED: dict[str, Callable[[int], list[Route]]] = {
    _USUAL: lambda users: [(user, user ^ 1) for user in range(users)],
    "one-way": lambda users: [(user, user + 1) for user in range(0, users, 2)],
    "ring": lambda users: [(user, (user + 1) % users) for user in range(users)],
}
_EXPECTED = f"one of {', '.join(_NAMED)}; or (source, destination) pairs, as in [(0, 1), (1, 0)]"


def checked(routing: Any) -> Routes:
    """Check a routing, and return it in a form that never changes."""
    if routing is None or isinstance(routing, str):
        if routing is not None and routing not in _NAMED:
            raise ArgumentError("routing", _EXPECTED, checks.misspelt(routing, _NAMED))
        return None if routing == _USUAL else routing
    if np.asarray(routing, object).shape[1:] != (2,) or not len(routing):
        raise ArgumentError("routing", _EXPECTED, routing)
    entries = tuple((_user(source), _user(destination)) for source, destination in routing)
    for source, destination in entries:
        if source == destination:
            got = Described(f"user {source}, who sends to itself")
            raise ArgumentError("routing", "streams between different users", got)
    _check_none_is_missing(entries, count_users(entries), "from 0 on")
    return entries


def _user(value: Any) -> int:
    try:
        return checks.count("routing", value, least=0)
    except ValueError:
        raise ArgumentError("routing", "users as whole numbers from 0 on", value) from None


def _check_none_is_missing(entries: tuple[Route, ...], users: int, which: str) -> None:
    listed = {user for entry in entries for user in entry}
    if (missing := next((user for user in range(users) if user not in listed), None)) is not None:
        got = Described(f"none for user {missing}, who is missing")
        raise ArgumentError("routing", f"a stream from or to every user {which}", got)


def checked_pairs(num_pairs: Any, routing: Routes) -> int | None:
    """Return ``num_pairs``; or None for a list of streams, which it must fit if it is given."""
    if not isinstance(routing, tuple):
        return checks.count("num_pairs", num_pairs)
    if num_pairs is not None and not isinstance(num_pairs, checks.NotGiven):
        users = 2 * checks.count("num_pairs", num_pairs)
        which = f"of num_pairs = {num_pairs} (a list of streams needs no num_pairs)"
        _check_none_is_missing(routing, users, which)
        if (listed := count_users(routing)) > users:
            got = Described(f"user {listed - 1}")
            raise ArgumentError("routing", f"only the {users} users {which}", got)
    return None


def count_users(entries: tuple[Route, ...]) -> int:
    return 1 + max(map(max, entries))


def all_streams(routing: Routes, num_users: int, num_streams: int) -> list[Route]:
    """Return every stream, in the routing's order."""
    entries = routing if isinstance(routing, tuple) else _NAMED[routing or _USUAL](num_users)
    return [entry for entry in entries for _ in range(num_streams)]


def in_words(routing: Any) -> str:
    """Return a routing as in a message or a caption."""
    is_named = routing is None or isinstance(routing, str)
    return f"{routing or _USUAL} routing" if is_named else "a listed routing"
