"""A folder never mixes the counts of a user's code before and after an edit."""

import collections
import functools
import itertools
import json
import os
import sys
import types

import numba
import numpy as np
import pytest
from framework import TORCH, tensor
from helpers import assert_same_rows, python
from own_links import no_graphs
from scipy.interpolate import interp1d

import twr_blocks as twr
from twr_blocks.study.replay import digest

SYSTEM = twr.System()
REFUSED = "gives other results now"
#: ``design`` gives up on a draw whose condition number exceeds LIMIT. One of the first 512 draws
#: exceeds 250, and it is not among the first 64.
MODULE = """
import numpy as np
import twr_blocks as twr

LIMIT = np.inf
SETTINGS = {"limit": np.inf}
NAMES = {"a", "b", "c"}
TABLE = np.array([np.inf])
designs = []

def spoilt(a, h, limit):
    return a * (np.linalg.cond(np.asarray(h)[..., 0]) < limit)[..., None, None]

def least():
    return NAMES and min(LIMIT, SETTINGS["limit"], TABLE[0], float("inf"))

def design(system, h, no):
    designs.append(len(h))
    matrix = twr.MMSE()(system, h, no).a
    return spoilt(matrix, h, least())

class Subclass(twr.MMSE):
    def __call__(self, system, h, no, **further):
        return twr.precoder(design)(system, h, no)

class Holder:
    def __init__(self):
        self.function = design

    def __call__(self, system, h, no):
        return self.function(system, h, no)

def link(system, precoder):
    def the_weaker(system, h, no):
        given, own = (twr.precoder(p)(system, h, no).a for p in (precoder, design))
        return np.where(abs(own) < abs(given), own, given)

    return twr.TwoWayRelayLink(system, the_weaker, num_symbols=2)
"""
EDITS = {
    "a constant": ("LIMIT = np.inf", "LIMIT = 150"),
    "a dict": ('{"limit": np.inf}', '{"limit": 150}'),
    "an array": ("array([np.inf])", "array([150.0])"),
    "a helper": ('float("inf")', "150"),
}
FORMS = {
    "function": lambda module: module.design,
    "subclass": lambda module: module.Subclass(),
    "object": lambda module: module.Holder(),
    "partial": lambda module: functools.partial(module.design),
    "closure": lambda module: lambda system, h, no: module.design(system, h, no),
}


@pytest.fixture
def load(monkeypatch):
    def as_module(*edit):
        module = types.ModuleType("my_precoder")
        monkeypatch.setitem(sys.modules, module.__name__, module)
        exec(MODULE.replace(*edit) if edit else MODULE, vars(module))
        return module

    return as_module


def sweep(precoder, out, draws=512, **options):
    options = {"metric": "rate"} | options
    return twr.compare(SYSTEM, {"mine": precoder}, 10, draws=draws, out=out, **options)


@pytest.mark.parametrize(("form", "edit"), list(zip(FORMS, itertools.cycle(EDITS))))
def test_an_edit_that_shows_in_few_draws_is_refused(form, edit, load, tmp_path):
    sweep(FORMS[form](load()), tmp_path)
    first_draws = sweep(FORMS[form](load()), None, 64).rows()[0]["sum_rate"]
    before, edited = (tmp_path / "results.json").read_bytes(), FORMS[form](load(*EDITS[edit]))
    assert sweep(edited, None, 64).rows()[0]["sum_rate"] == first_draws
    for draws in (512, 1024):
        with pytest.raises(ValueError, match=REFUSED):
            sweep(edited, tmp_path, draws)
    assert (tmp_path / "results.json").read_bytes() == before


@pytest.mark.parametrize("form", FORMS)
def test_every_edit_changes_the_digest(form, load):
    same, *edited = (digest(FORMS[form](load(*edit))) for edit in [(), *EDITS.values()])
    assert same == digest(FORMS[form](load())) and same not in edited


@no_graphs()
def test_an_edit_in_a_link_is_refused(load, tmp_path):
    sweep("mmse", tmp_path, 1024, link=load().link, metric="ber")
    with pytest.raises(ValueError, match=f"link: the model {REFUSED}"):
        sweep("mmse", tmp_path, 2048, link=load("LIMIT = np.inf", "LIMIT = 100").link, metric="ber")


