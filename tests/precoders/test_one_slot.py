"""The designs of surfaces, repeaters and full-duplex relays, against independent truth."""

import dataclasses
import itertools
import tracemalloc

import numpy as np
import pytest
from helpers import PATH_CASES, doubts_of, gaussian
from known_surfaces import DEVICES, ONE_WAY, by_formula, by_slsqp, channels_for, loads

import twr_blocks as twr

NO = 0.05
CRITERIA = ["max-min-sinr", "max-sum-rate", "min-sum-mse", "min-ber", "min-ser"]
SINGLE = [name for name, s in DEVICES.items() if s.num_user_ant == 1 and not s.phase_bits]
ONE_SLOT_CASES = [case for case in PATH_CASES if case["kind"] != "two slots"]


def one_pair(elements, **fields):
    return twr.System(1, elements, **ONE_WAY | fields)


def on_one_pair(up, down, direct):
    h = np.c_[up, down][..., None].astype(complex)
    return h, {"h_direct": direct * (1 - np.eye(2)).reshape(2, 1, 2, 1)}


def assert_is_as_it_says(system, h, no, design, **keywords):
    for k in range(len(h)):
        each = {name: values[k] for name, values in keywords.items()}
        sinr, powers = by_formula(system, h[k], no, design.a[k], design.u[k], **each)
        np.testing.assert_allclose(design.sinr[k], sinr, rtol=1e-6, atol=1e-12)
        assert design.relay_power[k] == pytest.approx(powers.sum(), rel=1e-6)
        assert loads(system, design.a[k], powers).max() <= 1 + 1e-9
    by_user = np.eye(system.num_users)[[source for source, _ in system.streams]]
    assert ((abs(design.u) ** 2).sum(-1) @ by_user <= system.user_power * (1 + 1e-9)).all()
    if system.surface == "passive":
        np.testing.assert_allclose(abs(design.diagonal), 1)
    if system.phase_bits:
        np.testing.assert_allclose(design.diagonal ** (2**system.phase_bits), 1, atol=1e-9)


@pytest.mark.parametrize("case", ONE_SLOT_CASES, ids=lambda c: f"{c['kind']}-{c['precoder']}")
def test_the_reference_is_reached(case):
    system = twr.System(**case["system"])
    design = twr.precoder(case["precoder"])(
        system, case["h"], case["no"], h_direct=case["h_direct"]
    )
    assert design.objective >= 0.999 * case["achieved"]
    if case["precoder"] == "max-min-sinr" and system.num_user_ant == 1:
        assert design.bound >= case["achieved"] * (1 - 1e-9)


@pytest.mark.parametrize("device", DEVICES)
def test_every_design_keeps_its_limits_and_has_the_sinrs_that_it_reports(device):
    system = DEVICES[device]
    (h, direct), h_down = channels_for(system, 3), channels_for(system, 3, seed=1)[0]
    names = [*CRITERIA, "max-min-sinr:power_control=true", "max-sum-rate:beams=fixed"]
    is_passive = system.surface == "passive"
    names += ["element-wise", "random-phases"] if is_passive else ["mr", "min-power:targets=0.5"]
    designs = {}
    for name in [*names, "scaled-identity"]:
        designs[name] = twr.precoder(name)(system, h, NO, h_down=h_down, **direct)
        assert_is_as_it_says(system, h, NO, designs[name], h_down=h_down, **direct)
    least = np.array([designs[name].sinr.min(1) for name in designs if "control" not in name])
    rates = np.array([np.log2(1 + designs[name].sinr).sum(1) for name in CRITERIA])
    assert (least[0] >= 0.99 * least).all() and (rates[1] >= 0.99 * rates).all()
    np.testing.assert_allclose(designs["max-sum-rate"].objective, rates[1] / system.slots)


@pytest.mark.slow
@pytest.mark.parametrize("device", [name for name in SINGLE if name != "full duplex"])
def test_slsqp_finds_nothing_better_and_stays_below_the_bounds(device):
    system = DEVICES[device]
    h, direct = channels_for(system, seed=3)
    for name in ("max-sum-rate", "max-min-sinr"):
        design = twr.precoder(name)(system, h, NO, **direct)
        reference = by_slsqp(system, h, NO, name, starts=3, **direct)
        assert design.objective >= 0.999 * reference
    proven = twr.MaxMinSINR(method="global", tol=0.01, max_iter=2000)(system, h, NO, **direct)
    assert design.bound >= proven.bound >= proven.objective >= 0.999 * reference
    assert (proven.status == "optimal") == (proven.gap <= 0.01)


