"""The true optimum where the relaxation is loose, against known designs and another solver."""

import cvxpy as cp
import numpy as np
import pytest
from helpers import cases, check_design, coloured, rayleigh, solve

import twr_blocks as twr
from twr_blocks.model.channel_state import ChannelState
from twr_blocks.precoders.formulation.links import dominant_links
from twr_blocks.precoders.formulation.relay import formulate
from twr_blocks.solvers.balancing.branching import decide

LOOSE = pytest.mark.parametrize("case", cases("loose"), ids=lambda case: case["kind"])
#: No design beats a loose case's `achieved` by more than this factor.
PROVEN = 1.0003


def relays(count, pairs=2):
    return twr.System(pairs, count, distributed=True, relay_power=[1 / count] * count)


@LOOSE
def test_the_optimum_of_a_loose_case_is_found_and_proven(case):
    design = solve(case, method="global")
    assert design.status == "optimal"
    assert 0.999 * case["achieved"] <= design.objective <= PROVEN * case["achieved"]
    assert case["achieved"] <= design.bound < 0.995 * case["bound"]


@LOOSE
def test_the_default_is_within_a_percent_and_keeps_the_relaxations_bound(case):
    design = solve(case)
    assert design.objective >= 0.99 * case["achieved"] and design.status == "feasible"
    assert design.bound == pytest.approx(case["bound"], rel=2e-3)


@LOOSE
@pytest.mark.parametrize("tol", [0.02, 0.05])
def test_a_larger_tolerance_takes_the_place_of_that_percent(case, tol):
    assert solve(case, tol=tol).objective >= (1 - tol) * case["achieved"]


@LOOSE
def test_least_power_decides_what_the_relaxation_leaves_open(case):
    def design(share, **options):
        options["targets"] = share * case["achieved"]
        return solve(case | {"precoder": "min-power"}, **options)

    limit = np.sum(twr.System(**case["system"]).relay_power)
    unproven, proven = design(1.002), design(1.002, method="global")
    assert unproven.status == proven.status == "infeasible"
    assert np.isnan(unproven.bound) and proven.bound > limit
    met = design(0.999, method="global")
    assert met.status == "optimal" and met.bound <= met.relay_power <= limit
    assert met.sinr.min() >= 0.999 * case["achieved"] * (1 - 1e-8)


def test_least_power_for_the_true_optimum_is_the_same_power():
    (case,) = [case for case in cases("loose") if "relay_power" not in case["system"]]
    roomy = twr.System(**case["system"], relay_power=10.0)
    default, proven = (
        twr.precoder("min-power", targets=case["achieved"], method=method)(
            roomy, case["h"], case["no"]
        )
        for method in (None, "global")
    )
    assert default.bound < 0.95 and proven.status == "optimal"
    assert 0.997 < proven.bound <= 1 and proven.relay_power == pytest.approx(1, rel=2e-3)


@pytest.mark.parametrize(
    ("system", "no", "draws"),
    [
        (twr.System(2, 2), 1.0, 200),
        (twr.System(2, 4), 10.0, 150),
        (coloured(2, 3, relay_power=[0.2, 0.3, 0.5]), 1.0, 100),
        (twr.System(2, 4, distributed=True), 1e-5, 500),
        (relays(8), 0.01, 40),
        (coloured(2, 6, distributed=True, relay_power=[0.2] * 6), 1.0, 40),
    ],
)
def test_every_draw_of_two_pairs_ends_optimal(system, no, draws):
    h, options = rayleigh(system, draws), {"targets": [1, 2, 1, 0.5]}
    default = twr.precoder("max-min-sinr", **options)(system, h, no)
    proven = twr.precoder("max-min-sinr", method="global", **options)(system, h, no)
    check_design(system, h, no, proven)
    assert np.all(proven.status == "optimal") and np.any(default.status == "feasible")
    assert np.all(proven.bound >= default.objective)
    assert np.all(default.objective >= 0.99 * proven.objective)

    is_tight = default.gap < 0.9e-3  # there it does nothing more
    for name in ("a", "bound", "iterations"):
        np.testing.assert_array_equal(*(getattr(d, name)[is_tight] for d in (default, proven)))


