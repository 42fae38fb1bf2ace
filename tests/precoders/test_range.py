"""Designs for very strong users, beside weak ones: up to 160 dB, and 120 dB apart."""

from fractions import Fraction

import numpy as np
import pytest
from helpers import gaussian, rayleigh
from scipy.linalg import qr, solve_triangular
from scipy.optimize import brentq

import twr_blocks as twr
from twr_blocks.model.channel_state import ChannelState
from twr_blocks.precoders.schemes.decode_forward import best_broadcast

MODELS = {
    "one relay": twr.System(2, 4),
    "more antennas": twr.System(2, 7),
    "fewer antennas": twr.System(2, 3),
    "limit per antenna": twr.System(2, 4, relay_power=[0.25] * 4),
    "residual echo": twr.System(2, 4, residual_si=1e-3),
    "ring": twr.System(num_relay_ant=4, routing=[(0, 1), (1, 2), (2, 3), (3, 0)]),
}
#: The users' SNRs in dB, and a second set that leaves the weakest SINR as it is.
LIKE = {
    "one strong": ([100, 40, 40, 40], [160, 40, 40, 40]),
    "two strong": ([100, 40, 100, 40], [160, 40, 160, 40]),
    "a strong pair": ([100, 100, 40, 40], [160, 160, 40, 40]),
}
SPREADS = [
    [160] * 4,
    [160, 40, 40, 40],
    [160, 160, 40, 40],
    [160, 40, 160, 40],
    [160, 130, 100, 70],
]


def at(snr_db, system, draws=4):
    return rayleigh(system, draws) * 10 ** (np.array(snr_db)[:, None] / 20)


def in_db(values):
    return 10 * np.log10(values)


def test_a_strong_user_leaves_the_least_sinr_alone():
    system = twr.System(2, 4)
    least = [
        twr.MaxMinSINR()(system, at([db, 20, 20, 20], system), 1.0) for db in (80, 100, 120, 140)
    ]
    for design in least:
        assert (design.status == "optimal").all()
        np.testing.assert_allclose(design.objective, least[0].objective, rtol=2e-3)


@pytest.mark.parametrize("snr_db", SPREADS, ids=str)
@pytest.mark.parametrize("relay_power", [1.0, 1e-6, 1e3])
def test_orthogonal_users_have_a_closed_form(snr_db, relay_power):
    """Each stream is forwarded alone, at the power that gives it the common SINR."""
    system, gains = twr.System(2, 5, relay_power=relay_power), 10 ** (np.array(snr_db) / 10)
    h = (np.linalg.qr(gaussian((5, 4), 1))[0] * np.sqrt(gains))[..., None]
    up = gains[[1, 0, 3, 2]]

    def power(sinr):
        return np.sum((1 + up) * sinr / (gains * (up - sinr)))

    best = brentq(lambda sinr: power(sinr) - relay_power, 0, up.min() * (1 - 1e-15), rtol=1e-14)
    design = twr.MaxMinSINR()(system, h, 1.0)
    assert design.gap < 1.1e-3
    assert 0.999 * best <= design.objective <= best * (1 + 1e-7) and best <= design.bound
    cheapest, least = twr.MinPower(targets=best / 2)(system, h, 1.0), power(best / 2)
    assert cheapest.status == "optimal"
    assert cheapest.bound <= least <= cheapest.objective * (1 + 1e-7) <= 1.002 * least


@pytest.mark.parametrize("users", LIKE)
@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("name", ["max-min-sinr", "mmse", "min-sum-mse", "min-power"])
def test_a_design_has_settled_once_a_user_is_strong_enough(name, model, users):
    system = MODELS[model]
    mild, strong = (twr.precoder(name)(system, at(db, system, 2), 1.0) for db in LIKE[users])
    # An ill-conditioned draw is still a few percent from its limit at 100 dB.
    np.testing.assert_allclose(strong.objective, mild.objective, rtol=0.04)
    if name == "max-min-sinr":
        assert (strong.objective <= strong.bound).all() and strong.gap.max() < 0.01
    if name == "min-power":
        assert not (strong.objective < strong.bound).any() and "infeasible" not in strong.status


@pytest.mark.parametrize("users", LIKE)
@pytest.mark.parametrize("name", ["max-min-sinr", "mmse"])
def test_so_has_a_robust_design(name, users):
    system, robust = twr.System(2, 4), twr.precoder(name, robust=True)
    mild, strong = (robust(system, at(db, system), 1.0, err_var=0.1) for db in LIKE[users])
    np.testing.assert_allclose(strong.objective, mild.objective, rtol=0.02)


@pytest.mark.parametrize(
    ("system", "slope"),
    [
        (twr.System(2, 4), 1),
        (twr.System(2, 3), 1),
        (twr.System(2, 4, relay_power=[0.25] * 4), 1),
        (twr.System(2, 6, distributed=True), 1),
        (twr.System(2, 6, distributed=True, relay_power=[1 / 6] * 6), 1),
        (twr.System(2, 2), 0),
        (twr.System(2, 4, relay_evm=0.01, user_evm=0.01), 0),
        (twr.System(2, 6, distributed=True, user_evm=0.01), 0),
    ],
)
@pytest.mark.parametrize("name", ["max-min-sinr", "mmse", "min-sum-mse"])
def test_the_sinr_of_strong_users_follows_the_snr_unless_it_has_a_ceiling(name, system, slope):
    mild, strong = (twr.precoder(name)(system, at([db] * 4, system), 1.0) for db in (80, 160))
    gained = in_db(strong.objective / mild.objective) * (-1) ** (name == "min-sum-mse")
    np.testing.assert_allclose(gained, 80 * slope, atol=0.1)
    assert not (strong.objective > strong.bound).any()