@pytest.mark.parametrize(
    "system",
    [
        twr.System(2, 64, surface="passive", **ONE_WAY),
        twr.System(1, 16, surface="passive", direct_path=True),
        twr.System(2, 3, slots=1, loop_gain=0.05, **ONE_WAY),
        twr.System(1, 4, slots=1, loop_gain=0.05),
        *(DEVICES[name] for name in ("active", "active, loop", "repeaters", "coherent")),
    ],
)
@pytest.mark.parametrize("no", [1, 1e-3])
def test_the_global_search_closes_the_gap_of_two_streams(system, no):
    h, direct = channels_for(system, 2, seed=5)
    proven = twr.MaxMinSINR(method="global", tol=0.01)(system, h, no, **direct)
    many = twr.MaxMinSINR(starts=60)(system, h, no, **direct)
    assert (proven.status == "optimal").all() and (proven.gap <= 0.01).all()
    assert (many.objective <= proven.bound).all()
    assert_is_as_it_says(system, h, no, proven, **direct)


def test_a_gap_that_the_relaxation_leaves_is_reported():
    """Two elements cannot null both interferers, but could if they might absorb."""
    system = twr.System(2, 2, surface="passive", **ONE_WAY)
    h, direct = channels_for(system, 6)
    design = twr.MaxMinSINR(method="global", tol=0.01)(system, 2 * h, 0.01, **direct)
    grid = np.exp(2j * np.pi * np.array([*itertools.product(range(200), repeat=2)]) / 200)
    best = [sinrs_of_patterns(2 * h[k], direct["h_direct"][k], 0.01, grid) for k in range(6)]
    best = np.min(best, -1).max(-1)
    assert (design.objective >= 0.999 * best).all() and (design.bound >= best).all()
    assert ((design.status == "optimal") == (design.gap <= 0.01)).all()
    assert (design.status == "feasible").any()


def sinrs_of_patterns(h, direct, no, patterns):
    """Return the SINRs [patterns, K] of one-way pairs behind a passive surface."""
    gains = direct[1::2, 0, ::2, 0] + np.einsum(
        "pm,mi,mj->pij", patterns, h[:, 1::2, 0], h[:, ::2, 0]
    )
    signal = abs(gains.diagonal(0, 1, 2)) ** 2
    return signal / ((abs(gains) ** 2).sum(2) - signal + no)


@pytest.mark.parametrize(("pairs", "elements", "bits"), [(1, 7, 2), (2, 14, 1), (3, 4, 3)])
def test_discrete_phases_match_the_best_of_all_patterns(pairs, elements, bits):
    system = twr.System(pairs, elements, surface="passive", phase_bits=bits, **ONE_WAY)
    steps = np.array([*itertools.product(range(2**bits), repeat=elements)])
    h, direct = channels_for(system, 10)
    patterns = np.exp(2j * np.pi * steps / 2**bits)
    sinr = np.array(
        [sinrs_of_patterns(h[k], direct["h_direct"][k], NO, patterns) for k in range(10)]
    )
    for name, values in ("max-min-sinr", sinr.min(2)), ("max-sum-rate", np.log2(1 + sinr).sum(2)):
        design = twr.precoder(name)(system, h, NO, **direct)
        np.testing.assert_allclose(design.objective, values.max(1), rtol=0.01)
        assert not (design.bound < values.max(1)).any()


@pytest.mark.parametrize("name", [*CRITERIA, "element-wise"])
def test_one_pair_behind_a_passive_surface_gets_its_closed_form(name):
    h, direct = channels_for(system := one_pair(40, surface="passive"), 5)
    design = twr.precoder(name)(system, h, 3.0, **direct)
    snr = (abs(direct["h_direct"][:, 1, 0, 0, 0]) + abs(h.prod(2)).sum((1, 2))) ** 2 / 3
    np.testing.assert_allclose(design.sinr[:, 0], snr, 1e-4 if name == "element-wise" else 1e-12)
    assert name != "max-min-sinr" or (design.status == "optimal").all()


