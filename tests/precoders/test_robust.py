"""Designs that count the errors of an estimated channel."""

import functools

import numpy as np
import pytest
from helpers import coloured, gaussian, plain, rayleigh
from scipy.optimize import minimize
from scipy.special import erfc

import twr_blocks as twr
from twr_blocks.model.channel_state import check_hops

LIMITS = [0.1, 0.2, 0.3]
MODELS = {
    "one relay": twr.System(),
    "more antennas than users": twr.System(1, 3),
    "coloured": coloured(2, 3),
    "limit per antenna": coloured(2, 3, relay_power=LIMITS),
    "distributed, own limits": coloured(2, 3, distributed=True, relay_power=LIMITS),
    "two antennas": coloured(2, 3, 2),
}
NAMES = ["max-min-sinr", "min-power:targets=0.2", "max-sum-rate", "min-sum-mse", "min-ber", "mmse"]


@functools.cache
def white_errors(rows, columns):
    return gaussian((2, 20_000, rows, columns), 9)


def simulated_sinr(system, h, h_down, no, err_var, design, at_receivers=1.0, age_weights=1.0):
    """The estimate's signal over the mean power of all that a user's combiner then gets wrong."""
    m, users, n = system.channel_shape
    root = (
        np.eye(m) if system.relay_noise_cov is None else np.linalg.cholesky(system.relay_noise_cov)
    )
    errors = (root @ white_errors(m, users * n)).reshape(2, -1, *h.shape)

    def heard_and_gains(variance, errors=errors):
        up = h + np.sqrt(variance) * errors[0]
        down = up if h_down is None else h_down + np.sqrt(variance) * errors[1]
        heard = np.tensordot(np.einsum("bmun,un->bum", down, design.v.conj()), design.a, 1)
        return heard, heard @ np.einsum("bmun,un->bmu", up, design.u)

    of_users = err_var * (at_receivers + (1 - at_receivers) * np.asarray(age_weights))
    heard, gains = heard_and_gains(of_users[..., None])
    believed, pairs = heard_and_gains(0, errors[:, :1])[1][0], np.arange(users) // 2
    unknown = gains if at_receivers == 1 else heard_and_gains(at_receivers * err_var)[1]
    within_pairs = unknown - believed
    wrong = (np.abs(np.where(pairs[:, None] == pairs, within_pairs, gains)) ** 2).sum(-1).mean(0)
    own = np.eye(n) if system.user_noise_cov is None else system.user_noise_cov
    noise = (np.abs(heard @ root) ** 2).sum(-1).mean(0)
    noise += (design.v.conj()[:, None] @ own @ design.v[..., None]).real.ravel()
    return np.abs(believed[np.arange(users), np.arange(users) ^ 1]) ** 2 / (wrong + no * noise)


@pytest.mark.parametrize("err_var", [0.01, 1.0])
@pytest.mark.parametrize("is_reciprocal", [True, False])
@pytest.mark.parametrize("name", MODELS)
def test_the_mean_interference_is_that_of_simulated_errors(name, is_reciprocal, err_var):
    system = MODELS[name]
    h, other = rayleigh(system, 2)
    h_down = None if is_reciprocal else other
    precoder = twr.precoder("max-min-sinr", robust=True, max_rounds=3)
    design = precoder(system, h, 0.01, h_down=h_down, err_var=err_var)
    wanted = simulated_sinr(system, h, h_down, 0.01, err_var, design)
    np.testing.assert_allclose(design.sinr, wanted, rtol=0.03)
    assert design.objective == design.sinr.min()
    powers = plain(system, h, 0.01, design.a, design.u)[2]
    assert design.relay_power == pytest.approx(powers.sum())
    used = powers if np.ndim(system.relay_power) else powers.sum()
    assert np.max(used / system.relay_power) == pytest.approx(1)
    if system.num_user_ant == 1:  # so the solver's problem has the same interference
        assert design.status == "optimal" and design.objective <= design.bound


