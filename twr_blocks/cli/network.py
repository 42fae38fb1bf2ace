"""The system and its channels, built from the flags that describe a network."""

import contextlib
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .. import routes
from ..common import checks, doubts
from ..common.arrays import Array
from ..common.checks import ArgumentError
from ..io.loading import ChannelFile, open_channels
from ..model.fading import ChannelModel, Geometry
from ..model.path_loss import link_gains
from ..options import OPTIONS, TOPICS
from ..study.config.user_link import parameters_of
from ..system import System
from .channel_model import MODEL_FLAGS, model_of_flags, names_a_law

_FILE_FLAGS = [option.name for option in TOPICS["Reading a channel file"]]
_SYSTEM_FLAGS = [option.name for option in OPTIONS if option.of == "system" and option.kind]


class Network(NamedTuple):
    """The system and the channels that a sweep runs on."""

    system: System
    channels: Array | ChannelModel | None  #: None for Rayleigh fading
    channels_down: Array | None
    source: str  #: a line that says what was read from a file


class _Sizes(NamedTuple):
    """The sizes that the flags ask for; None where a flag was not given."""

    relay_ant: int | None
    users: int | None
    user_ant: int | None


def take_network(options: dict[str, Any]) -> Network:
    """Build the network, and remove from ``options`` those that ``compare`` does not take."""
    path, path_down = options.pop("channels"), options.pop("channels_down")
    reading = {name: options.pop(name) for name in _FILE_FLAGS}
    of_model = {name: v for name in MODEL_FLAGS if (v := options.pop(name)) is not None}
    settings, user_ant = {name: options.pop(name) for name in _SYSTEM_FLAGS}, options["user_ant"]
    pairs, relay_ant = settings.pop("num_pairs"), settings.pop("num_relay_ant")
    if isinstance(user_ant, int):  # that is N, which may be varied
        options["user_ant"] = None
    listed = routes.checked(settings["routing"])
    listed = listed if isinstance(listed, tuple) else None
    users = None if pairs is None else 2 * checks.count("num_pairs", pairs)
    asked = _Sizes(
        relay_ant=None if relay_ant is None else checks.count("num_relay_ant", relay_ant),
        users=routes.count_users(listed) if listed else users,
        user_ant=None if user_ant is None else checks.count("user_ant", np.max(user_ant)),
    )
    if path is not None and not path.exists() and names_a_law(str(path)):
        if "fading" in of_model:
            raise ArgumentError("fading", f"none beside --channels {path}", of_model["fading"])
        path, of_model["fading"] = None, str(path)
    if path is None:
        for name, value in (reading | {"channels_down": path_down and str(path_down)}).items():
            if value:
                raise ArgumentError(name, "--channels with it", value)
        model = _model(of_model, options)
        m, users = _usual_sizes(model, distributed=settings["distributed"])
        pairs = pairs if listed else (asked.users or users) // 2
        n = asked.user_ant or _first_varied_antennas(options["vary"])
        return Network(System(pairs, asked.relay_ant or m, n, **settings), model, None, "")
    for name, value in of_model.items():
        raise ArgumentError(name, "none beside a file of channels", value)
    h, h_down, source = _read(path, path_down, reading, asked)
    m, users, n = h.shape[-3:]
    return Network(System(pairs if listed else users // 2, m, n, **settings), h, h_down, source)


def _first_varied_antennas(vary: dict[str, list[Any]]) -> int:
    """Return N where no flag sets it. The streams must fit the system before it is varied."""
    first = vary.get("num_user_ant", [1])[0]
    return first if isinstance(first, int) and first > 0 else 1


def _model(flags: dict[str, Any], options: dict[str, Any]) -> ChannelModel | None:
    """Build the channel model. A link keeps the varied arguments that it takes."""
    vary, link = options["vary"], options.get("link")
    parameters = parameters_of(link)
    if not flags and checks.takes_any_keyword(parameters):
        return None
    ours = {name: values for name, values in vary.items() if name not in parameters}
    model = model_of_flags(flags, ours)
    options["vary"] = {n: v for n, v in vary.items() if n in parameters or n in ours} | ours
    return model


def _usual_sizes(model: ChannelModel | None, *, distributed: bool) -> tuple[int, int]:
    """Return M and U where no flag sets them. A geometry's positions do."""
    m, users = System.num_relay_ant, 2 * System.num_pairs
    if not isinstance(model, Geometry):
        return m, users
    m = len(model.relays) if distributed and len(model.relays) > 1 else m
    return m, users if model.users is None else max(len(model.users), 2)


def _read(
    path: Path, path_down: Path | None, reading: dict[str, Any], asked: _Sizes
) -> tuple[Array, Array | None, str]:
    """Return the uplink, the downlink if there is one, and a line about what was read."""

    def one_hop(its_path: Path, variable: str | None) -> tuple[Array, str]:
        flag = "channels" if its_path is path else "channels_down"
        with _path_called(flag), open_channels(its_path, reading["axes"], variable) as file:
            picks = {
                name: _indices(file, name, size, reading[f"pick_{name}"])
                for name, size in asked._asdict().items()
            }
            return file.read(**picks, normalize=False), str(file.layout.variable)

    (h, origin), h_down = one_hop(path, reading["variable"]), None
    factor = np.sqrt(link_gains(h).mean()) if reading["normalize"] else 1
    if path_down or reading["variable_down"]:
        h_down, its_origin = one_hop(
            path_down or path, reading["variable_down"] or reading["variable"]
        )
        h_down, origin = h_down / factor, f"{origin}, and the downlink from {its_origin}"
    draws, *within, m, users, n = h.shape
    of_each = f" of {math.prod(within)} channels each" if within else ""
    source = f"Read {draws} draws{of_each} with M = {m}, U = {users}, N = {n} from {origin}"
    return h / factor if reading["normalize"] else h, h_down, source


@contextlib.contextmanager
def _path_called(name: str) -> Iterator[None]:
    """Let the errors of a file's ``path`` begin with the option that has given it."""
    try:
        yield
    except ValueError as error:
        raise ValueError(re.sub("^path:", f"{name}:", str(error))) from None


def _indices(file: ChannelFile, name: str, asked: int | None, picked: list[int] | None) -> Any:
    """Return the indices to read of one axis: the first ones, if the file has more than asked."""
    in_file = file.layout.size({"relay_ant": "relay", "users": "user", "user_ant": "ant"}[name])
    found, what = in_file if picked is None else len(picked), name.replace("_", "-")
    if picked is None and asked is not None and asked < found:
        doubts.warn(f"using the first {asked} of the file's {found} {what}; --pick-{what} chooses")
        return range(asked)
    if asked not in (None, found) or (name == "users" and asked is None and found % 2):
        raise ValueError(
            f"channels: expected {asked or 'an even number of'} {what}, got {found}; "
            f"check --axes and --pick-{what}; {file.contents}"
        )
    return picked and file.checked_indices(f"pick_{name}", picked, in_file)