@pytest.mark.parametrize(
    ("direct", "snr", "power"), [(0, 2.3054, 1), (2, 10.834, 1), (20, 416, 0.34)]
)
def test_an_active_surface_may_spend_less_than_it_could(direct, snr, power):
    h, keywords = on_one_pair([1, 2j, -3, 1 + 1j], [2, 1, 1j, 0.5], direct)
    design = twr.MaxMinSINR()(one_pair(4, surface="active"), h, 1.0, **keywords)
    assert design.objective == pytest.approx(snr, rel=1e-4) and design.status == "optimal"
    assert design.relay_power == pytest.approx(power, abs=0.01)


@pytest.mark.parametrize(
    ("limit", "snr"), [({"max_gain": 4, "relay_power": np.inf}, 9.8), ({"relay_power": 10}, 8)]
)
def test_one_repeater(limit, snr):
    h, keywords = on_one_pair([3], [1], 1)
    design = twr.MaxMinSINR()(one_pair(1, slots=1, **limit), h, 1.0, **keywords)
    assert design.objective == pytest.approx(snr, rel=1e-5) and design.status == "optimal"


@pytest.mark.parametrize("limit", [1.0, [1.0]])
def test_a_loop_makes_a_third_of_the_power_best(limit):
    system = twr.System(1, 1, routing="one-way", slots=1, loop_gain=10, relay_power=limit)
    h = np.full((1, 2, 1), 10.0)
    best = twr.MaxMinSINR(method="global")(system, h, 1.0)
    assert best.objective == pytest.approx(13.412, rel=1e-4) and best.status == "optimal"
    assert best.relay_power == pytest.approx(0.318, abs=0.003)
    assert twr.precoder("scaled-identity")(system, h, 1.0).objective == pytest.approx(8.2576, 1e-4)


def test_one_slot_alone_doubles_the_rate_and_keeps_the_proof():
    h = gaussian((4, 4, 4, 1))
    for name in ("max-min-sinr", "max-sum-rate:method=brb"):
        one, two = (twr.precoder(name)(twr.System(slots=slots), h, NO) for slots in (1, 2))
        np.testing.assert_allclose(one.objective, two.objective * (1 + ("rate" in name)))
        assert (one.status == "optimal").all()


def test_a_faint_loop_leaves_the_proven_optimum_without_one():
    h = gaussian((20, 4, 4, 1))
    plain = twr.MaxMinSINR()(twr.System(), h, NO)
    faint = twr.MaxMinSINR()(twr.System(slots=1, loop_gain=1e-12), h, NO)
    assert (faint.objective >= 0.998 * plain.objective).all()
    assert (faint.objective <= plain.bound).all()


@pytest.mark.slow
@pytest.mark.parametrize("device", ["active", "active, loop", "repeaters", "coherent"])
def test_the_least_power_is_that_of_slsqp(device):
    h, direct = channels_for(system := DEVICES[device], seed=3)
    best = twr.MaxMinSINR()(system, h, NO, **direct).objective
    design = twr.MinPower(targets=0.8 * best)(system, h, NO, **direct)
    reference = by_slsqp(system, h, NO, "min-power", starts=2, target=0.8 * best, **direct)
    assert design.status == "feasible" and design.sinr.min() >= 0.8 * best
    assert design.objective <= 1.002 * reference
    assert twr.MinPower(targets=1.1 * best)(system, h, NO, **direct).status == "infeasible"


def test_a_relay_stays_silent_if_the_direct_path_meets_the_target():
    h, keywords = on_one_pair([3], [1], 2)
    design = twr.MinPower(targets=3.9)(one_pair(1, slots=1), h, 1.0, **keywords)
    assert design.relay_power == 0 and design.sinr == pytest.approx(4)


@pytest.mark.parametrize("device", DEVICES)
def test_degenerate_draws_give_finite_designs_that_do_not_depend_on_the_batch(device):
    h, direct = channels_for(system := DEVICES[device], 7)
    h[0], h[1, :, 0], h[2, 0] = 0, 0, 0
    h[3, :, 1:] = h[3, :, :1]
    for each in direct.values():
        each[:2] = 0
    no = np.array([1, 1, 1, 0.1, 0, 1e-9, 1e9])
    for name in ("max-min-sinr:starts=3", "max-sum-rate:starts=3", "min-ber:starts=3"):
        design = twr.precoder(name)(system, h, no, **direct)
        assert all(np.isfinite(x).all() for x in (design.a, design.u, design.v, design.sinr))
        assert not (design.objective > design.bound).any()
        assert (design.relay_power <= np.sum(system.relay_power) * (1 + 1e-9)).all()
        alone = twr.precoder(name)(system, h[3], no[3], **{k: x[3] for k, x in direct.items()})
        np.testing.assert_array_equal(alone.a, design.a[3])
    assert twr.MaxMinSINR()(system, h[:0], 1.0, **{k: x[:0] for k, x in direct.items()}).a.size == 0


