"""Non-reciprocal channels."""

import functools

import cvxpy as cp
import numpy as np
import pytest
from helpers import check_design, coloured, rayleigh

import twr_blocks as twr

LIMITS = [0.1, 0.2, 0.3]
MODELS = {
    "one relay": twr.System(2, 3),
    "more antennas than users": twr.System(1, 3),
    "coloured": coloured(2, 3),
    "limit per antenna": coloured(2, 3, relay_power=LIMITS),
    "distributed": coloured(2, 3, distributed=True),
    "distributed, own limits": twr.System(2, 3, distributed=True, relay_power=LIMITS),
}


def quadratic_forms(system, h, h_down, no):
    """Each user's signal and interference, its own noise, and each limit's load, in vec(A)."""
    m, users, _ = system.channel_shape
    up, down = h[..., 0] * np.sqrt(system.user_power), h_down[..., 0]
    relay = no * (np.eye(m) if system.relay_noise_cov is None else system.relay_noise_cov)
    own = no * (np.ones(users) if system.user_noise_cov is None else system.user_noise_cov.real)
    kept = np.arange(m) * (m + 1) if system.distributed else np.arange(m * m)

    def form(left, right):  # tr(A^H left A right)
        return np.kron(left, right.T)[np.ix_(kept, kept)]

    def covariance(senders):
        return up[:, senders] @ up[:, senders].conj().T

    hears = [np.outer(down[:, i].conj(), down[:, i]) for i in range(users)]
    others = [[j for j in range(users) if j // 2 != i // 2] for i in range(users)]
    limits = np.eye(m) if np.ndim(system.relay_power) else np.ones((1, m))
    everything = covariance(list(range(users))) + relay
    return (
        [form(hears[i], covariance([i ^ 1])) for i in range(users)],
        [form(hears[i], covariance(others[i]) + relay) for i in range(users)],
        own.ravel(),
        [form(np.diag(row / system.relay_power), everything) for row in limits],
    )


def least_load(forms, target):
    """Of the semidefinite relaxation, on Clarabel."""
    signals, noises, own, loads = forms
    x, load = cp.Variable(loads[0].shape, hermitian=True), cp.Variable()
    rules = [x >> 0, *(cp.real(cp.trace(form @ x)) <= load for form in loads)]
    for signal, noise, floor in zip(signals, noises, own, strict=True):
        rules.append(cp.real(cp.trace((signal / target - noise) @ x)) >= floor)
    return cp.Problem(cp.Minimize(load), rules).solve(cp.CLARABEL)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("name", MODELS)
def test_against_a_general_solver(name):
    system = MODELS[name]
    (h, h_down), no = rayleigh(system, 2, 3), 0.1
    forms = quadratic_forms(system, h, h_down, no)
    design = twr.precoder("max-min-sinr", tol=1e-5)(system, h, no, h_down=h_down)
    assert design.status == "optimal"
    assert least_load(forms, float(design.objective)) == pytest.approx(1, abs=1e-3)
    if not np.ndim(system.relay_power):
        target = float(design.objective) / 2
        least = twr.precoder("min-power", targets=target)(system, h, no, h_down=h_down)
        assert least.objective == pytest.approx(least_load(forms, target), rel=1e-3)


@pytest.mark.parametrize("name", ["zf", "zfnc", "zfdbf"])
def test_nulls_lie_on_the_downlink(name):
    system = twr.System(2, 12, distributed=name == "zfdbf")
    h, h_down = rayleigh(system, 2)
    gains = np.abs(
        h_down[..., 0].T @ twr.precoder(name)(system, h, 0.1, h_down=h_down).a @ h[..., 0]
    )
    assert gains[:2, 2:].max() + gains[2:, :2].max() < 1e-9 * gains[0, 1]


@pytest.mark.parametrize("beams", ["fixed", "alternating", "joint"])
def test_beams_serve_each_hop(beams):
    """Each user sends from its first antenna alone, and hears with its second alone."""
    system, small = twr.System(2, 4, 2), twr.System(2, 4)
    h, h_down = rayleigh(small, 2)
    wanted = twr.precoder("max-min-sinr", power_control=beams != "fixed")(
        small, h, 0.1, h_down=h_down
    )
    precoder = twr.precoder("max-min-sinr", beams=beams)
    design = precoder(system, h * [1, 0], 0.1, h_down=h_down * [0, 1])
    assert design.objective == pytest.approx(wanted.objective, rel=0.02)


def test_a_function_gets_what_it_names():
    system, got = twr.System(), {}
    h, h_down = rayleigh(system, 2)

    def both(system, h, no, h_down, *, err_var=7.0):
        got.update(h_down=h_down, err_var=err_var)
        return 1e-2 * np.eye(4)

    twr.precoder(both)(system, h, 0.1, h_down=h_down, err_var=0.5)
    assert np.array_equal(got["h_down"], h_down) and got["err_var"] == 0.5
    twr.precoder(both)(system, h, 0.1)
    assert np.array_equal(got["h_down"], h) and got["err_var"] == 7
    twr.precoder(functools.partial(both, err_var=3))(system, h, 0.1, err_var=0.5)
    assert got["err_var"] == 3

    unaware = twr.precoder(lambda system, h, no: 1e-2 * np.eye(4))
    check_design(system, h, 0.1, unaware(system, h, 0.1, h_down=h_down, err_var=1), h_down=h_down)


@pytest.mark.parametrize("precoder", ["max-min-sinr", "zf", lambda system, h, no: np.eye(4)])
@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"h_down": np.ones((4, 4, 1))}, r"h_down: expected the shape of h, \[3, 4, 4, 1\]"),
        ({"h_down": np.full((3, 4, 4, 1), np.nan)}, "h_down: expected finite"),
        ({"err_var": -0.1}, "err_var: expected non-negative"),
        ({"err_var": 0.1, "age_var": 0.2}, "age_var: expected at most err_var"),
        ({"err_var": np.nan}, "err_var: expected finite"),
        ({"err_var": [0.1, 0.2]}, "err_var: expected a shape that broadcasts"),
    ],
)
def test_bad_input(precoder, given, message):
    with pytest.raises(ValueError, match=message):
        twr.precoder(precoder)(twr.System(), rayleigh(twr.System(), 3), 0.1, **given)