def test_a_search_from_a_poor_vector_agrees_with_a_cone_program():
    """Both users of one pair get the same gain through distributed relays, so this is convex."""
    system, target = relays(3, pairs=1), 1.5
    h = 4 * rayleigh(system, 1, seed=2)
    channel, x, load = h[0, :, :, 0], cp.Variable(3, complex=True), cp.Variable()
    rules = [cp.multiply(np.sqrt(3 * (1 + (np.abs(channel) ** 2).sum(1))), cp.abs(x)) <= load]
    gain = (channel[:, 0] * channel[:, 1]) @ x
    for user in range(2):
        noise = cp.norm(cp.hstack([cp.multiply(channel[:, user], x), np.ones(1)]))
        rules.append(cp.real(gain) >= np.sqrt(target) * noise)
    least_load = cp.Problem(cp.Minimize(load), rules).solve(solver="CLARABEL") ** 2

    problem = formulate(system, dominant_links(system, ChannelState.of(h))[1]).problem
    for share, is_met in ((0.998, False), (1.002, True)):
        weights = problem.weights.copy()
        weights[:, 2:] /= share * least_load
        start, targets = np.array([[1, 0, 0]], complex), np.full(2, target)
        found = decide(problem._replace(weights=weights), targets, start, 1.0, max_boxes=1000)
        assert (found.value >= 1) == is_met and (found.bound <= 1) != is_met


def test_three_pairs_have_a_budget():
    system = relays(16, pairs=3)
    h = rayleigh(system, 4)
    default = twr.precoder("max-min-sinr")(system, h, 0.1)
    short, longer = (
        twr.precoder("max-min-sinr", method="global", max_iter=boxes)(system, h, 0.1)
        for boxes in (30, None)
    )
    assert np.all(short.iterations <= default.iterations + 30) and "feasible" in short.status
    assert np.all(longer.objective <= short.bound) and np.all(short.bound <= default.bound)
    assert np.sum(longer.status == "optimal") > np.sum(default.status == "optimal")


def test_tied_phases_give_the_optimum_of_free_ones_in_fewer_boxes():
    """A phase on a user's downlink changes no SINR and keeps the tie. A tiny error breaks it."""
    system, precoder = relays(8), twr.precoder("max-min-sinr", method="global")
    h, error = rayleigh(system, 30), 1e-9 * rayleigh(system, 30, seed=5)
    turned = h * np.exp(1j * np.array([0.3, 2.0, -1.1, 0.7]))[:, None]
    tied, free = (precoder(system, h, 0.03, h_down=down) for down in (turned, turned + error))
    assert np.all(tied.status == "optimal") and np.all(free.status == "optimal")
    assert np.all(tied.bound >= free.objective) and np.all(free.bound >= tied.objective)
    assert 3 * tied.iterations.sum() < free.iterations.sum()


def test_the_history_goes_on_with_the_boxes():
    case = cases("loose")[0]
    design = solve(case, method="global", history=True)
    np.testing.assert_array_equal(design.a, solve(case, method="global").a)
    objective, bound = design.history
    assert len(bound) == design.iterations and bound[-1] == design.bound
    assert np.all(bound >= case["achieved"]) and np.all(objective <= PROVEN * case["achieved"])


def test_a_user_without_a_channel_is_proven_out_of_reach():
    system = relays(4)
    h = rayleigh(system, 1)[0]
    h[:, 1] = 0
    design = twr.precoder("min-power", method="global")(system, h, 0.1)
    assert design.status == "infeasible" and design.bound > 1


@pytest.mark.slow
@pytest.mark.parametrize("method", ["brb", "polyblock"])
def test_the_searches_for_sums_close_on_a_loose_relaxation(method):
    case = cases("loose")[-1]

    def least(sinr):
        return sinr.min()

    design = solve(case | {"precoder": "max-utility"}, utility=least, method=method)
    assert design.status == "optimal" and design.bound >= case["achieved"]
    assert design.objective >= 0.99 * case["achieved"]


@pytest.mark.parametrize("name", ["max-min-sinr", "min-power"])
@pytest.mark.parametrize(
    ("system", "options", "message"),
    [
        (twr.System(2, 4, 2), {}, "method: .* multi-antenna users"),
        (twr.System(), {"power_control": True}, "method: .* power control"),
        (twr.System(), {"solver": "scs"}, "solver: expected native"),
        (twr.System(), {"max_iter": 0}, "max_iter: expected a whole number"),
        (twr.System(), {"max_iter": 26}, "max_iter: expected at least 27"),
        (twr.System(6, 12), {}, "max_iter: expected at least 177147, .* got 20000"),
        (twr.System(7, 14), {}, "method: expected another for so many streams"),
        (twr.System(), {"method": None, "max_iter": 5}, "max_iter: .* unless the method is global"),
    ],
)
def test_what_has_no_proof_is_refused(name, system, options, message):
    with pytest.raises(ValueError, match=message):
        twr.precoder(name, **{"method": "global"} | options)(system, rayleigh(system, 1), 0.1)