@pytest.mark.filterwarnings("ignore:the downlink differs")
def test_a_function_that_learns_to_use_the_downlink(tmp_path):
    def design(system, h, no):
        return twr.MMSE()(system, h, no)

    sweep(design, tmp_path, downlink_correlation=0)

    def design(system, h, no, h_down=None):
        return twr.MMSE()(system, h, no, h_down=h_down)

    with pytest.raises(ValueError, match=REFUSED):
        sweep(design, tmp_path, 1024, downlink_correlation=0)


def test_a_subclass_in_place_of_the_precoder_itself(load, tmp_path):
    sweep("mmse", tmp_path)
    with pytest.raises(ValueError, match=REFUSED):
        sweep(load(*EDITS["a constant"]).Subclass(), tmp_path, 1024)


def test_an_edit_that_no_code_shows_is_found_by_the_first_draws(load, tmp_path):
    (setting := tmp_path / "limit.txt").write_text("inf")
    module = load('float("inf")', f"float(open({str(setting)!r}).read())")
    sweep(module.design, tmp_path / "run")
    setting.write_text("15")
    with pytest.raises(ValueError, match=REFUSED):
        sweep(module.design, tmp_path / "run", 1024)


@pytest.mark.parametrize(
    ("edit", "run_again"),
    [
        ((), 64),
        (
            (
                "    designs.append",
                '    """Now with words."""\n\n    # And more.\n    designs.append',
            ),
            64,
        ),
        (("matrix", "renamed"), 64),
        (("LIMIT = np.inf", "LIMIT = 1e9"), 64 + 512),
    ],
)
def test_an_edit_without_effect_keeps_the_folder(edit, run_again, load, tmp_path):
    sweep(load().design, tmp_path)
    module = load(*edit)
    grown = sweep(module.design, tmp_path, 1024)
    assert sum(module.designs) == run_again + 512
    assert_same_rows(grown.rows(), sweep("mmse", None, 1024).rows())


def test_a_folder_without_digests_is_checked_on_all_its_draws(load, tmp_path):
    sweep(load().design, tmp_path)
    stored = json.loads((path := tmp_path / "results.json").read_text())
    del stored["settings"]["precoders"][0]["code"], stored["points"][0]["sums"][0]["first_batch"]
    path.write_text(json.dumps(stored))
    with pytest.raises(ValueError, match=REFUSED):
        sweep(load(*EDITS["a helper"]).design, tmp_path, 1024)
    sweep(load().design, tmp_path, 600)
    sweep((module := load()).design, tmp_path, 700)
    assert sum(module.designs) == 64 + 100


def test_a_utility_is_code_too(tmp_path):
    def capped(most):
        return twr.MaxUtility(utility=lambda sinr: np.minimum(sinr, most))

    sweep(capped(1e6), tmp_path, 2)
    with pytest.raises(ValueError, match=REFUSED):
        sweep(capped(1.0), tmp_path, 4)


@pytest.mark.slow
@pytest.mark.integration
def test_a_new_process_knows_the_same_code_again(tmp_path):
    (tmp_path / "mine.py").write_text(MODULE)
    line = ["-m", "twr_blocks", "rate", "--precoder", "mine.design", "--snr", 10, "--out", "run"]
    runs = [python(*line, "--draws", draws, cwd=tmp_path) for draws in (512, 600)]
    assert [run.returncode for run in runs] == [0, 0] and "again" not in runs[1].stderr
    (tmp_path / "mine.py").write_text(MODULE.replace(*EDITS["a dict"]))
    edited = python(*line, "--draws", 700, "--workers", 2, cwd=tmp_path)
    assert "precoder of mine.design is not as the folder knows it" in edited.stderr
    assert edited.returncode == 2 and REFUSED in edited.stderr


def test_digests_follow_a_networks_weights_and_nothing_else_of_it():
    def network(scale):
        if TORCH:
            import torch

            model = torch.nn.Sequential(torch.nn.Linear(2, 2, bias=False))
            torch.nn.init.constant_(model[0].weight, scale)
        else:
            import keras

            model = keras.Sequential([keras.Input([2]), keras.layers.Dense(2, use_bias=False)])
            model.set_weights([np.full((2, 2), scale)])
        return lambda system, h, no: model(h)

    assert digest(network(1.0)) == digest(network(1.0)) != digest(network(2.0))


