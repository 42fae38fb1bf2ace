"""What release 0.1.0 (commit 8812f1f) promised. Additions pass; this file never changes.

released/interface.json lists that release's names, arguments, defaults and flags, and
released/objects.pickle holds objects that it pickled.
"""

import functools
import inspect
import json
import pickle
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import twr_blocks as twr

FOLDER = Path(__file__).parent / "released"
RELEASED = json.loads((FOLDER / "interface.json").read_text())


def command(*arguments):
    line = [sys.executable, "-m", "twr_blocks", *map(str, arguments)]
    return subprocess.run(line, capture_output=True, text=True, check=True).stdout


def spelled(parameter):
    default = "" if parameter.default is parameter.empty else f"={parameter.default!r}"
    return parameter.name + default


def test_names_are_exported():
    assert set(RELEASED["exports"]) <= set(twr.__all__)
    for name, attributes in RELEASED["attributes"].items():
        assert set(attributes) <= set(dir(getattr(twr, name))), name
    for name, kind in RELEASED["precoders"].items():
        options = {"utility": np.sqrt} if name == "max-utility" else {}
        assert type(twr.precoder(name, **options)) is getattr(twr, kind)


@pytest.mark.parametrize("name", RELEASED["calls"])
def test_a_call_keeps_its_arguments_their_order_and_their_defaults(name):
    function = functools.reduce(getattr, name.split("."), twr)
    named = [
        parameter
        for parameter in inspect.signature(function).parameters.values()
        if parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY)
        and parameter.name != "self"
    ]
    positional, keyword = RELEASED["calls"][name].values()
    for released, now in zip(positional, named[: len(positional)], strict=True):
        assert now.kind == now.POSITIONAL_OR_KEYWORD
        assert released in (spelled(now), now.name)  # a needed argument may gain a default
    later = named[len(positional) :]
    assert set(keyword) <= set(map(spelled, later))
    assert all(parameter.default is not parameter.empty for parameter in later)


def test_blocks_keep_their_options_and_attributes():
    system = twr.System()
    parts = ("channel", "estimator", "optimizer", "transmitter")
    parts += ("uplink", "relay", "downlink", "receiver")
    link = twr.TwoWayRelayLink(system, **dict.fromkeys(parts, print))
    assert all(getattr(link, name) is print for name in parts)
    link = twr.TwoWayRelayLink(system, "zfnc", balance=False, precision="double")
    assert tuple(link(3, 5.0)[1].shape) == (3, 4, 128)
    assert (link.system, link.num_bits, link.encoder, link.decoder) == (system, 128, None, None)
    assert (link.optimizer.precoder.balance, link.optimizer.group_size) == (False, 1)
    assert link.optimizer.design.a.shape == (3, 4, 4)
    for block in (twr.Uplink, twr.Downlink, twr.UserSINR, twr.RayleighChannel):
        assert block(system, precision="double").precision == "double"


@pytest.mark.parametrize("name", RELEASED["flags"])
def test_a_command_keeps_its_flags(name):
    listed = re.findall(r"^  (--[\w-]+)", command(name, "--help"), re.MULTILINE)
    assert {*RELEASED["flags"][name], "--help"} <= set(listed)


def test_the_command_keeps_its_defaults_and_its_files(tmp_path):
    printed = command("ber", "--max-time", 0.1, "--out", tmp_path)
    results = twr.load_results(tmp_path)
    defaults = {
        "snr_db": [0, 5, 10, 15, 20, 25],
        "seed": 0,
        "num_symbols": 64,
        "num_bits_per_symbol": 2,
        "pilot_power": None,
        "weights": [1, 1, 1, 1],
        "rel_width": 0.2,
        "max_draws": 10_000,
    }
    assert {name: results.settings[name] for name in defaults} == defaults
    assert twr.System(**results.settings["system"]) == twr.System(2, 4, 1, 1.0, 1.0, False)
    assert results.labels == ["max-min-sinr", "mmse"] and "a BER of 0.001" in printed
    assert list(results.snr_db) == defaults["snr_db"] and "twr_blocks" in results.versions
    header = (tmp_path / "results.csv").read_text().splitlines()[0].split(",")
    assert set(RELEASED["columns"]) <= set(header) & set(results["mmse"])
    assert (tmp_path / "ber.png").is_file()


@pytest.mark.parametrize(
    ("system", "options", "errors"),
    [
        (twr.System(), {}, [126160, 56161, 8065]),
        (
            twr.System(),
            {"pilot_power": 0.5, "num_bits_per_symbol": 4, "num_symbols": 10},
            [46495, 34371, 12820],
        ),
        (twr.System(2, 4, 2), {"user_ant": [1, 2, 2, 1]}, [120341, 47845, 5590]),
    ],
)
def test_a_seed_keeps_its_bit_errors(system, options, errors):
    results = twr.compare(system, "zf", [0, 10, 20], draws=600, seed=7, **options)
    assert list(results["zf"]["bit_errors"]) == errors


def test_pickles_load():
    stored = pickle.loads((FOLDER / "objects.pickle").read_bytes())
    assert stored["system"] == twr.System(user_power=[1, 2, 1, 2])
    assert {name: p.name for name, p in stored["precoders"].items()} == {
        name: name for name in RELEASED["precoders"]
    }
    design = stored["precoders"]["zf"](stored["system"], np.eye(4)[..., None], 0.1)
    np.testing.assert_allclose(design.sinr, stored["design"].sinr)
    assert stored["own"].name == "add"
