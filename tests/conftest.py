import collections
import math
import os
import sys
import warnings
from pathlib import Path

import pytest

os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "2")
os.environ.setdefault("OMP_NUM_THREADS", "1")  # PyTorch's threads spin when tests share the cores
os.environ.setdefault("MPLBACKEND", "Agg")


def pytest_addoption(parser):
    parser.addoption("--subset", action="store_true", help="the tests of `make check`")


def pytest_collection_modifyitems(config, items):
    """The subset leaves out slow tests, and of each other test all but four spread-out cases."""
    if not config.getoption("--subset"):
        return
    cases = collections.defaultdict(list)
    for item in items:
        if not item.get_closest_marker("slow"):
            cases[item.nodeid.partition("[")[0]].append(item)
    kept = [item for same in cases.values() for item in same[:: math.ceil(len(same) / 4)]]
    config.hook.pytest_deselected(items=list(set(items) - set(kept)))
    items[:] = kept


@pytest.fixture
def seeded():
    """Seeds Sionna, and puts its global settings back."""
    from sionna.phy import config

    seed, precision = config.seed, config.precision
    config.seed = 1
    yield config
    config.seed, config.precision = seed or 0, precision  # Sionna 1.2 cannot unset a seed


@pytest.fixture(params=["single", "double"])
def precision(request, seeded):
    seeded.precision = request.param
    return request.param


@pytest.fixture
def shared_channels():
    """The folder of other people's channel data, which is not part of this repository."""
    folder = os.environ.get("TWR_CHANNELS")
    if not folder or not Path(folder).is_dir():
        pytest.skip("TWR_CHANNELS names no folder of measured channels")
    return Path(folder)


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs `twr` in this process; gives its status, output and error output."""
    from twr_blocks import cli

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())  # the command adds its folder to it
    monkeypatch.setattr(warnings, "formatwarning", warnings.formatwarning)  # so that it is put back

    def run(line):
        monkeypatch.setattr(sys, "argv", ["twr", *line.split()])
        try:
            cli.main()
        except SystemExit as stop:
            return stop.code, *capsys.readouterr()
        return 0, *capsys.readouterr()

    return run


@pytest.fixture
def fresh_compiler():
    """Keeps a test's compiled links apart from others. PyTorch would recompile for open sizes."""
    torch = sys.modules.get("torch")
    reset = torch.compiler.reset if torch else lambda: None
    reset()
    yield
    reset()


@pytest.fixture
def no_plots(monkeypatch):
    """Skips the plot of --out, which takes longer than a small sweep."""
    monkeypatch.setattr("twr_blocks.Results.plot", lambda *_: None)
