"""Criteria other than SINR balancing."""

import functools

import numpy as np
import pytest
from helpers import rayleigh
from scipy.special import ndtr

import twr_blocks as twr
from twr_blocks.model.modulation import SquareQAM
from twr_blocks.precoders.criteria import error_rate

SYSTEM, PAIR = twr.System(), twr.System(1, 2)
GLOBAL = ["polyblock", "brb"]
THRESHOLDS = 10 ** (np.array([-2, 1, 4, 7, 10, 13]) / 10)


def modulation_table(sinr):
    return 0.5 * np.searchsorted(THRESHOLDS, sinr, side="right")


@functools.cache
def boundary():
    """Channels of one pair, and the SINRs all along the edge of their regions at ``no = 0.05``."""
    h, angles = rayleigh(PAIR, 4), np.linspace(1e-3, np.pi / 2 - 1e-3, 300)
    precoders = (twr.MaxMinSINR(targets=[np.cos(a), np.sin(a)], tol=1e-5) for a in angles)
    return h, np.array([precoder(PAIR, h, 0.05).sinr for precoder in precoders])


@pytest.mark.parametrize("amplitude", [1.0, 1e-4])
def test_one_pair_equals_a_dense_sweep(amplitude):
    """With path loss, the paper's first vertex would cut the optimum off."""
    h, edge = boundary()
    h, no, weights = h * amplitude, 0.05 * amplitude**2, [0.2, 0.8]
    best = (np.log2(1 + edge) @ weights).max(0) / 2
    for method in GLOBAL:
        design = twr.precoder("max-sum-rate", weights=weights, method=method, eps=1e-3)(PAIR, h, no)
        np.testing.assert_allclose(design.objective, best, rtol=1e-3)
        assert np.all((design.bound >= best) & (design.status == "optimal"))
    profile = twr.precoder("rate-profile", weights=weights)(PAIR, h, no)
    np.testing.assert_allclose(profile.objective, best, rtol=1e-3)


@pytest.mark.parametrize("method", ["local", *GLOBAL])
@pytest.mark.slow
def test_a_table_of_modulations(method):
    h, edge = boundary()
    best = modulation_table(edge).sum(-1).max(0)
    design = twr.precoder("max-utility", utility=modulation_table, method=method)(PAIR, h, 0.05)
    np.testing.assert_array_equal(design.objective, best)
    two = twr.precoder("max-utility", utility=modulation_table, method=method)(
        SYSTEM, rayleigh(SYSTEM, 3), 0.1
    )
    assert np.all(two.status == ("feasible" if method == "local" else "optimal"))


@pytest.mark.parametrize("method", GLOBAL)
def test_a_negative_utility_closes_like_its_compiled_twin(method):
    """The paper's pruning rule has the wrong sign for a negative objective."""
    h = rayleigh(PAIR, 3)
    own = twr.precoder("max-utility", utility=lambda sinr: -np.sum(1 / (1 + sinr)), method=method)(
        PAIR, h, 0.1
    )
    twin = twr.precoder("min-sum-mse", method=method)(PAIR, h, 0.1)
    np.testing.assert_allclose(-own.objective, twin.objective, rtol=1e-4)
    assert np.all((own.status == "optimal") & (own.bound >= -twin.objective))


