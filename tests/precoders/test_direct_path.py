"""Designs that count a direct path, against closed forms and SciPy's searches."""

import dataclasses
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import PATH_CASES, coloured, rayleigh
from known_paths import best_found, check_both_slots, direct_for, over_both_slots
from scipy.optimize import minimize

import twr_blocks as twr

NO = 0.05
OPTIMISING = ["max-min-sinr", "max-sum-rate", "min-sum-mse", "min-ber", "min-ser"]


def one_way(pairs=2, antennas=2, user_ant=1, **options):
    return twr.System(pairs, antennas, user_ant, routing="one-way", direct_path=True, **options)


def designed(name, system, draws=3, no=NO, gain=0.25, seed=0, **keywords):
    h, d = rayleigh(system, draws, seed), direct_for(system, draws, seed, gain)
    design = twr.precoder(name)(system, h, no, h_direct=d, **keywords)
    if not keywords:
        check_both_slots(system, h, d, no, design)
    return design, h, d


@pytest.mark.parametrize("case", [case for case in PATH_CASES if case["kind"] == "two slots"])
def test_reference_cases(case):
    system, h, d = twr.System(**case["system"]), case["h"][None], case["h_direct"][None]
    design = twr.precoder(case["precoder"])(system, h, case["no"], h_direct=d)
    check_both_slots(system, h, d, case["no"], design)
    assert design.objective >= 0.99 * case["achieved"]
    assert not design.bound < case["achieved"] * (1 - 1e-9)


@pytest.mark.slow
@pytest.mark.integration
@pytest.mark.parametrize(
    ("system", "gain"),
    [
        (one_way(), 1.0),
        (one_way(3, 2), 0.1),
        (one_way(2, 3, distributed=True, relay_power=[0.2, 0.5, 0.3]), 0.25),
        (one_way(1, 2, 2), 0.25),
        (twr.System(routing=[(0, 1), (2, 3), (3, 2)], num_relay_ant=2, direct_path=True), 1.0),
    ],
    ids=["strong", "three pairs", "relays", "two antennas", "some who cannot listen"],
)
def test_other_cases_reach_what_slsqp_finds(system, gain):
    for name, value in (
        ("max-min-sinr", None),
        ("max-sum-rate", lambda x: np.log2(1 + x).sum() / 2),
    ):
        design, h, d = designed(name, system, 1, gain=gain)
        best = best_found(system, h[0], d[0], NO, value, starts=2)
        assert design.objective >= 0.99 * best and not design.bound < best * (1 - 1e-9)


@pytest.mark.parametrize("name", [*OPTIMISING, "mmse", "max-sum-rate:method=brb"])
@pytest.mark.parametrize("no", [10, NO, 1e-12])
def test_one_pair_adds_its_two_snrs_and_keeps_its_proof(name, no):
    design, h, d = designed(name, one_way(1, 3), no=no)
    up, down = (np.linalg.norm(h[:, :, user, 0], axis=1) ** 2 / no for user in (0, 1))
    best = abs(d[:, 1, 0, 0, 0]) ** 2 / no + up * down / (up + down + 1)
    np.testing.assert_allclose(design.sinr[:, 0], best, 1e-4)
    if name == "max-min-sinr":
        assert (design.bound >= best * (1 - 1e-9)).all()
    if name in ("max-min-sinr", "max-sum-rate:method=brb"):
        assert (design.status == "optimal").all()


@pytest.mark.parametrize(
    "options", ["", ":method=dinkelbach", ":method=global", ":targets=[1,4]", ":history=true"]
)
@pytest.mark.parametrize("no", [2, NO, 1e-11])
def test_several_pairs_are_proven_too(options, no):
    design, _, _ = designed("max-min-sinr" + options, one_way(2, 3), 8, no, gain=1)
    assert (design.status == "optimal").all() and (design.objective <= design.bound).all()
    if design.history:
        np.testing.assert_allclose(design.history.objective[:, -1], design.objective, 1e-3)


@pytest.mark.parametrize(
    "name", [*OPTIMISING, "max-utility:utility=numpy.sqrt", "max-min-sinr:power_control=true"]
)
@pytest.mark.parametrize(
    "system",
    [one_way(), coloured(2, 3, 2, routing="one-way", direct_path=True)],
    ids=["plain", "coloured"],
)
def test_knowing_of_the_path_beats_ignoring_it(name, system):
    design, h, d = designed(name, system, 4, gain=1)
    blind = twr.precoder(name)(dataclasses.replace(system, direct_path=False), h, NO)
    sinr = np.array(
        [
            over_both_slots(system, *each, NO, a, u)[0]
            for *each, a, u in zip(h, d, blind.a, blind.u, strict=True)
        ]
    )
    objective = twr.precoder(name).objective(system)
    ours, theirs = (objective.merit(SimpleNamespace(sinr=s), sinr > 0) for s in (design.sinr, sinr))
    assert ours.sum() > theirs.sum() + 0.01
    assert system.num_user_ant > 1 or (ours >= theirs - 1e-3).all()


