"""Only the streams that are sent count."""

import functools

import cvxpy as cp
import numpy as np
import pytest
from helpers import assert_same_rows, check_design, doubts_of, rayleigh
from own_links import no_graphs, short
from scipy.integrate import dblquad
from scipy.special import ndtr
from sionna.phy.utils import sim_ber

import twr_blocks as twr

ONE_WAY = twr.System(1, 1, user_power=[1, 0])
THREE_STREAMS = twr.System(user_power=[1, 0, 1, 1])


@functools.cache
def one_way_ber(snr_db):
    """The SNR is that of the mean power, which is a half."""
    no = 0.5 * 10 ** (-snr_db / 10)

    def integrand(x, y):
        up, down = np.exp(x), np.exp(y)
        sinr = up * down / (no * (up + down + no))
        return ndtr(-np.sqrt(sinr)) * np.exp(x + y - up - down)

    return dblquad(integrand, -30, 4, -30, 4, epsabs=1e-10)[0]


@pytest.mark.slow
@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    ("snr_db", "options"),
    [
        (10, {"draws": 4000}),
        (10, {"draws": 4000, "link": short}),
        (40, {"sampling": "importance", "rel_width": 0.4}),
    ],
)
def test_the_error_rates_are_those_of_the_one_stream(snr_db, options, tmp_path):
    results = twr.compare(ONE_WAY, "scaled-identity", snr_db, out=tmp_path, **options)
    (row,) = results.rows()
    assert row["ber_low"] < one_way_ber(snr_db) < row["ber_high"] < 1.6 * row["ber_low"]
    assert np.isnan(row["ber_user_0"]) and row["ber_user_1"] == pytest.approx(row["ber"])
    assert row["ser"] <= 2.5 * row["ber_high"] + 1e-3 and np.isfinite(row["min_sinr_db"])
    assert "Only the streams of users with power count" in str(results)
    assert_same_rows(twr.load_results(tmp_path).rows(), results.rows())


def test_the_link_returns_only_the_bits_that_are_sent(seeded):
    link = twr.TwoWayRelayLink(twr.System(2, 8, user_power=[1, 0, 1, 1]), "mmse")
    ber, _ = sim_ber(link, np.array([15.0]), batch_size=200, max_mc_iter=1, verbose=False)
    assert tuple(link(2, 5.0)[1].shape) == (2, 3, 128) and float(ber[0]) < 1e-4


@no_graphs()
def test_a_model_that_wraps_the_link():
    def wrapped(system, precoder):
        link = short(system, precoder)
        return lambda batch_size, ebno_db: link(batch_size, ebno_db)

    results, said = doubts_of(twr.compare, ONE_WAY, "mmse", ebno_db=30, link=wrapped, draws=64)
    assert said == [] and results.rows()[0]["ber"] < 0.02


def least_power_by_cvxpy(system, h, no, targets):
    """The semidefinite relaxation in vec(A), for single-antenna users."""
    h, m = h[..., 0], system.num_relay_ant
    sent = h * np.sqrt(system.user_power)
    x = cp.Variable((m * m, m * m), hermitian=True)

    def form(left, right):  # the power of left @ A @ right
        rows = np.kron(np.atleast_2d(left), right.reshape(m, -1).T)
        return cp.real(cp.trace(rows.conj().T @ rows @ x))

    limits = [x >> 0]
    for i in np.flatnonzero(targets):
        others = [j for j in range(system.num_users) if j // 2 != i // 2]
        rest = form(h[:, i], np.c_[sent[:, others], np.sqrt(no) * np.eye(m)]) + no
        limits.append(form(h[:, i], sent[:, i ^ 1]) >= targets[i] * rest)
    power = form(np.eye(m), np.c_[sent, np.sqrt(no) * np.eye(m)])
    return cp.Problem(cp.Minimize(power), limits).solve(cp.CLARABEL)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("system", "targets", "counted"),
    [
        (twr.System(2, 3, user_power=[1, 0, 1, 1]), 2, [0, 2, 2, 2]),
        (twr.System(2, 3, user_power=[1, 0, 1, 1]), [0, 2, 3, 1], [0, 2, 3, 1]),
        (twr.System(2, 3, user_power=np.ones(4)), [2, 2, 0, 0], [2, 2, 0, 0]),
    ],
)
def test_the_least_power_for_the_streams_that_count(system, targets, counted):
    h, no = rayleigh(system, 1, seed=3)[0], 0.01
    least = least_power_by_cvxpy(system, h, no, counted)
    for options in ({}, {"method": "global"}, {"solver": "scs"}):
        design = twr.MinPower(targets=targets, **options)(system, h, no)
        check_design(system, h, no, design)
        assert design.status == "optimal" and np.all(design.sinr >= np.array(counted) * (1 - 1e-6))
        assert design.objective == pytest.approx(least, rel=2e-3), options


@pytest.mark.parametrize(
    "system", [THREE_STREAMS, twr.System(2, 4, 2, user_power=[1, 0, 1, 1])], ids=["N=1", "N=2"]
)
def test_every_objective_is_that_of_the_streams_that_are_sent(system):
    h = rayleigh(system, 20)
    for name, objective in {
        "max-min-sinr": lambda sinr: sinr.min(1),
        "max-min-sinr:power_control=true": lambda sinr: sinr.min(1),
        "mmse": lambda sinr: sinr.min(1),
        "antenna-selection": lambda sinr: sinr.min(1),
        "min-ber": lambda sinr: ndtr(-np.sqrt(sinr)).mean(1),
        "min-sum-mse": lambda sinr: (1 / (1 + sinr)).sum(1),
    }.items():
        design = twr.precoder(name)(system, h, 0.1)
        np.testing.assert_allclose(design.objective, objective(design.sinr[:, 1:]), 1e-9)
        assert not (design.bound < design.objective * (1 - 1e-9)).any()
    assert (twr.MinPower(targets=0.5)(system, h, 0.01).status != "infeasible").all()


def test_a_zero_target_leaves_a_user_out():
    system, h = twr.System(), rayleigh(twr.System(), 20)
    design = twr.MaxMinSINR(targets=[1, 1, 0, 2])(system, h, 0.1)
    np.testing.assert_allclose(design.objective, (design.sinr[:, [0, 1, 3]] / [1, 1, 2]).min(1))
    all_four = twr.MaxMinSINR(targets=[1, 1, 1e-9, 2])(system, h, 0.1)
    np.testing.assert_allclose(design.objective, all_four.objective, 3e-3)
    with pytest.raises(ValueError, match="targets: expected one above 0 for a user whose"):
        twr.MinPower(targets=[1, 0]).check(ONE_WAY)
