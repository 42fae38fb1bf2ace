"""Limits over subcarriers and in the mean, no limit, and a fixed gain."""

import dataclasses

import numpy as np
import pytest
from helpers import coloured, gaussian, plain, rayleigh
from known_paths import direct_for
from scipy.optimize import brentq, minimize

import twr_blocks as twr

LINK = twr.System(1, 1, routing="one-way", power_limit="subcarriers")
UP, DOWN = np.array([10, 10, 1, 100.0]), np.array([10, 1, 0.2, 3.0])
CARRIERS = np.sqrt(np.c_[UP, DOWN])[:, None, :, None]


def relayed(power, up=UP, down=DOWN):
    return up * down * power / (up + down * power + 1)


def antenna_powers(system, h, no, design):
    each = [plain(system, h[k], no, design.a[k], design.u[k])[2] for k in np.ndindex(h.shape[:-3])]
    return np.reshape(each, (*h.shape[:-3], -1))


def test_one_link_is_water_filling():
    design = twr.MaxSumRate()(LINK, CARRIERS, 1.0)
    np.testing.assert_allclose(design.relay_power, [1.037, 1.021, 0, 1.941], atol=1e-3)
    assert design.objective.sum() == pytest.approx(3.0631, abs=1e-4)
    assert np.isnan(design.bound).all() and (design.status == "feasible").all()


@pytest.mark.parametrize("gain", [0, 0.3])
def test_so_is_a_link_of_many_subcarriers(gain):
    """At the optimum, the rates of all subcarriers that have power rise alike with it."""
    system = dataclasses.replace(LINK, direct_path=bool(gain))
    h, d = rayleigh(system, 64), direct_for(system, 64, gain=gain)
    design = twr.MaxSumRate()(system, h, 0.5, **{"h_direct": d} if gain else {})
    up, down, direct = (abs(x) ** 2 / 0.5 for x in (h[:, 0, 0, 0], h[:, 0, 1, 0], d[:, 1, 0, 0, 0]))

    def powers(level):
        """Solve (x + up + 1) ((1 + direct) (x + up + 1) + up x) = level up (up + 1) down."""
        a, b, c = 1 + direct + up, (up + 1) * (2 + 2 * direct + up), (1 + direct) * (up + 1) ** 2
        x = (np.sqrt(b**2 - 4 * a * (c - level * up * (up + 1) * down)) - b) / (2 * a)
        return np.maximum(x, 0) / down

    best = powers(brentq(lambda level: powers(level).mean() - 1, 1e-3, 1e3))
    np.testing.assert_allclose(design.relay_power, best, atol=2e-3)


def test_the_other_criteria_on_one_link():
    fair = twr.MaxMinSINR()(LINK, CARRIERS, 1.0)
    assert np.ptp(fair.sinr) < 1e-3 * fair.sinr.max() and fair.relay_power.mean() == pytest.approx(
        1
    )
    least = twr.MinPower(targets=0.1)(LINK, CARRIERS, 1.0)
    np.testing.assert_allclose(least.relay_power, 0.1 * (UP + 1) / (UP - 0.1) / DOWN, 1e-6)
    assert least.relay_power.max() > 1 and (least.status == "feasible").all()
    missed = twr.MinPower(targets=0.5)(LINK, CARRIERS, 1.0)
    np.testing.assert_allclose(missed.sinr, fair.sinr, 1e-3)
    assert (missed.status == "infeasible").all()
    budget = {"type": "eq", "fun": lambda p: p.mean() - 1}
    for name, cost in (
        ("min-sum-mse", lambda x: 1 / (1 + x)),
        ("max-utility:utility=numpy.sqrt", lambda x: -np.sqrt(x)),
    ):
        best = minimize(
            lambda p, f=cost: f(relayed(p)).sum(),
            np.ones(4),
            bounds=[(1e-9, 4)] * 4,
            constraints=budget,
        )
        assert abs(twr.precoder(name)(LINK, CARRIERS, 1.0).objective.sum()) == pytest.approx(
            abs(best.fun), 1e-5
        )


