"""What release 0.2.0 (commit cb5f2cc) promised. Additions pass; this file never changes.

That commit wrote the folder released/0.2.0, through released/record.py.
"""

import csv
import functools
import inspect
import json
import pickle
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import sionna
from framework import array
from helpers import assert_same_rows, check_design
from packaging.version import Version
from released import subjects
from test_released_interface import spelled

import twr_blocks as twr

FOLDER = Path(__file__).parent / "released" / "0.2.0"
RELEASED = json.loads((FOLDER / "interface.json").read_text())
SWEEPS = subjects.sweeps()
COUNTED_WRONGLY = ("subcarriers", "given_downlink", "silent_user")


def unpickled(name):
    return pickle.loads((FOLDER / f"{name}.pickle").read_bytes())


def released_links():
    """They hold Sionna's own blocks, which an earlier Sionna cannot run."""
    versions = [Version(path.stem.rpartition("_")[2]) for path in FOLDER.glob("links_*.pickle")]
    return unpickled(f"links_sionna_{max(v for v in versions if v <= Version(sionna.__version__))}")


def test_names_are_exported():
    assert set(RELEASED["exports"]) <= set(twr.__all__)
    for name, attributes in RELEASED["attributes"].items():
        assert set(attributes) <= set(dir(getattr(twr, name))), name
    for name, kind in RELEASED["precoders"].items():
        options = {"utility": np.sqrt} if name == "max-utility" else {}
        assert type(twr.precoder(name, **options)) is getattr(twr, kind)


def test_calls_keep_their_arguments_their_order_and_their_defaults():
    for name, released in RELEASED["calls"].items():
        function = functools.reduce(getattr, name.split("."), twr)
        named = [
            parameter
            for parameter in inspect.signature(function).parameters.values()
            if parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY)
            and parameter.name != "self"
        ]
        count = len(released["positional"])
        for then, now in zip(released["positional"], named[:count], strict=True):
            assert now.kind == now.POSITIONAL_OR_KEYWORD, name
            assert then in (spelled(now), now.name), name  # a needed argument may gain a default
        assert set(released["keyword"]) <= set(map(spelled, named[count:])), name
        assert all(parameter.default is not parameter.empty for parameter in named[count:]), name


@pytest.mark.parametrize("name", RELEASED["flags"])
def test_a_command_keeps_its_flags(name, command):
    status, printed, _ = command(f"{name} --help")
    assert status == 0
    assert set(RELEASED["flags"][name]) <= set(re.findall(r"^ +(--[\w-]+)", printed, re.MULTILINE))


@pytest.mark.parametrize("name", SWEEPS)
def test_a_folder_opens_whole(name):
    stored = list(csv.DictReader((FOLDER / name / "results.csv").read_text().splitlines()))
    results = twr.load_results(FOLDER / name)
    for then, now in zip(stored, results.rows(), strict=True):
        if then["bound"] == "" and then["share_optimal"] == "0.0":  # it stood for "nothing proven"
            del then["share_optimal"]
        for column, text in then.items():
            if isinstance(now[column], str):
                assert now[column] == text, column
            else:
                assert now[column] == pytest.approx(float(text or "nan"), nan_ok=True), column
    assert results.labels[0] in str(results) and results.plot().axes


@pytest.mark.parametrize("name", [name for name in SWEEPS if name not in COUNTED_WRONGLY])
def test_a_folder_grows_into_a_fresh_run_so_its_seed_keeps_its_counts(name, tmp_path):
    folder = shutil.copytree(FOLDER / name, tmp_path / name)
    more = SWEEPS[name] | {"draws": SWEEPS[name]["draws"] * 3 // 2}
    grown, fresh = twr.compare(**more, out=folder).rows(), twr.compare(**more).rows()
    assert grown[0]["draws"] == more["draws"]
    # Another processor may have made the stored sums, so only counts are the same to the digit.
    real = [column for column, value in fresh[0].items() if isinstance(value, float)]
    assert_same_rows(grown, fresh, but=real)
    for column in ("ber", "sum_rate"):
        wanted = pytest.approx([row[column] for row in fresh], rel=1e-4, nan_ok=True)
        assert [row[column] for row in grown] == wanted


def test_pickles_of_a_system_and_a_design_load():
    stored = unpickled("objects")
    system, design, h = stored["system"], stored["design"], subjects.channels(3, 2, 2, 1)
    assert system == twr.System(1, 2, user_power=[1, 2], relay_noise_cov=np.diag([1.0, 2.0]))
    assert isinstance(design, twr.Design) and set(stored["fields"]) <= set(dir(design))
    assert design.gap.max() < 1e-3 and design.history.objective.shape[0] == 3
    check_design(system, h, 0.1, design)
    np.testing.assert_allclose(twr.MaxMinSINR()(system, h, 0.1).objective, design.objective, 1e-3)


def test_a_pickle_of_each_precoder_designs_as_it_did():
    stored = unpickled("objects")
    assert set(RELEASED["precoders"]) < set(stored["precoders"])
    for name, precoder in stored["precoders"].items():
        objective = subjects.designed_by(precoder).objective
        np.testing.assert_allclose(objective, stored["objectives"][name], 1e-3, err_msg=name)


@pytest.mark.parametrize("name", ["plain", "imperfect", "coded"])
def test_a_pickle_of_a_link_runs_as_a_new_one(name, seeded):
    outputs = []
    for links in (released_links(), subjects.links()):
        seeded.seed = 2
        b, b_hat = map(array, links[name](200, 12.0))
        outputs.append((b.shape, np.mean(b != b_hat)))
    (shape, ber), (new_shape, new_ber) = outputs
    assert shape == new_shape and ber == pytest.approx(new_ber, abs=0.015) and ber < 0.1
