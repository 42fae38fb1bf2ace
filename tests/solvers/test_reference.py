"""The reference cases: the best designs known, and the optima of the relaxation."""

import numpy as np
import pytest
from helpers import cases, solve

METHODS = ["barrier", "dinkelbach", "bisection"]


def each(group):
    return pytest.mark.parametrize("case", cases(group), ids=lambda case: case["kind"])


def share(case, design):
    ratio = float(design.objective) / case["achieved"]
    return 1 / ratio if case["precoder"].startswith("min") else ratio


@pytest.mark.parametrize("method", METHODS)
@each("max-min")
def test_max_min(case, method):
    design = solve(case, method=method)
    assert share(case, design) >= 0.997
    assert design.bound == pytest.approx(case["bound"], rel=0.002)
    assert design.bound >= max(case["achieved"], design.objective)


@pytest.mark.parametrize("method", METHODS)
def test_distributed(method):
    shares = []
    for case in cases("distributed"):
        design = solve(case, method=method)
        assert design.bound == pytest.approx(case["bound"], rel=0.002)
        shares.append(share(case, design))
    assert min(shares) >= 0.98
    assert np.mean(shares) >= 0.998


def test_local_search():
    shares = [share(case, solve(case)) for case in cases("utility")]
    assert min(shares) >= 0.99
    assert np.mean(shares) >= 0.999


@pytest.mark.parametrize("method", ["polyblock", "brb"])
@each("utility")
@pytest.mark.slow
def test_global_search(case, method):
    design = solve(case, method=method)
    assert design.status == "optimal"
    assert abs(design.bound - design.objective) <= 0.01 * design.objective
    sign = -1 if case["precoder"].startswith("min") else 1
    assert sign * design.bound >= sign * case["achieved"]


def test_multi_antenna_users():
    designs = [solve(case) for case in cases("mimo")]
    shares = [share(*pair) for pair in zip(cases("mimo"), designs, strict=True)]
    assert min(shares) >= 0.9
    assert np.mean(shares) >= 0.99
    assert all(np.isnan(design.bound) and design.status == "feasible" for design in designs)


KINDS = (
    "4 users, 2 antennas, 30 dB",
    "4 users, 4 antennas, 60 dB",
    "path loss",
    "4 relays, each, 5 dB",
)


@pytest.mark.parametrize(
    "method", ["dinkelbach", pytest.param("bisection", marks=pytest.mark.integration)]
)
@pytest.mark.parametrize("solver", ["scs", "clarabel"])
def test_general_solvers_agree(solver, method):
    for case in cases("max-min") + cases("distributed"):
        if case["kind"] in KINDS:
            design = solve(case, method=method, solver=solver)
            assert share(case, design) >= 0.997
            assert design.bound == pytest.approx(case["bound"], rel=0.002)
