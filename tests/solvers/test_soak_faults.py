"""Draws of benchmarks/soak.py that are hard for the max-min solvers.

``draw_batch(0, n)`` makes batch n of the soak with the seed 0 again. A status of "optimal" rests on
the design's own certificate.
"""

import runpy

import pytest
from helpers import ROOT

import twr_blocks as twr

draw_batch = runpy.run_path(str(ROOT / "benchmarks" / "soak.py"))["draw_batch"]


@pytest.mark.parametrize("method", ["barrier", "dinkelbach"])
@pytest.mark.parametrize(
    ("batch", "draw"), [(85, 121), (301, 165)], ids=["the path stalls", "dinkelbach crawls"]
)
def test_the_bound_is_reached(batch, draw, method):
    _, _, system, h, no = draw_batch(0, batch)
    assert (
        twr.precoder("max-min-sinr", method=method)(system, h[draw], no[draw]).status == "optimal"
    )


def test_semidefinite_programs_converge_along_a_curved_edge():
    """``solver="clarabel", tol=1e-5`` puts this draw's optimum between 114.159 and 114.161."""
    _, _, system, h, no = draw_batch(0, 4255)
    for method in ("barrier", "dinkelbach", "bisection"):
        design = twr.precoder("max-min-sinr", method=method)(system, h[156], no[156])
        assert design.status == "optimal" and design.objective == pytest.approx(114.15, rel=1e-3)


def test_dinkelbach_finds_the_better_local_optimum_of_four_pairs():
    """The threshold is our own: the barrier method reaches 0.12598, and ``method="global"`` finds
    nothing better, with a bound of 0.1274."""
    _, _, system, h, no = draw_batch(0, 4007)
    assert twr.precoder("max-min-sinr", method="dinkelbach")(system, h[2], no[2]).objective > 0.1255


@pytest.mark.parametrize("method", ["dinkelbach", "bisection"])
def test_a_sequence_of_programs_ends_no_worse_than_the_default(method):
    _, _, system, h, no = draw_batch(0, 732)
    default = twr.precoder("max-min-sinr")(system, h[53], no[53])
    design = twr.precoder("max-min-sinr", method=method)(system, h[53], no[53])
    assert default.status == "feasible" and design.objective >= (1 - 1e-9) * default.objective
