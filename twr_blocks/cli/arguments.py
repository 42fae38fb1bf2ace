"""The arguments of ``compare``, from the flags of a sweep: the system, channels and precoders."""

import inspect
import re
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..common import ArgumentError, Array, Described, checks, warn
from ..common.from_text import import_function, parse_options
from ..io.loading import load_channels
from ..model import ChannelModel, FadingLaw, Geometry
from ..model.fading.laws import LAWS
from ..model.link_budget import link_gains
from ..options import BY_NAME, TOPICS
from ..system import PASSIVE, System, checked_routing, count_users
from .flags import numbers

Values = dict[str, Any]  #: of flags or of arguments, by their Python names

_DEFAULT_SNR_DB = (0, 5, 10, 15, 20, 25)
_SET_POINTS = ("snr_db", "ebno_db", "power_dbm", "noise_dbm")
_LAW_OF_FLAG = {"k_factor": "rician", "angles": "rician", "m": "nakagami"}
_FORWARDING = ("surface", "max_gain", "loop_gain", "slots", "direct_path")
_MOST_ROWS = 10**7
_FILE_FLAGS = [option.name for option in TOPICS["Reading a channel file"]]


def arguments_of(flags: Values) -> Values:
    """Return the arguments of ``compare``."""
    given = {name: value for name, value in flags.items() if value is not None}
    arguments, vary = _belonging_to("compare", given) | _belonging_to("link", given), given["vary"]
    first = {name: values[0] for name, values in vary.items()}
    if "link" in given:  # which has the first claim to a varied name
        arguments["link"] = import_function("link", given["link"])
        link = inspect.getfullargspec(arguments["link"])
        taken = first if link.varkw else link.args + link.kwonlyargs
        first = {name: value for name, value in first.items() if name not in taken}
    if not any(name in given or name in first for name in _SET_POINTS):
        arguments["snr_db"] = _DEFAULT_SNR_DB
    if not isinstance(given.get("user_ant"), list):  # one number is the system's N
        arguments["user_ant"] = None

    arguments |= _network(given, first)
    every = {name: vary.get(name, [given.get(name)]) for name in _FORWARDING}
    is_passive = PASSIVE in every["surface"]
    if is_passive and given["normalize"] and "channels_direct" in arguments:
        expected = "none for a passive surface beside direct channels, whose ratio it would change"
        raise ArgumentError("normalize", expected, True)
    sets_gain = any([*every["surface"], *every["max_gain"], *every["loop_gain"]])
    sets_gain |= 1 in every["slots"] and any(every["direct_path"])
    baseline = "scaled-identity" if sets_gain else "mmse"
    precoders = given["precoders"] or ("max-min-sinr", baseline)
    labels = given["labels"] or precoders
    if not len(set(labels)) == len(labels) == len(precoders):
        expected = f"{len(precoders)} different ones, one per precoder"
        raise ArgumentError("labels", expected, given["labels"] or None)
    arguments["precoders"] = dict(zip(labels, precoders, strict=True))
    paths = dict(text.partition("=")[::2] for text in given["measures"])
    if not all(paths.values()) or len(paths) < len(given["measures"]):
        raise ArgumentError("measures", "NAME=MODULE.FUNCTION, each name once", given["measures"])
    arguments["measures"] = {name: import_function("measures", paths[name]) for name in paths}
    return arguments


def _belonging_to(owner: str, values: Values) -> Values:
    return {n: v for n, v in values.items() if n in BY_NAME and BY_NAME[n].of == owner}


def _size(name: str, given: Values) -> int:
    """Return the size that a flag asks for, or 0. Of one per user, that is the largest."""
    size = given.get(name)
    return 0 if size is None else checks.count(name, max(size) if isinstance(size, list) else size)


def _network(given: Values, first: Values) -> Values:
    """Return the system and its channels. Sizes that no flag sets are those of the channels.
    ``first`` has the first value of each varied quantity."""
    m, pairs, n = (_size(name, given) for name in ("num_relay_ant", "num_pairs", "user_ant"))
    routing = checked_routing(given.get("routing"))
    u = count_users(routing) if isinstance(routing, tuple) else 2 * pairs
    path = given.get("channels")
    if path and (path.exists() or "fading" in given or path.name.split(":")[0].lower() not in LAWS):
        for name, value in (_belonging_to("law", given) | _belonging_to("geometry", given)).items():
            raise ArgumentError(name, "none beside a file of channels", value)
        channels = _hops(given, {"relay_ant": m, "users": u, "user_ant": n})
        m, u, n = channels["channels"].shape[-3:]
    else:
        for name in filter(given.get, [*_FILE_FLAGS, "channels_down", "channels_direct"]):
            raise ArgumentError(name, "--channels with it", Described(given[name]))
        model = _channel_model(str(path or given.get("fading", "")), given, first)
        channels, n = {"channels": model}, n or first.get("num_user_ant", 1)
        if isinstance(model, Geometry):
            m = len(model.relays) if given["distributed"] and len(model.relays) > 1 else m
            u = u if model.users is None else max(len(model.users), 2)
    sizes: Values = {"num_relay_ant": m or System.num_relay_ant, "num_user_ant": n}
    if u and not isinstance(routing, tuple):
        sizes["num_pairs"] = u // 2
    return {"system": System(**sizes | _belonging_to("system", given)), **channels}