def test_a_draw_that_lacks_antennas_has_the_same_design_in_any_batch():
    h, direct = channels_for(system := DEVICES["station"], 8)
    h[0, :, 1:, 1] = direct["h_direct"][0, 1:, 1] = 0
    alone = twr.MaxSumRate()(system, h[0], NO, h_direct=direct["h_direct"][0])
    np.testing.assert_array_equal(twr.MaxSumRate()(system, h, NO, **direct).a[0], alone.a)


def test_path_losses_in_physical_units_change_nothing():
    h, direct = channels_for(system := DEVICES["passive"], 3)
    usual = twr.MaxSumRate()(system, h, NO, **direct)
    faint = twr.MaxSumRate()(system, 1e-4 * h, 1e-16 * NO, h_direct=1e-8 * direct["h_direct"])
    np.testing.assert_allclose(faint.objective, usual.objective, rtol=1e-5)


def test_a_utility_of_your_own_is_climbed():
    h, direct = channels_for(system := DEVICES["active"], 2)
    own = twr.MaxUtility(utility=lambda sinr: np.log2(1 + sinr), starts=4)(system, h, NO, **direct)
    np.testing.assert_allclose(
        own.objective, twr.MaxSumRate()(system, h, NO, **direct).objective, 1e-3
    )


def test_no_single_element_gains_after_the_element_wise_search():
    h, direct = channels_for(system := DEVICES["two bits"])
    design = twr.precoder("element-wise")(system, h, NO, **direct)
    turns = np.concatenate([np.where(np.eye(6), turn, 1) for turn in (1j, -1, -1j)])
    others = sinrs_of_patterns(h, direct["h_direct"], NO, design.diagonal * turns)
    assert others.min(1).max() <= design.objective * (1 + 1e-9)


def test_random_phases_are_uniform_and_gain_only_as_m():
    system = twr.System(1, 32, routing="one-way", surface="passive")
    h = gaussian((2000, 32, 2, 1))
    design = twr.precoder("random-phases")(system, h, 1.0)
    assert abs(design.diagonal.mean(0)).max() < 0.08
    assert design.sinr.mean() == pytest.approx(32, rel=0.08)
    assert (twr.RandomPhases()(system, h[:3], 1.0).diagonal == design.diagonal[:3]).all()
    assert (twr.RandomPhases(seed=1)(system, h[:3], 1.0).diagonal != design.diagonal[:3]).any()


def test_random_phases_refuse_a_channel_that_would_keep_one_pattern():
    with pytest.raises(twr.ArgumentError, match="some that fade"):
        twr.RandomPhases()(twr.System(1, 4, surface="passive"), np.ones((5, 4, 2, 1)), 1.0)


@pytest.mark.parametrize("device", ["passive, two-way", "station", "coherent", "active, station"])
def test_a_relay_that_is_off_leaves_what_a_useless_one_would(device):
    h, direct = channels_for(system := DEVICES[device], 4)
    off = twr.precoder("relay-off")(system, h, NO, **direct)
    useless = twr.MaxMinSINR()(system, 1e-9 * h, NO, **direct)
    assert not off.a.any() and not off.relay_power.any()
    np.testing.assert_allclose(off.objective, useless.objective, rtol=1e-3)


def test_what_a_surface_implies_goes_with_it():
    kinds = None, "passive", "active"
    for first, second in itertools.product(kinds, kinds):
        assert dataclasses.replace(twr.System(surface=first), surface=second) == twr.System(
            surface=second
        )


