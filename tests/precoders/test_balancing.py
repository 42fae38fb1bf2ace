"""Max-min SINR and least power, against closed forms and an independent solver."""

import cvxpy as cp
import numpy as np
import pytest
from helpers import check_design, coloured, rayleigh

import twr_blocks as twr

SYSTEM = twr.System()


def relaxation(system, h, no):
    """The paper's matrices in vec(A) by columns, as docs/explanation/solvers.md corrects them."""
    m, users, _ = system.channel_shape
    h, p, relay = h[..., 0], system.user_power, no * system.relay_noise_cov

    def gain(i, j):
        q = np.kron(h[:, j], h[:, i])
        return p[j] * np.outer(q.conj(), q)

    signals = [gain(i, i ^ 1) for i in range(users)]
    noises = [
        sum(gain(i, j) for j in range(users) if j // 2 != i // 2)
        + np.kron(relay.T, np.outer(h[:, i].conj(), h[:, i]))
        for i in range(users)
    ]
    theta = (h * p) @ h.conj().T + relay
    powers = [np.kron(theta.T, np.diag(row)) for row in np.eye(m)]
    return signals, noises, no * system.user_noise_cov[:, 0, 0].real, powers


@pytest.mark.parametrize("distributed", [False, True])
@pytest.mark.parametrize("limit", [2.0, [0.1, 0.5, 1.0]])
def test_bounds_are_the_optimum_of_the_papers_relaxation(distributed, limit):
    """Correlated relay noise and per-relay limits, where the paper's matrices are misprinted."""
    system = coloured(2, 3, distributed=distributed, relay_power=limit)
    h, no = rayleigh(system, 1, seed=3)[0], 0.05
    signals, noises, own, powers = relaxation(system, h, no)
    kept = np.arange(0, 9, 4) if distributed else np.arange(9)

    x, margin = cp.Variable((len(kept),) * 2, hermitian=True), cp.Variable()

    def trace(matrix):
        return cp.real(cp.trace(matrix[np.ix_(kept, kept)] @ x))

    used = cp.hstack([trace(power) for power in powers])

    def solve(goal, target, *more):
        rules = [x >> 0, (used if np.ndim(limit) else cp.sum(used)) <= np.array(limit), *more]
        for s, n, o in zip(signals, noises, own, strict=True):
            rules.append(trace(s) - target * (trace(n) + o) >= margin)
        return cp.Problem(goal, rules).solve(solver="SCS", eps=1e-8)

    bound = twr.precoder("max-min-sinr", tol=1e-4)(system, h, no).bound
    assert solve(cp.Maximize(margin), 0.9995 * bound) > 0 > solve(cp.Maximize(margin), bound)
    least = solve(cp.Minimize(cp.sum(used)), 0.7 * bound, margin == 0)
    for solver in ("native", "scs", "clarabel"):
        design = twr.precoder("min-power", targets=0.7 * bound, solver=solver)(system, h, no)
        assert design.bound == pytest.approx(least, rel=1e-3)
        assert design.status != "infeasible"
        check_design(system, h, no, design)


def test_one_antenna_has_a_closed_form():
    system, h, no = (
        twr.System(1, 1, user_power=[1, 3], relay_power=2),
        np.array([[[2j], [0.5]]]),
        0.1,
    )
    gain = 2 / (4 + 3 * 0.25 + no)
    sinr = [gain * 3 / (gain * 4 * no + no), gain / (gain * 0.25 * no + no)]
    design = twr.precoder("max-min-sinr", targets=[4, 1])(system, h, no)
    np.testing.assert_allclose(design.sinr, sinr)
    assert design.objective == pytest.approx(min(sinr[0] / 4, sinr[1]))


@pytest.mark.parametrize("system", [SYSTEM, twr.System(1, 1), twr.System(2, 6, distributed=True)])
def test_least_power_for_what_max_min_reaches_is_the_same_power(system):
    h = rayleigh(system, 10)
    fair = twr.precoder("max-min-sinr", tol=1e-5)(system, h, 0.1)
    for limit in (1.0, 50.0):
        roomy = twr.System(
            system.num_pairs,
            system.num_relay_ant,
            relay_power=limit,
            distributed=system.distributed,
        )
        for b in np.flatnonzero(fair.status == "optimal"):
            design = twr.precoder("min-power", targets=fair.objective[b])(roomy, h[b], 0.1)
            assert design.status == "optimal"
            assert design.relay_power == pytest.approx(1, rel=2e-3)


def test_targets_that_no_power_meets_give_the_max_min_design():
    """SINR saturates, so least power can be infeasible at every power."""
    system = twr.System(2, 2, relay_power=1e5)
    h = rayleigh(system, 40)
    design, fair = (
        twr.precoder(name, targets=1.0)(system, h, 0.01) for name in ("min-power", "max-min-sinr")
    )
    missed = design.status == "infeasible"
    assert 0 < missed.sum() < 40
    np.testing.assert_array_equal(missed, fair.objective < 1)
    np.testing.assert_allclose(design.sinr[missed], fair.sinr[missed], rtol=1e-6)
    assert np.all(design.bound[missed & (fair.bound < 1)] > 1e5)
    assert np.all(design.sinr[~missed] >= 1 - 1e-8)


def test_least_power_far_below_the_limit():
    design = twr.precoder("min-power")(SYSTEM, rayleigh(SYSTEM, 50), 1e-8)
    assert np.all(design.status == "optimal")


def test_dinkelbach_takes_a_few_steps_and_stops():
    """With normalised margins it is superlinear, and a relative test ends it."""
    h = rayleigh(SYSTEM, 30)
    steps = {}
    for method in ("dinkelbach", "bisection"):
        for tol in (1e-2, 1e-5):
            design = twr.precoder("max-min-sinr", method=method, tol=tol)(SYSTEM, h, 0.01)
            steps[method, tol] = design.iterations.mean()
    assert steps["dinkelbach", 1e-5] - steps["dinkelbach", 1e-2] < 3
    assert steps["dinkelbach", 1e-5] < 7
    assert steps["bisection", 1e-5] - steps["bisection", 1e-2] > 9


@pytest.mark.parametrize("method", ["barrier", "dinkelbach", "bisection"])
def test_history(method):
    h = rayleigh(SYSTEM, 6).reshape(2, 3, 4, 4, 1)
    design = twr.precoder("max-min-sinr", method=method, history=True)(SYSTEM, h, 0.1)
    assert design.history.objective.shape == (2, 3, design.iterations.max())
    assert np.all(design.history.bound >= design.objective[..., None])
    np.testing.assert_allclose(design.history.objective[..., -1], design.objective, rtol=1e-3)
    np.testing.assert_array_equal(
        design.a, twr.precoder("max-min-sinr", method=method)(SYSTEM, h, 0.1).a
    )


@pytest.mark.parametrize(
    ("system", "no", "spread"),
    [
        (twr.System(2, 2), 1e-6, 0),
        (twr.System(2, 3), 1e-6, 0),
        (twr.System(3, 4), 1e-6, 0),
        (SYSTEM, 1e-3, 60),
    ],
    ids=["saturated", "three antennas", "three pairs", "near and far"],
)
def test_methods_agree_on_hard_channels(system, no, spread):
    loss = np.random.default_rng(5).uniform(0, spread, (200, 1, system.num_users, 1))
    h = rayleigh(system, 200) * 10 ** (-loss / 20)
    one, other = (
        twr.precoder("max-min-sinr", method=m)(system, h, no) for m in ("barrier", "dinkelbach")
    )
    np.testing.assert_allclose(one.bound, other.bound, rtol=2e-3)
    np.testing.assert_allclose(one.objective, other.objective, rtol=3e-3)


def test_a_dead_pair_leaves_the_other_its_best():
    h = rayleigh(SYSTEM, 1)[0]
    h[:, :2] = 0
    design = twr.precoder("max-min-sinr")(SYSTEM, h, 0.1)
    alone = twr.precoder("max-min-sinr")(twr.System(1, 4), h[:, 2:], 0.1)
    assert (design.objective, design.bound, design.status) == (0, 0, "optimal")
    assert design.sinr[2:].min() == pytest.approx(alone.objective, rel=2e-3)


def test_vanishing_noise_gives_a_true_bound():
    h = rayleigh(SYSTEM, 5)
    for no in (1e-13, 1e-20):
        design, nulling = (twr.precoder(name)(SYSTEM, h, no) for name in ("max-min-sinr", "zfnc"))
        assert np.all(design.bound >= np.maximum(design.objective, nulling.objective))
        assert np.all(design.objective > 1e9)