def _hops(given: Values, sizes: dict[str, int]) -> Values:
    """Read the uplink, any downlink and any direct path, which keep their ratios."""
    path, variable = given["channels"], given.get("variable")
    hops = {"channels": _read("channels", path, variable, given, sizes)}
    if "channels_down" in given or "variable_down" in given:
        path, variable = given.get("channels_down") or path, given.get("variable_down", variable)
        hops["channels_down"] = _read("channels_down", path, variable, given, sizes)
    if given.keys() & {"channels_direct", "variable_direct", "axes_direct"}:
        path = given.get("channels_direct") or given["channels"]
        variable = given.get("variable_direct")
        of_direct = given | {"axes": given.get("axes_direct")}
        of_direct = {name: v for name, v in of_direct.items() if name not in ("rows", "columns")}
        at_users = {name: sizes[name] for name in ("users", "user_ant")}
        hops["channels_direct"] = _read("channels_direct", path, variable, of_direct, at_users)
    factor = np.sqrt(link_gains(hops["channels"]).mean()) if given["normalize"] else 1
    return {name: h / factor for name, h in hops.items()}


def _read(flag: str, path: Path, variable: str | None, given: Values, sizes: Values) -> Array:
    """Read one hop. Of more than the ``sizes`` that are not 0, keep the first unless picked."""
    picks: Values = {name: given.get(f"pick_{name}") for name in sizes}
    for name in given.keys() & {"rows", "columns"}:
        are_indices = re.fullmatch(r"[\d:,]+", given[name])
        picks[name] = numbers(given[name], _MOST_ROWS) if are_indices else given[name].split(",")
    try:
        h = load_channels(path, given.get("axes"), variable=variable, **picks)
    except ArgumentError as error:
        flags = {"path": flag} | ({"axes": "axes_direct"} if "relay_ant" not in sizes else {})
        flags |= {name: f"pick_{name}" for name in sizes}
        raise ArgumentError(flags.get(error.name, error.name), *error.args[1:]) from None
    for axis, (name, size) in enumerate(sizes.items(), -len(sizes)):
        found, what = h.shape[axis], name.replace("_", "-")
        if 0 < size < found and picks[name] is None:
            warn(f"using the first {size} of the file's {found} {what}; see --pick-{what}")
            for each in [axis] if "relay_ant" in sizes else [axis, axis - 2]:
                h = h.take(range(size), each)
        elif size not in (0, found) or (name == "users" and not size and found % 2):
            got = Described(f"{found}; check --axes and --pick-{what}")
            raise ArgumentError(flag, f"{size or 'an even number of'} {what}", got)
    return h


def _channel_model(law: str, given: Values, first: Values) -> ChannelModel | None:
    """Return the model that the flags ask for, if any. A varied field counts as given, with its
    first value. Varied laws and functions are built in place."""
    geometry, vary = _belonging_to("geometry", first | given), given["vary"]
    builders = {name: partial(import_function, name) for name in ("path_loss", "direct_path_loss")}
    for name, build in (builders | {"direct_fading": partial(_law, given={}, first={})}).items():
        if name in geometry:
            geometry[name] = build(geometry[name])
        if name in first:
            vary[name] = {text: build(text) for text in vary[name]}
    for name in first.keys() & {"channels", "fading"}:
        if law:
            raise ArgumentError("fading", f"none beside a varied {name}", law)
        laws = {str(text): _law(str(text), given, first) for text in vary.pop(name)}
        vary["fading" if geometry else "channels"] = laws  # a law alone is the whole model
        return Geometry(**geometry) if geometry else None
    if geometry:
        return Geometry(**geometry, fading=_law(law, given, first))
    return _law(law, given, first) if law or _belonging_to("law", first | given) else None


def _law(text: str, given: Values, first: Values) -> FadingLaw:
    """Build NAME:KEY=VALUE,... with more fields from flags. Without a name, those choose it."""
    (name, _, options), named = text.partition(":"), given.keys() | first.keys()
    name = name or next((law for flag, law in _LAW_OF_FLAG.items() if flag in named), "rayleigh")
    if "." in name:
        kind = import_function("fading", name)
    else:
        kind = LAWS[checks.choice("fading", name.lower(), LAWS)]
    if not isinstance(kind, type) or not issubclass(kind, FadingLaw):
        raise ArgumentError("fading", "a subclass of twr_blocks.FadingLaw", name)
    flags = {key: value for key, value in _belonging_to("law", given).items() if key != "fading"}
    fields, in_text = inspect.signature(kind).parameters, parse_options(options)
    values = {key: first[key] for key in fields if key in first} | in_text | flags
    if in_text.keys() & flags.keys() or not checks.accepts(kind, **values):
        expected = f"the fields of {kind.__name__}, each once: {', '.join(fields)}"
        raise ArgumentError("fading", expected, Described(", ".join([*in_text, *flags]) or "none"))
    return kind(**values)