@pytest.mark.parametrize("name", ["coloured", "two antennas"])
def test_each_users_channel_may_age_by_its_own_amount(name):
    system, weights = MODELS[name], [3.0, 0.0, 0.9, 0.1]
    h, precoder = rayleigh(system, 1)[0], twr.precoder("max-min-sinr", robust=True, max_rounds=3)
    design = precoder(system, h, 0.01, err_var=0.3, age_var=0.27, age_weights=weights)
    wanted = simulated_sinr(system, h, None, 0.01, 0.3, design, 0.1, weights)
    np.testing.assert_allclose(design.sinr, wanted, rtol=0.03)
    with pytest.raises(ValueError, match="age_weights: expected none without age_var"):
        precoder(system, h, 0.01, err_var=0.3, age_weights=weights)


@pytest.mark.parametrize("name", ["one relay", "distributed, own limits", "two antennas"])
@pytest.mark.parametrize("is_reciprocal", [True, False])
def test_errors_of_age_leave_no_echo(name, is_reciprocal):
    """They only let the other pairs and more noise through. The users' own errors do the rest."""
    system = MODELS[name]
    h, other = rayleigh(system, 2)
    h_down = None if is_reciprocal else other
    precoder = twr.precoder("max-min-sinr", robust=True, max_rounds=3)
    design = precoder(system, h, 0.01, h_down=h_down, err_var=0.3, age_var=0.2)
    wanted = simulated_sinr(system, h, h_down, 0.01, 0.3, design, at_receivers=1 / 3)
    np.testing.assert_allclose(design.sinr, wanted, rtol=0.03)
    assert system.num_user_ant > 1 or (
        design.status == "optimal" and design.objective <= design.bound
    )


def closed_form_sinr(h, no, err_var, a):
    """For unit powers, white noise and ``h`` [M, U], once A is scaled to the limit."""

    def square(x):
        return (np.abs(x) ** 2).sum()

    a, users, sinr = a / np.sqrt(square(a @ h) + no * square(a)), h.shape[1], []
    for i, own in enumerate(h.T):
        rest = no * (1 + square(own @ a) + err_var * square(a))
        rest += err_var * square((a + a.T) @ own) + err_var**2 * square(a + a.T) / 2
        for j in set(range(users)) - {i}:
            rest += err_var * (square(a @ h[:, j]) + square(own @ a) + err_var * square(a))
            rest += square(own @ a @ h[:, j]) if j != i ^ 1 else 0
        sinr.append(square(own @ a @ h[:, i ^ 1]) / rest)
    return np.array(sinr)


@pytest.mark.parametrize("system", [twr.System(1, 3), twr.System(2, 3)])
def test_against_a_general_solver_on_the_whole_matrix(system):
    h, no, err_var = rayleigh(system, 1, 4)[0], 0.01, 0.05
    design = twr.precoder("max-min-sinr", robust=True, tol=1e-5)(system, h, no, err_var=err_var)
    np.testing.assert_allclose(design.sinr, closed_form_sinr(h[..., 0], no, err_var, design.a))

    def margins(x):
        return closed_form_sinr(h[..., 0], no, err_var, x[:-1].view(complex).reshape(3, 3)) - x[-1]

    start = np.r_[gaussian(9).view(float), 0]
    found = minimize(lambda x: -x[-1], start, constraints={"type": "ineq", "fun": margins})
    assert design.objective == pytest.approx(-found.fun, rel=1e-3)
    assert -found.fun <= design.bound * (1 + 1e-5)


@pytest.mark.parametrize("name", ["max-sum-rate", "min-ber"])
def test_no_worse_than_the_plain_design_by_the_closed_form(name):
    system, no, err_var = twr.System(), 0.001, np.geomspace(1e-6, 10, 8)
    h = rayleigh(system, 8)
    robust = twr.precoder(name, robust=True)(system, h, no, err_var=err_var)
    for b, a in enumerate(twr.precoder(name)(system, h, no).a):
        sinr = closed_form_sinr(h[b, ..., 0], no, err_var[b], a)
        if name == "max-sum-rate":
            assert robust.objective[b] >= np.log2(1 + sinr).sum() / 2
        else:
            assert robust.objective[b] <= erfc(np.sqrt(sinr / 2)).mean() / 2