@pytest.mark.parametrize("snr_db", SPREADS, ids=str)
def test_the_sinrs_are_those_of_exact_arithmetic_and_beat_zero_forcing(snr_db):
    system = twr.System(2, 4)
    h = at(snr_db, system, 1)[0]
    design = twr.MaxMinSINR()(system, h, 1.0)

    def exact(z):  # a complex matrix as a real one
        return np.vectorize(Fraction)(np.block([[z.real, -z.imag], [z.imag, z.real]]))

    heard = exact(h[..., 0].T) @ exact(design.a)
    squares = (heard @ exact(h[..., 0]))[:4] ** 2
    powers, noise = squares[:, :4] + squares[:, 4:], (heard[:4] ** 2).sum(1) + 1
    sinr = [powers[i, i ^ 1] / (powers[i, i ^ 2] + powers[i, i ^ 3] + noise[i]) for i in range(4)]
    assert float(min(sinr)) == pytest.approx(design.objective, rel=1e-4)
    assert twr.precoder("zfnc")(system, h, 1.0).objective <= 1.001 * design.objective


@pytest.mark.parametrize("snr_db", SPREADS, ids=str)
@pytest.mark.parametrize("antennas", [3, 5])
def test_mmse_is_the_solution_of_least_squares(antennas, snr_db):
    system = twr.System(2, antennas)
    h = at(snr_db, system, 1)[0, ..., 0]
    inputs, units = np.c_[h, np.eye(antennas)], np.eye(4, 4 + antennas)
    rows = [np.kron(h[:, i], np.delete(inputs, i, 1).T) for i in range(4)]
    wanted = np.concatenate([np.delete(units[i ^ 1], i) for i in range(4)])
    matrix = np.concatenate([*rows, 2 * np.kron(np.eye(antennas), inputs.T)])

    def error(a):  # at the best common gain of the receivers
        values = matrix @ a.ravel()
        values *= np.vdot(values[: len(wanted)], wanted) / np.vdot(values, values)
        values[: len(wanted)] -= wanted
        return np.vdot(values, values).real

    # Householder's method copes with rows of any size if the largest come first.
    order = np.argsort(-np.abs(matrix).max(1))
    q, r, columns = qr(matrix[order], mode="economic", pivoting=True)
    padded = np.r_[wanted, np.zeros(len(matrix) - len(wanted))][order]
    a = solve_triangular(r, q.conj().T @ padded)[np.argsort(columns)]
    assert error(twr.MMSE()(system, h[..., None], 1.0).a) == pytest.approx(error(a), rel=1e-3)


@pytest.mark.parametrize("users", LIKE)
@pytest.mark.parametrize(
    ("system", "options"), [(twr.System(2, 4, 2), {}), (twr.System(2, 2), {"power_control": True})]
)
def test_the_beams_are_as_good_beside_a_strong_user(system, options, users):
    mild = np.minimum(LIKE[users][0], 55)
    precoder = twr.MaxMinSINR(**options)
    found = [precoder(system, at(db, system), 1.0).objective for db in (mild, LIKE[users][1])]
    assert in_db(found[1] / found[0]).mean() > -0.2


def test_a_sum_rate_gives_up_on_a_strong_user_where_that_pays():
    system = twr.System(2, 2)
    h = at([160, 40, 160, 40], system, 3)
    local, proven = (twr.MaxSumRate(method=method)(system, h, 1.0) for method in ("local", "brb"))
    assert (proven.status == "optimal").all() and (local.objective > 0.98 * proven.bound).all()


def test_a_proven_sum_rate_at_160_db_is_that_at_60_db_and_the_slope():
    system, precoder = twr.System(1, 2), twr.MaxSumRate(method="brb")
    mild, strong = (precoder(system, at([db] * 2, system), 1.0) for db in (60, 160))
    np.testing.assert_allclose(strong.objective - mild.objective, np.log2(1e10), atol=0.01)
    assert (strong.status == "optimal").all() and (strong.bound >= strong.objective).all()


@pytest.mark.parametrize("name", ["max-min-sinr:history=true", "max-sum-rate", "min-power", "mmse"])
def test_a_draw_gets_the_same_design_among_any_others(name):
    system = twr.System(2, 4)
    h = np.concatenate([at(db, system, 1) for db in ([-999] * 4, *SPREADS, [80] * 4, [20] * 4)])
    precoder = twr.precoder(name)
    together = precoder(system, h, 1.0)
    np.testing.assert_array_equal(together.a, [precoder(system, one, 1.0).a for one in h])


@pytest.mark.parametrize("snr_db", [[160, 160], [160, 40]], ids=str)
def test_the_rate_profile_reaches_the_best_sum_rate(snr_db):
    system = twr.System(1, 2)
    found, best = (
        twr.precoder(name)(system, at(snr_db, system, 2), 1.0)
        for name in ("rate-profile", "max-sum-rate")
    )
    np.testing.assert_allclose(found.objective, best.objective, rtol=2e-3)


def test_the_broadcast_of_a_decoding_relay_has_settled_too():
    system = twr.System(2, 4)
    objective, v = twr.MaxMinSINR().objective(system), np.ones((4, 4, 1), complex)
    (mild, _), (strong, bound) = (
        best_broadcast(objective, ChannelState.of(at(db, system)), v, v)
        for db in LIKE["two strong"]
    )
    least = strong.sinr.min(1)
    np.testing.assert_allclose(least, mild.sinr.min(1), rtol=0.01)
    assert (least <= bound).all() and (bound < 1.01 * least).all()