def test_a_diagonal_design_forms_its_matrix_only_when_it_is_read():
    h, direct = channels_for(system := twr.System(2, 4096, surface="passive", **ONE_WAY))
    twr.MaxMinSINR()(DEVICES["passive"], h[:8], 1.0, **direct)  # which compiles
    tracemalloc.start()
    for precoder in (twr.MaxMinSINR(), twr.precoder(lambda system, h, no: np.ones((4096, 1)))):
        design = precoder(system, h, 1e4, **direct)
        assert "a [4096, 4096]" in repr(design) and design.diagonal.shape == (4096,)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4096**2
    relays = twr.MaxMinSINR()(twr.System(distributed=True), h[:4], 1.0)
    np.testing.assert_array_equal(relays.a, np.diag(relays.diagonal))
    np.testing.assert_array_equal(dataclasses.replace(relays, bound=0).diagonal, relays.diagonal)
    assert not hasattr(twr.MaxMinSINR()(twr.System(), h[:4], 1.0), "diagonal")


@pytest.mark.parametrize("device", ["passive", "active, loop", "repeaters, loops", "full duplex"])
def test_a_function_of_your_own_is_held_to_the_limits_and_never_oscillates(device):
    h, direct = channels_for(system := DEVICES[device], 2)
    loud = twr.precoder(lambda system, h, no: np.full((system.num_relay_ant, 1), 100.0))
    design, said = doubts_of(loud, system, h, NO, **direct)
    assert "scaled down" in said[0]
    assert_is_as_it_says(system, h, NO, design, **direct)
    assert system.surface == "passive" or np.allclose(design.relay_power, system.relay_power)


@pytest.mark.parametrize(
    ("fields", "first", "second"),
    [
        ({"phase_bits": 2}, "phase_bits", "surface"),
        ({"phase_bits": 2, "surface": "active"}, "phase_bits", "surface"),
        ({"loop_gain": 0.1}, "loop_gain", "slots"),
        ({"surface": "active", "slots": 2}, "slots", "surface"),
        ({"surface": "active", "distributed": True}, "distributed", "surface"),
        ({"surface": "passive", "relay_power": 2}, "relay_power", "surface"),
        ({"surface": "passive", "loop_gain": 0.1}, "loop_gain", "surface"),
        ({"surface": "passive", "max_gain": 2}, "max_gain", "surface"),
        ({"surface": "active", "relay_evm": 0.1}, "relay_evm", "surface"),
        ({"max_gain": 2}, "max_gain", "distributed"),
        ({"max_gain": 2, "distributed": True, **ONE_WAY}, "max_gain", "direct_path"),
        ({"slots": 1, "loop_gain": 1, "relay_power": np.inf}, "relay_power", "loop_gain"),
        ({"slots": 1, "loop_gain": 1, "relay_power": [1] * 4}, "relay_power", "loop_gain"),
        ({"slots": 1, "loop_gain": 1, "power_limit": "mean"}, "power_limit", "loop_gain"),
        ({"slots": 3}, "slots", "1 to 2"),
        ({"slots": 1, "loop_gain": -30}, "loop_gain", "linear"),
        ({"surface": "ris"}, "surface", "passive"),
    ],
)
def test_fields_that_contradict_each_other_are_both_named(fields, first, second):
    with pytest.raises(twr.ArgumentError, match=f"{first}: expected .*{second}"):
        twr.System(**fields)


@pytest.mark.parametrize(
    ("name", "system", "message"),
    [
        ("min-power", DEVICES["passive"], "needs a relay that has a power"),
        ("mmse", DEVICES["coherent"], "beside direct_path with slots of 1"),
        ("element-wise", DEVICES["active"], "needs a passive surface"),
        ("max-min-sinr:robust=true", DEVICES["active"], "robust: .* surface"),
        ("max-min-sinr:solver=scs", DEVICES["full duplex"], "solver: .* loop_gain"),
        ("max-sum-rate:method=brb", DEVICES["repeaters"], "method: .* max_gain"),
        ("max-min-sinr:starts=3", twr.System(), "starts: .* surface"),
        ("max-min-sinr:method=global", twr.System(3, surface="active"), "so many streams"),
        ("max-min-sinr", twr.System(1, 2**14 + 1, surface="passive"), "at most 16384 elements"),
        ("max-min-sinr", twr.System(1, surface="active", relay_power=np.inf), "max_gain"),
    ],
)
def test_a_precoder_refuses_what_it_cannot_do(name, system, message):
    with pytest.raises(twr.ArgumentError, match=message):
        twr.precoder(name).check(system)


def test_phases_off_the_grid_are_refused():
    h, direct = channels_for(system := DEVICES["two bits"])
    with pytest.raises(twr.ArgumentError, match="phase_bits"):
        twr.precoder(lambda system, h, no: np.full((6, 1), np.exp(1j)))(system, h, NO, **direct)
