"""Stores what the installed version offers, in a folder named after it.

When a version is released, run it in each environment that CI has, from the folder above this one:
``python -m released.record``.
"""

import dataclasses
import inspect
import json
import pickle
from pathlib import Path

import numpy as np
import sionna
from released import subjects

import twr_blocks as twr
from twr_blocks.blocks import ops
from twr_blocks.cli.commands import twr as command
from twr_blocks.precoders.table import PRECODERS

FOLDER = Path(__file__).parent / twr.__version__


def arguments(function):
    found = {"positional": [], "keyword": []}
    for parameter in inspect.signature(function).parameters.values():
        default = "" if parameter.default is parameter.empty else f"={parameter.default!r}"
        if parameter.kind == parameter.POSITIONAL_OR_KEYWORD and parameter.name != "self":
            found["positional"].append(parameter.name + default)
        elif parameter.kind == parameter.KEYWORD_ONLY:
            found["keyword"].append(parameter.name + default)
    return found


def members(kind):
    """Those that this package defines, and not Sionna."""
    ours = [base for base in kind.__mro__ if base.__module__.startswith("twr_blocks")]
    special = ("__init__", "__getitem__", *(["__call__"] * hasattr(kind, "needs")))
    names = {name for base in ours for name in vars(base)}
    return sorted(name for name in names if name in special or not name.startswith("_"))


def interface():
    calls, attributes = {}, {}
    for name in twr.__all__:
        if not isinstance(kind := getattr(twr, name), type):
            calls[name] = arguments(kind)
            continue
        attributes[name] = members(kind)
        for member in filter(lambda m: inspect.isfunction(getattr(kind, m)), members(kind)):
            calls[f"{name}.{member}"] = arguments(getattr(kind, member))
    return {
        "exports": twr.__all__,
        "calls": calls,
        "attributes": attributes,
        "precoders": {name: kind.__name__ for name, kind in PRECODERS.items()},
        "flags": {
            name: [flag for option in sub.params for flag in option.opts if flag.startswith("--")]
            for name, sub in command.commands.items()
        },
    }


def objects():
    system = twr.System(1, 2, user_power=[1, 2], relay_noise_cov=np.diag([1.0, 2.0]))
    design = twr.MaxMinSINR(history=True)(system, subjects.channels(3, 2, 2, 1), 0.1)
    precoders = subjects.precoders(PRECODERS)
    return {
        "system": system,  # with all that a design has cached in it
        "design": design,
        "fields": [field.name for field in dataclasses.fields(design)],
        "precoders": precoders,
        "objectives": {name: subjects.designed_by(p).objective for name, p in precoders.items()},
    }


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    (FOLDER / f"links_sionna_{sionna.__version__}.pickle").write_bytes(
        pickle.dumps(subjects.links())
    )
    if not ops.TORCH:
        sections = [f' "{key}": {json.dumps(value)}' for key, value in interface().items()]
        text = ",\n".join(sections).replace(']}, "', ']},\n  "')
        (FOLDER / "interface.json").write_text("{\n" + text + "\n}\n")
        (FOLDER / "objects.pickle").write_bytes(pickle.dumps(objects()))
        for name, sweep in subjects.sweeps().items():
            twr.compare(**sweep, out=FOLDER / name)
            (FOLDER / name / ".lock").unlink(missing_ok=True)
