"""Designs for other routings than pairs, for several streams, and with power control."""

import itertools

import numpy as np
import pytest
from helpers import STREAM_CASES, check_design, gaussian, plain, rayleigh, solve
from scipy.optimize import minimize

import twr_blocks as twr
from twr_blocks.precoders.catalog import PRECODERS

RING = [(0, 1), (1, 2), (2, 0)]
BASE_STATION = [(0, 1), (0, 2), (1, 0), (2, 0)]
SYSTEMS = {
    "one way": twr.System(2, 3, routing="one-way"),
    "ring, limits": twr.System(routing=RING, num_relay_ant=3, relay_power=[0.5, 0.3, 0.2]),
    "chain, relays": twr.System(routing=[(2, 1), (1, 0)], num_relay_ant=4, distributed=True),
    "base station": twr.System(routing=BASE_STATION, num_user_ant=2, user_power=[3, 1, 2]),
    "streams, relays": twr.System(1, 5, 2, num_streams=2, distributed=True, relay_power=[0.2] * 5),
    "streams, hardware": twr.System(
        1, 4, 2, num_streams=2, residual_si=0.01, relay_evm=(0.1, 0.05), user_evm=0.05
    ),
}
OPTIONS = {"max-utility": {"utility": np.log1p}, "min-power": {"targets": 0.05}}


def kinds(cases):
    return [pytest.param(case, id=case["kind"]) for case in cases]


@pytest.mark.parametrize("method", ["barrier", "global", "dinkelbach", "bisection"])
@pytest.mark.parametrize("case", kinds(case for case in STREAM_CASES if case["bound"]))
def test_single_antennas_reach_the_reference_with_a_valid_bound(case, method):
    design = solve(case, method=method)
    assert 0.998 * case["achieved"] <= design.objective <= case["bound"] * (1 + 1e-5)
    assert design.bound >= case["achieved"] * (1 - 1e-6) and design.status == "optimal"


def test_several_streams_reach_the_reference():
    shares = [solve(c).objective / c["achieved"] for c in STREAM_CASES if not c["bound"]]
    assert len(shares) == 6 and min(shares) > 0.995


@pytest.mark.parametrize(("snr_db", "rate"), [(0, 0.292481), (10, 1.614171), (20, 4.395844)])
def test_one_way_mimo_reaches_the_optimum_for_a_white_source(snr_db, rate):
    """The rates follow from Tang and Hua's closed form (IEEE Trans. Wireless Commun., 2007)."""
    system = twr.System(1, 2, 2, routing="one-way", num_streams=2)
    h, no = np.stack([np.diag([2, 1]), np.diag([1, 0.5])], 1), 10 ** (-snr_db / 10)
    white = twr.MaxSumRate(beams="fixed")(system, h, no)
    assert white.objective == pytest.approx(rate, rel=1e-4)
    shaped = twr.MaxSumRate()(system, h, no)
    check_design(system, h, no, shaped)
    assert shaped.objective > rate


@pytest.mark.parametrize("kind", SYSTEMS)
@pytest.mark.parametrize("name", [name for name in PRECODERS if name != "fixed-gain"])
def test_every_precoder_keeps_its_promises_or_refuses_by_name(name, kind):
    system, precoder = SYSTEMS[kind], twr.precoder(name, **OPTIONS.get(name, {}))
    h = rayleigh(system, 2 if name == "max-utility" else 3)
    h[0], h[-1, :, 1] = 0, 0
    try:
        precoder.check(system)
    except ValueError as error:
        assert f"{name} needs" in str(error) and not name.startswith(("max", "min", "mmse"))
        return
    design = precoder(system, h, 0.05)
    check_design(system, h, 0.05, design, rtol=1e-5)
    np.testing.assert_array_equal(precoder(system, h[1], 0.05).a, design.a[1])


@pytest.mark.parametrize("kind", ["one way", "base station"])
def test_zero_forcing_leaves_each_stream_alone(kind):
    system = SYSTEMS[kind]
    h = rayleigh(system, 1)[0]
    for name in ("zf", "zfnc"):
        low, high = (twr.precoder(name)(system, h, no).sinr for no in (1e-7, 1e-9))
        assert np.all(high > 50 * low)


@pytest.mark.parametrize("name", ["probasemo", "interference-alignment"])
def test_a_baseline_for_pairs_refuses_a_ring(name):
    with pytest.raises(ValueError, match=f"{name} needs .*two-way pairs.* ring routing"):
        twr.precoder(name).check(twr.System(2, 4, 2, routing="ring"))


def best_by_scipy(system, h, no, objective, starts=8):
    """Return the best value of BFGS on the plain formulas, for single antennas at full power."""
    m, u = system.num_relay_ant, np.ones((len(system.streams), 1))

    def loss(x):
        a = x.view(complex).reshape(m, m)
        a = a / np.sqrt(plain(system, h, no, a, u)[2].sum() / system.relay_power)
        return -objective(plain(system, h, no, a, u)[0])

    return max(-minimize(loss, x.view(float), tol=1e-3).fun for x in gaussian((starts, m * m), 1))