@pytest.mark.parametrize(
    "options",
    [{}, {"distributed": True}, {"relay_power": [0.3, 0.7]}],
    ids=["one", "relays", "each"],
)
def test_mmse_has_the_least_error_over_both_slots(options):
    """All users have one gain on the relay's signal, and each its best on the first slot."""
    system = one_way(**options)
    design, (h,), (d,) = designed("mmse", system, 1, gain=1)
    up, down, direct = h[:, ::2, 0], h[:, 1::2, 0], d[1::2, 0, ::2, 0]

    def error(x):
        a = x.view(complex).reshape(2, 2) * (np.eye(2) if system.distributed else 1)
        powers = (abs(a @ up) ** 2).sum(1) + NO * (abs(a) ** 2).sum(1)
        load = np.max(
            (powers if np.ndim(system.relay_power) else powers.sum()) / system.relay_power
        )
        missed = np.eye(2) - down.T @ a @ up
        explained = abs(np.vecdot(direct, missed)) ** 2 / (np.vecdot(direct, direct).real + NO)
        return (
            (abs(missed) ** 2).sum()
            - explained.sum()
            + NO * ((abs(down.T @ a) ** 2).sum() + 2 * load)
        )

    least = minimize(error, np.ones(8), method="SLSQP", tol=1e-13).fun
    scaled = minimize(
        lambda c: error((c.view(complex) * design.a[0]).ravel().view(float)), np.ones(2)
    )
    assert scaled.fun == pytest.approx(least, rel=1e-5)


@pytest.mark.parametrize("user_ant", [1, 2])
def test_the_least_power_is_what_the_first_slot_lacks(user_ant):
    system = one_way(1, 2, user_ant, relay_power=4.0)
    design, h, d = designed("min-power:targets=8", system, 24, no=0.25, gain=1)
    direct = np.linalg.norm(d[:, 1, :, 0], 2, axis=(1, 2)) ** 2 / 0.25
    is_met = design.status != "infeasible"
    assert (design.sinr[is_met] >= 8 * (1 - 1e-8)).all() and 0 < (direct > 8).sum() < 24
    assert not design.relay_power[direct > 8].any() and is_met[direct > 8].all()
    if user_ant == 1:
        up, down = (np.linalg.norm(h[:, :, user, 0], axis=1) ** 2 / 0.25 for user in (0, 1))
        lacking = np.maximum(8 - direct, 0)
        needed = np.where(up > lacking, lacking * (up + 1) / (up - lacking) / down, np.inf)
        np.testing.assert_array_equal(is_met, needed <= 4)
        np.testing.assert_allclose(design.relay_power[is_met], needed[is_met], 1e-6)
        assert (design.status[is_met] == "optimal").all()


def test_missed_targets_get_the_max_min_design():
    missed, fair = (
        designed(name, one_way(), gain=1)[0] for name in ("min-power:targets=1e3", "max-min-sinr")
    )
    assert (missed.status == "infeasible").all()
    np.testing.assert_allclose(missed.sinr.min(1), fair.objective, 2e-3)


def test_a_stream_that_the_relay_cannot_reach_keeps_its_direct_sinr():
    system = one_way()
    h, d = rayleigh(system, 8), direct_for(system, 8)
    h[:, :, 1] = 0
    design = twr.MaxMinSINR()(system, h, NO, h_direct=d)
    check_both_slots(system, h, d, NO, design)
    assert (design.status == "optimal").all() and (design.objective > 0).all()


def test_a_robust_design_counts_the_direct_errors():
    plain, robust = (
        designed(name, one_way(), gain=1, direct_var=0.2)[0]
        for name in ("max-min-sinr", "max-min-sinr:robust=true")
    )
    assert (robust.objective < plain.objective).all() and (robust.status == "optimal").all()


def test_a_function_gets_the_direct_channels():
    def own(system, h, no, h_direct):
        up, down, direct = twr.stream_channels(system, h, h_direct=h_direct)
        np.testing.assert_allclose(direct, h_direct[:, 1::2, 0, ::2, 0])
        return twr.scale_to_limit(system, h, no, down.conj() @ up.conj().mT)

    np.testing.assert_allclose(designed(own, one_way())[0].sinr, designed("mr", one_way())[0].sinr)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: twr.System(direct_path=True),
            "direct_path: expected slots of 1, or a routing in which some user only listens",
        ),
        (lambda: twr.System(routing="ring", direct_path=True), "cannot hear while they send"),
        (lambda: one_way(user_evm=0.1), "user_evm: expected 0 beside direct_path"),
        (lambda: twr.MMSE()(one_way(1, 1), np.ones((1, 2, 1)), 1), "h_direct: expected an array"),
        (
            lambda: twr.MMSE()(one_way(1, 1), np.ones((1, 2, 1)), 1, h_direct=np.ones((2, 2))),
            r"h_direct: expected shape .* = \[2, 1, 2, 1\]",
        ),
        (
            lambda: twr.MMSE()(
                twr.System(1, 1), np.ones((1, 2, 1)), 1, h_direct=np.ones((2, 1, 2, 1))
            ),
            "h_direct: expected none unless",
        ),
        (lambda: designed("rate-profile", one_way()), "no direct path"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()