@pytest.mark.parametrize("model", ["one relay", "distributed, own limits", "two antennas"])
@pytest.mark.parametrize("name", NAMES)
def test_without_errors_it_is_the_plain_design(name, model):
    system, history = MODELS[model], {} if name == "mmse" else {"history": True, "max_rounds": 3}
    h, robust = rayleigh(system, 3), twr.precoder(name, robust=True, **history)
    wanted = twr.precoder(name, **history)(system, h, 0.1, err_var=0.3)
    with pytest.warns(UserWarning, match="robust=True has no effect"):
        np.testing.assert_array_equal(robust(system, h, 0.1).a, wanted.a)
    design = robust(system, h, 0.1, err_var=[0, 1e-12, 0.3])
    np.testing.assert_array_equal(design.a[0], wanted.a[0])
    assert design.objective[1] == pytest.approx(wanted.objective[1], rel=0.02)
    assert design.sinr[2].sum() < wanted.sinr[2].sum() or name.startswith("min-power")
    if history:
        np.testing.assert_allclose(design.history.objective[:, -1], design.objective, rtol=0.02)


def test_least_power_meets_its_targets_despite_the_errors():
    system, precoder = twr.System(), twr.precoder("min-power", targets=2, robust=True)
    h = rayleigh(system, 1)[0]
    design = precoder(system, h, 0.01, err_var=0.01)
    assert design.status == "optimal"
    assert design.objective > twr.precoder("min-power", targets=2)(system, h, 0.01).objective
    np.testing.assert_allclose(simulated_sinr(system, h, None, 0.01, 0.01, design).min(), 2, 0.03)


def test_where_the_spans_may_lose_the_bound_is_the_plain_one():
    system = twr.System(1, 3, relay_power=LIMITS)
    h = rayleigh(system, 2)
    design = twr.precoder("max-min-sinr", robust=True)(system, h, 0.01, err_var=0.1)
    np.testing.assert_array_equal(design.bound, twr.precoder("max-min-sinr")(system, h, 0.01).bound)
    assert set(design.status) == {"feasible"}


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("model", ["one relay", "distributed, own limits", "two antennas"])
@pytest.mark.parametrize("name", NAMES)
def test_degenerate_draws(name, model):
    system, options = MODELS[model], {} if name == "mmse" else {"max_rounds": 2}
    h, no = rayleigh(system, 7), np.array([0.1, 0.1, 0.1, 0.1, 0.1, 1e-30, 0.0])
    h[1, :, 0], h[2, :, -1], h[3], h[4, 0] = 0, h[2, :, 0], 0, 0
    err_var = np.array([1e20, 0.1, 0.1, 0.1, 1e-300, 0.1, 1e-20])
    design = twr.precoder(name, robust=True, **options)(system, h, no, err_var=err_var)
    for field in (design.a, design.u, design.v, design.sinr, design.objective):
        assert np.isfinite(field).all()
    assert np.all(design.relay_power <= np.sum(system.relay_power) * (1 + 1e-9))
    assert design.sinr[5:].max(1).min() > 1e-2


def test_refusals():
    with pytest.raises(ValueError, match="robust: expected True or False"):
        twr.precoder("mmse", robust="yes")
    with pytest.raises(ValueError, match="option: expected an option of zf"):
        twr.precoder("zf", robust=True)
    with pytest.raises(ValueError, match="mmse with robust handles at most 64 relay antennas"):
        twr.precoder("mmse", robust=True).check(twr.System(2, 65))


def test_a_history_is_as_long_as_the_most_iterations():
    system, precoder = twr.System(3, 4), twr.MaxMinSINR(robust=True, history=True)
    design = precoder(system, rayleigh(system, 3), 1e-8, err_var=[0.01, 0.02, 0.1])
    assert design.history.objective.shape == (3, design.iterations.max())


@pytest.mark.parametrize("aged", [{}, {"age_var": 0.004, "age_weights": [2, 1, 1, 0]}])
def test_a_subclass_with_its_own_call_gets_all_that_a_sweep_knows(aged):
    class Own(twr.MMSE):
        def __call__(self, system, h, no, **keywords):
            return super().__call__(system, h, no, **keywords)

    system, by_user = twr.System(), np.array([0.01, 0.05, 0.02, 0.1])[None, None, :, None]
    h, h_down = rayleigh(system, 3), rayleigh(system, 3, 1)
    wanted = twr.MMSE(robust=True)(system, h, 0.01, h_down=h_down, err_var=by_user, **aged)
    hops = check_hops(system, h, 0.01, h_down, by_user, **aged)[0]
    for kind in (twr.MMSE, Own):
        np.testing.assert_allclose(kind(robust=True).design(system, hops, 0.01).a, wanted.a)