@pytest.mark.slow
@pytest.mark.parametrize("hardware", [{}, {"relay_evm": 0.1, "user_evm": 0.1, "residual_si": 0.1}])
def test_a_global_search_in_a_ring_bounds_what_another_solver_finds(hardware):
    system = twr.System(routing=RING, num_relay_ant=2, **hardware)
    h = rayleigh(system, 1, seed=3)[0]
    found = best_by_scipy(system, h, 0.05, lambda sinr: np.log2(1 + sinr).sum() / 2, starts=3)
    for method in ("brb", "polyblock"):
        design = twr.MaxSumRate(method=method, eps=0.02)(system, h, 0.05)
        assert design.status == "optimal" and 0.999 * found <= design.objective <= design.bound


def test_the_least_power_in_a_ring_is_the_inverse_of_the_best_sinr():
    system = twr.System(routing=RING, num_relay_ant=3)
    h = rayleigh(system, 1)[0]
    best = twr.MaxMinSINR(tol=1e-6)(system, h, 0.1).objective
    stronger = twr.System(routing=RING, num_relay_ant=3, relay_power=10.0)
    assert twr.MinPower(targets=best)(stronger, h, 0.1).objective == pytest.approx(1, 2e-3)


def test_rows_go_by_source_and_sinrs_by_destination():
    system = twr.System(routing=[(2, 0), (0, 1), (1, 2)], user_power=[1, 4, 9])
    design = twr.MaxMinSINR(targets=[1, 2, 3])(system, rayleigh(system, 1)[0], 0.1)
    np.testing.assert_allclose(np.abs(design.u[:, 0]), [1, 2, 3])
    np.testing.assert_allclose(design.sinr / design.sinr[0], [1, 2, 3], rtol=0.01)


@pytest.mark.parametrize("routing", ["two-way", "ring"])
def test_power_control_is_as_good_as_any_users_on_or_off(routing):
    """With near and far users and two relay antennas, it pays to switch some of them off."""

    def system(power=1.0):
        return twr.System(2, 2, routing=routing, user_power=power)

    h = rayleigh(system(), 10) * np.sqrt([4, 0.05, 1, 0.2])[:, None]
    on_or_off = list(itertools.product([1.0, 0.0], repeat=4))[:-1]
    rates = np.array([twr.MaxSumRate()(system(p), h, 0.003).objective for p in on_or_off])
    design = twr.MaxSumRate(power_control=True)(system(), h, 0.003)
    check_design(system(), h, 0.003, design)
    assert np.all(design.objective >= rates[0]) and design.objective.mean() > 1.1 * rates[0].mean()
    assert np.mean(design.objective / rates.max(0)) > 0.995


def test_two_streams_are_as_good_as_one():
    one, two = twr.System(2, 4, 2), twr.System(2, 4, 2, num_streams=2)
    h = rayleigh(one, 8)
    shares = twr.MaxSumRate()(two, h, 0.003).objective / twr.MaxSumRate()(one, h, 0.003).objective
    assert shares.min() > 0.97 and shares.mean() > 1


def test_two_streams_share_a_channel_of_rank_one():
    """Each gets half of the SINR z of a single stream, and has the other half as interference."""
    single = twr.System(1, 3, 2, routing="one-way")
    h = gaussian((4, 3, 2, 1)) * gaussian((4, 1, 2, 2), 1)
    z = twr.MaxMinSINR()(single, h, 0.1).objective
    design = twr.MaxMinSINR()(twr.System(1, 3, 2, routing="one-way", num_streams=2), h, 0.1)
    np.testing.assert_allclose(design.objective, z / (z + 2), rtol=0.01)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"routing": [(0, 1), (1, 1)]}, "routing: .* user 1, who sends to itself"),
        ({"routing": [(0, 1), (1, 3)]}, "routing: .* user 2, who is missing"),
        ({"routing": [(0, 1)], "num_pairs": 2}, "routing: .* user 2, who is missing"),
        ({"routing": RING, "num_pairs": 1}, "routing: expected only the 2 users .* user 2"),
        ({"routing": [(0, 1), (0, 2)]}, "routing: .* user 0, who sends 2 streams"),
        ({"routing": [(1, 0), (2, 0)]}, "routing: .* user 0, who receives 2 streams"),
        (
            {"num_streams": 3, "num_user_ant": 2},
            "num_streams: .* num_user_ant .* 3 streams and has 2",
        ),
        ({"num_streams": 0}, "num_streams: "),
        ({"routing": "oneway"}, "routing: .*one-way"),
        ({"routing": []}, "routing: .*pairs"),
        ({"routing": [(0, 1, 2)]}, "routing: .*pairs"),
        ({"routing": [(0, -1)]}, "routing: .*whole numbers"),
        ({"routing": [(0, 1.5)]}, "routing: .*whole numbers"),
        ({"routing": [(0, 1)], "user_power": [0, 1]}, "user_power: .*one user who sends"),
    ],
)
def test_a_routing_that_makes_no_sense_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        twr.System(**arguments)