@pytest.mark.parametrize(
    "system",
    [
        twr.System(),
        coloured(1, 2, 2, relay_evm=0.1),
        twr.System(1, 3, distributed=True, relay_power=[0.2, 1, 0.5]),
    ],
    ids=["plain", "coloured", "relays"],
)
@pytest.mark.parametrize(
    ("name", "merit"),
    [
        ("max-min-sinr", np.min),
        ("max-sum-rate", np.sum),
        ("min-ber", lambda x, axis: -np.sum(x, axis)),
        ("max-min-sinr:robust=true", np.min),
    ],
)
def test_sharing_keeps_the_budget_and_beats_equal_shares(system, name, merit):
    h, errors = (
        gaussian((2, 6, *system.channel_shape)),
        {"err_var": 0.01} if "robust" in name else {},
    )
    sharing = dataclasses.replace(system, power_limit="subcarriers")
    equal, shared = (twr.precoder(name)(each, h, 0.2, **errors) for each in (system, sharing))
    assert (merit(shared.objective, 1) > merit(equal.objective, 1)).all()
    powers = antenna_powers(system, h, 0.2, shared).mean(1)
    loads = (
        powers if np.ndim(system.relay_power) else powers.sum(1, keepdims=True)
    ) / system.relay_power
    np.testing.assert_allclose(loads.max(1), 1, 1e-8)
    if not errors:
        sinr = plain(system, h[1, 2], 0.2, shared.a[1, 2], shared.u[1, 2])[0]
        np.testing.assert_allclose(shared.sinr[1, 2], sinr, 1e-6, 1e-12)
    np.testing.assert_array_equal(twr.precoder(name)(sharing, h[1], 0.2, **errors).a, shared.a[1])


@pytest.mark.parametrize("name", ["max-min-sinr", "max-sum-rate", "min-power:targets=0.01"])
def test_a_subcarrier_without_a_channel_takes_no_power(name):
    h = np.concatenate([CARRIERS, 0 * CARRIERS[:1]])
    design = twr.precoder(name)(LINK, h, 1.0)
    assert design.relay_power[-1] == 0 and (design.sinr[[0, 1, 3]] > 0).all()
    assert design.relay_power.mean() <= 1 + 1e-9


def test_baselines_spend_equal_parts_and_a_function_is_scaled_as_a_whole():
    np.testing.assert_allclose(twr.MMSE()(LINK, CARRIERS, 1.0).relay_power, 1)
    with pytest.warns(UserWarning, match="exceeds a power limit"):
        own = twr.precoder(lambda system, h, no: np.ones((1, 1)))(LINK, CARRIERS, 1.0)
    np.testing.assert_allclose(own.relay_power, (UP + 1) / (UP + 1).mean())


@pytest.mark.parametrize("options", [{"power_limit": "mean"}, {"relay_power": np.inf}])
@pytest.mark.filterwarnings("error")
def test_no_draw_of_a_function_is_scaled_down(options):
    own = twr.precoder(lambda system, h, no: np.ones((1, 1)))
    design = own(twr.System(1, 1, routing="one-way", **options), CARRIERS, 1.0)
    np.testing.assert_allclose(design.relay_power, UP + 1)
    np.testing.assert_allclose(design.sinr[:, 0], UP * DOWN / (DOWN + 1))


def test_built_in_precoders_meet_a_mean_limit_on_every_draw_and_claim_no_bound():
    h = rayleigh(twr.System(), 4)
    each, mean = (
        twr.MaxMinSINR(history=True)(twr.System(power_limit=kind), h, 0.1)
        for kind in ("draw", "mean")
    )
    np.testing.assert_array_equal(mean.a, each.a)
    assert np.isnan(mean.bound).all() and np.isnan(mean.history.bound).all()
    assert (mean.status == "feasible").all()


@pytest.mark.parametrize(
    "system",
    [
        coloured(2, 3, 2, relay_evm=0.2, user_evm=0.1),
        twr.System(2, 3, distributed=True, relay_power=[0.2, 1, 0.5]),
    ],
)
def test_a_fixed_gain_meets_its_limits_in_the_mean(system):
    gains = np.linspace(0.2, 2, 12).reshape(3, 4)
    h = rayleigh(system, 4000) * np.sqrt(gains)[..., None]
    for design in (
        twr.FixedGain()(system, h, 0.3, path_gain=gains),
        twr.FixedGain(path_gain=gains)(system, h, 0.3),
        twr.FixedGain()(system, h, 0.3),
    ):
        np.testing.assert_allclose(design.a, np.broadcast_to(design.a[0] * np.eye(3), (4000, 3, 3)))
        assert design.relay_power.mean() == pytest.approx(np.sum(system.relay_power), rel=0.02)
    assert design.relay_power.max() > 2 * np.sum(system.relay_power)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: twr.System(power_limit="average"), "power_limit: expected one of draw"),
        (lambda: twr.System(relay_power=np.inf, power_limit="mean"), "power_limit: expected none"),
        (lambda: twr.System(1, 2, relay_power=[1, np.inf]), "relay_power: expected finite"),
        (
            lambda: twr.MMSE().check(twr.System(relay_power=np.inf)),
            "a finite limit, which mmse spends",
        ),
        (lambda: twr.MaxMinSINR(history=True).check(LINK), "history: expected none"),
        (
            lambda: twr.FixedGain()(LINK, CARRIERS, 1.0),
            "path_gain: expected the channels' mean powers",
        ),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()
