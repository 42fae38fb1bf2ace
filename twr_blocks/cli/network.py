"""The system and its channels, built from the flags that describe a network."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..common import checks, doubts
from ..common.arrays import Array
from ..io.loading import ChannelFile, open_channels
from ..options import OPTIONS, TOPICS
from ..system import System

_FILE_FLAGS = [option.name for option in TOPICS["Reading a channel file"]]
_SYSTEM_FLAGS = [option.name for option in OPTIONS if option.of == "system" and option.kind]


class Network(NamedTuple):
    """The system and the channels that a sweep runs on."""

    system: System
    channels: Array | None  #: the channels from a file; None for Rayleigh fading
    source: str  #: a line that says what was read from a file


class _Sizes(NamedTuple):
    """The sizes that the flags ask for; None where a flag was not given."""

    relay_ant: int | None
    users: int | None
    user_ant: int | None


def take_network(options: dict[str, Any]) -> Network:
    """Build the network, and remove from ``options`` those that ``compare`` does not take."""
    path, reading = options.pop("channels"), {name: options.pop(name) for name in _FILE_FLAGS}
    settings, user_ant = {name: options.pop(name) for name in _SYSTEM_FLAGS}, options["user_ant"]
    pairs, relay_ant = settings.pop("num_pairs"), settings.pop("num_relay_ant")
    if isinstance(user_ant, int):  # that is N, which may be varied
        options["user_ant"] = None
    asked = _Sizes(
        relay_ant=None if relay_ant is None else checks.count("num_relay_ant", relay_ant),
        users=None if pairs is None else 2 * checks.count("num_pairs", pairs),
        user_ant=None if user_ant is None else checks.count("user_ant", np.max(user_ant)),
    )
    if path is None:
        for name, value in reading.items():
            if value:
                raise checks.refuse(name, "--channels with it", value)
        h, source = None, ""
        m, users, n = asked.relay_ant or 4, asked.users or 4, asked.user_ant or 1
    else:
        with open_channels(path, reading["axes"], reading["variable"]) as file:
            picks = {
                name: _indices(file, name, size, reading[f"pick_{name}"])
                for name, size in asked._asdict().items()
            }
            h = file.read(**picks, normalize=reading["normalize"])
        draws, *within, m, users, n = h.shape
        of_each = f" of {math.prod(within)} channels each" if within else ""
        sizes = f"M = {m}, U = {users}, N = {n}"
        source = f"Read {draws} draws{of_each} with {sizes} from {file.layout.variable}"
    return Network(System(users // 2, m, n, **settings), h, source)


def _indices(file: ChannelFile, name: str, asked: int | None, picked: list[int] | None) -> Any:
    """Return the indices to read of one axis: the first ones, if the file has more than asked."""
    in_file = file.layout.size({"relay_ant": "relay", "users": "user", "user_ant": "ant"}[name])
    found, what = in_file if picked is None else len(picked), name.replace("_", "-")
    if picked is None and asked is not None and asked < found:
        doubts.warn(f"using the first {asked} of the file's {found} {what}; --pick-{what} chooses")
        return range(asked)
    if asked not in (None, found) or (name == "users" and found % 2):
        raise ValueError(
            f"channels: expected {asked or 'an even number of'} {what}, got {found}; "
            f"check --axes and --pick-{what}; {file.contents}"
        )
    return picked and file.checked_indices(f"pick_{name}", picked, in_file)