def test_a_utility_that_is_no_sum():
    h = rayleigh(SYSTEM, 3)
    design = twr.precoder("max-utility", utility=np.min, method="brb")(SYSTEM, h, 0.1)
    fair = twr.precoder("max-min-sinr")(SYSTEM, h, 0.1)
    np.testing.assert_allclose(design.objective, fair.objective, rtol=1e-3)
    assert np.all(design.status == "optimal")


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("max-sum-rate", lambda sinr: np.log2(1 + sinr).sum(-1) / 2),
        ("min-sum-mse", lambda sinr: -(1 / (1 + sinr)).sum(-1)),
        ("min-ber", lambda sinr: -ndtr(-np.sqrt(sinr)).mean(-1)),
        ("min-ser", lambda sinr: -(lambda q: 2 * q - q * q)(ndtr(-np.sqrt(sinr))).mean(-1)),
    ],
)
@pytest.mark.parametrize(
    "system", [SYSTEM, twr.System(2, 2), twr.System(2, 6, distributed=True, relay_power=[0.2] * 6)]
)
def test_local_never_loses_to_its_starts(name, value, system):
    h, no = rayleigh(system, 60), np.tile([3.0, 0.1, 0.003], 20)
    design = twr.precoder(name)(system, h, no)
    np.testing.assert_allclose(design.objective, np.abs(value(design.sinr)), rtol=1e-9)
    for start in ("max-min-sinr", "mmse"):
        other = value(twr.precoder(start)(system, h, no).sinr)
        assert np.all(value(design.sinr) >= other - 1e-7 * np.abs(other))


@pytest.mark.parametrize("width", [2, 4, 8])
@pytest.mark.parametrize("symbols", [False, True])
def test_compiled_error_rates_are_the_plain_ones(width, symbols):
    criterion = error_rate(np.array([1.0, 0.0, 3.0]), SquareQAM(width), symbols=symbols)
    sinr = 10 ** np.random.default_rng(0).uniform(-3, 3.1, (300, 3))
    np.testing.assert_allclose(
        criterion.from_score(criterion.merit(sinr)), criterion.value(sinr), rtol=1e-8
    )


def test_16_qam_has_the_textbook_error_rate():
    sinr = np.array([0.0, 3.0, 30.0])
    q = [ndtr(-k * np.sqrt(sinr / 5)) for k in (1, 3, 5)]
    np.testing.assert_allclose(SquareQAM(4).error_rate(sinr), (3 * q[0] + 2 * q[1] - q[2]) / 4)
    np.testing.assert_allclose(
        SquareQAM(4).error_rate(sinr, symbols=True), 1 - (1 - 1.5 * q[0]) ** 2
    )


@pytest.mark.parametrize("method", GLOBAL)
def test_max_iter_leaves_an_honest_gap_and_a_history(method):
    h = rayleigh(SYSTEM, 2)
    design = twr.precoder("min-sum-mse", method=method, max_iter=25, history=True)(SYSTEM, h, 0.1)
    assert np.all((design.status == "feasible") & (design.iterations == 25) & (design.gap > 0.01))
    objective, bound = design.history
    assert objective.shape == (2, 25)
    assert np.all(np.diff(bound) >= 0) and np.all(np.diff(objective) <= 0)
    np.testing.assert_allclose([objective[:, -1], bound[:, -1]], [design.objective, design.bound])


@pytest.mark.parametrize("method", ["local", *GLOBAL])
def test_one_weight_alone_gives_that_users_best(method):
    h = rayleigh(SYSTEM, 3)
    design = twr.precoder("max-sum-rate", weights=[0, 0, 2, 0], method=method)(SYSTEM, h, 0.1)
    alone = twr.precoder("max-min-sinr", targets=[1e-9, 1e-9, 1, 1e-9])(SYSTEM, h, 0.1)
    np.testing.assert_allclose(design.objective, np.log2(1 + alone.objective), rtol=1e-3)


def test_an_error_in_a_utility_reaches_the_caller():
    def fragile(sinr):
        if sinr.min() > 1e4:
            raise KeyError("mine")
        return np.log(sinr)

    with pytest.raises(KeyError, match="mine"):
        twr.precoder("max-utility", utility=fragile)(SYSTEM, rayleigh(SYSTEM, 1), 1e-6)


def test_a_renamed_subclass_keeps_its_criterion():
    class Renamed(twr.MinSER):
        name = "mine"

    design = Renamed()(twr.System(1, 1), np.ones((1, 2, 1)), 1.0)  # both SINRs are 1 / 4
    assert design.objective == pytest.approx(1 - ndtr(0.5) ** 2)