def test_digests_follow_a_module_that_is_imported_late(tmp_path, monkeypatch):
    def design(system, h, no):
        import settings_of_mine

        return settings_of_mine.SCALE

    monkeypatch.syspath_prepend(tmp_path)
    found = []
    for scale in (1, 1, 20):
        (tmp_path / "settings_of_mine.py").write_text(f"SCALE = {scale}")
        sys.modules.pop("settings_of_mine", None)
        found.append(digest(design))
    assert found[0] == found[1] != found[2]


def in_a_network(value):
    if TORCH:
        import torch

        base, stack = torch.nn.Module, torch.nn.Sequential
    else:
        import keras

        base, stack = keras.Layer, lambda layer: keras.Sequential([layer])
    layer = type("Own", (base,), {})()
    layer._limit = value  # noqa: SLF001
    return stack(layer)


def as_module(value):
    module = types.ModuleType("made_here")
    module.LIMIT = value
    return module


def as_attribute(value):
    def function():
        return function.limit

    function.limit = value
    return function


@pytest.mark.parametrize(
    "holding",
    [
        in_a_network,
        as_module,
        as_attribute,
        lambda value: collections.deque([value]),
        lambda value: np.vectorize(lambda x: x * value),
        lambda value: functools.cached_property(lambda self: value),
        lambda value: interp1d(range(5), np.arange(5) * value),
        lambda value: functools.cache(lambda: value),
        lambda value: numba.njit(lambda: value),
        lambda value: tensor(np.float32([value])),
        lambda value: twr.PrecoderOptimizer(twr.System(relay_power=value)),
    ],
    ids=range(11),
)
def test_digests_follow_a_value_wherever_it_is_held(holding):
    assert digest(holding(1.0)) == digest(holding(1.0)) != digest(holding(2.0))


def fixed_gain(system, h, no):
    return np.eye(system.num_relay_ant) / np.sqrt(400 * np.mean(np.abs(h) ** 2))


def test_a_precoder_that_looks_at_its_whole_batch_is_the_same_one(tmp_path):
    for draws in (300, 300, 1100, 1200):
        assert sweep(fixed_gain, tmp_path, draws).rows()[0]["draws"] == draws


def test_a_random_precoder_is_known_by_its_code(tmp_path):
    def noisy(scale):
        return lambda system, h, no: scale * np.random.default_rng().normal(size=(4, 4))

    for draws in (100, 200):
        assert sweep(noisy(0.01), tmp_path, draws).rows()[0]["draws"] == draws
    with pytest.raises(ValueError, match=REFUSED):
        sweep(noisy(0.02), tmp_path, 300)


def test_a_counter_that_the_code_fills_is_no_edit(load, tmp_path):
    module = load()
    for draws in (512, 600, 700):
        sweep(module.design, tmp_path, draws)
    assert sum(module.designs) == 700 + 2 * 64


def test_code_without_a_pickle_is_checked_on_all_its_draws(load, tmp_path):
    edit = "designs = []", "designs = []; import threading; NAMES = threading.Lock()"
    sweep(load(*edit).design, tmp_path)
    sweep((module := load(*edit)).design, tmp_path, 600)
    assert sum(module.designs) == 64 + 512 + 88


def test_a_folder_of_another_version_opens_and_does_not_grow(tmp_path):
    sweep("mmse", tmp_path, 8)
    stored = json.loads((path := tmp_path / "results.json").read_text())
    stored["versions"]["twr_blocks"] = "0.3.0"
    path.write_text(json.dumps(stored))
    for draws in (8, 16):
        with pytest.raises(ValueError, match=r"version of twr_blocks: 0\.3\.0 there"):
            sweep("mmse", tmp_path, draws)
    assert twr.load_results(tmp_path).rows()[0]["draws"] == 8


def test_digests_follow_the_environment(monkeypatch):
    found = []
    for limit in ("15", "15", "60"):
        monkeypatch.setenv("MY_LIMIT", limit)
        found.append(digest(lambda: float(os.environ["MY_LIMIT"])))
    assert found[0] == found[1] != found[2]
