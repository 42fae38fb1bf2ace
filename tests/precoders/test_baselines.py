"""The baselines against their defining formulas, and a user's own function."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from helpers import check_design, coloured, gaussian, plain, rayleigh
from scipy.linalg import null_space
from scipy.optimize import minimize_scalar

import twr_blocks as twr
from twr_blocks.model.channel_state import ChannelState, check_hops
from twr_blocks.precoders.formulation.least_error import error_as_fit, least_peak
from twr_blocks.precoders.formulation.links import dominant_links
from twr_blocks.precoders.formulation.relay import formulate
from twr_blocks.precoders.gradients.adjoints import partner_gains
from twr_blocks.solvers.problem import batch_forms

SYSTEM, SWAP = twr.System(), np.eye(4)[[1, 0, 3, 2]]


def assert_parallel(a, b):
    assert abs(np.vdot(a, b)) == pytest.approx(np.linalg.norm(a) * np.linalg.norm(b), rel=1e-10)


def gains(h, design):
    """[U, U] of the first draw, from user j's symbol to user i's combined antennas."""
    down = np.einsum("mun,un->um", h[0], design.u[0])
    return down @ design.a[0] @ down.T


@pytest.mark.parametrize("distributed", [False, True])
@pytest.mark.parametrize("routing", ["two-way", "one-way", "ring"])
def test_mr(routing, distributed):
    system = coloured(antennas=5, routing=routing, distributed=distributed)
    h, h_down = rayleigh(system, 2)
    wanted = sum(np.outer(h_down[:, i], h[:, j]).conj() for j, i in system.streams)
    design = twr.precoder("mr")(system, h, 0.1, h_down=h_down)
    assert_parallel(design.a, np.diag(np.diag(wanted)) if distributed else wanted)
    assert design.relay_power == pytest.approx(system.relay_power)


def test_zf():
    system = coloured(antennas=5)
    h = rayleigh(system, 1)[0]
    inverse = np.linalg.pinv(h[..., 0])
    assert_parallel(
        twr.precoder("zf")(system, h, 0.1).a,
        inverse.T @ SWAP @ np.diag(system.user_power**-0.5) @ inverse,
    )


@pytest.mark.parametrize("antennas", [2, 6])
@pytest.mark.parametrize("distributed", [False, True])
def test_mmse(antennas, distributed):
    system = coloured(antennas=antennas, relay_power=2.0, distributed=distributed)
    h, no, p = rayleigh(system, 1)[0, ..., 0], 0.1, system.user_power
    c = (h * p) @ h.conj().T + no * system.relay_noise_cov
    lhs = no * system.user_noise_cov.sum().real / 2 * np.kron(np.eye(antennas), c.T)
    for i in range(4):
        lhs += np.kron(
            np.outer(h[:, i].conj(), h[:, i]), (c - p[i] * np.outer(h[:, i], h[:, i].conj())).T
        )
    rhs = (h.conj() @ SWAP @ np.diag(np.sqrt(p)) @ h.conj().T).ravel()
    kept = np.arange(0, antennas**2, antennas + 1 if distributed else 1)
    wanted = np.linalg.solve(lhs[np.ix_(kept, kept)], rhs[kept])
    assert_parallel(twr.precoder("mmse")(system, h[..., None], no).a.ravel()[kept], wanted)


def error_and_loads(system, h, no, a, xp=np):
    """For one draw [M, U], and a matrix that includes the receivers' common scale: the summed
    squared error but for the users' own noise, and each antenna's power over its limit."""

    def squares(x):  # of each row
        return xp.sum(xp.square(xp.hstack([xp.real(x), xp.imag(x)])), axis=1)

    m, up = len(h), h * np.sqrt(system.user_power)
    noise = np.eye(m) if system.relay_noise_cov is None else system.relay_noise_cov
    sent = a @ np.c_[up, np.linalg.cholesky(no * noise)]
    leaks = np.c_[1 - (1 - system.residual_si**0.5) * np.eye(4), np.ones((4, m))]
    error = squares(xp.multiply(leaks, h.T @ sent) - np.c_[SWAP, np.zeros((4, m))])
    return xp.sum(error), squares(sent) / system.relay_power


def with_own_limits(antennas, distributed=False, **options):
    limits = np.geomspace(0.02, 1, antennas)
    return coloured(antennas=antennas, relay_power=limits, distributed=distributed, **options)


@pytest.mark.parametrize("no", [1.0, 0.003])
@pytest.mark.parametrize(
    "system",
    [
        with_own_limits(2),
        with_own_limits(4),
        with_own_limits(6, residual_si=0.05),
        with_own_limits(3, distributed=True),
        with_own_limits(8, distributed=True),
    ],
)
def test_mmse_has_the_least_error_within_separate_limits(system, no):
    m, own_noise = system.num_relay_ant, no * system.user_noise_cov.sum().real
    for h in rayleigh(system, 2):
        a = twr.precoder("mmse")(system, h, no).a

        def error_at(scale, h=h[..., 0], a=a):
            return error_and_loads(system, h, no, scale * a)[0] + scale**2 * own_noise

        best = cp.Variable(m if system.distributed else (m, m), complex=True)
        best = cp.diag(best) if system.distributed else best
        error, loads = error_and_loads(system, h[..., 0], no, best, cp)
        least = cp.Problem(cp.Minimize(error + own_noise * cp.max(loads))).solve("CLARABEL")
        assert minimize_scalar(error_at).fun == pytest.approx(least, rel=1e-6)


@pytest.mark.parametrize("distributed", [False, True])
@pytest.mark.parametrize("err_var", [None, 0.02])
def test_mmse_with_impairments_is_best_within_separate_limits(err_var, distributed):
    """The solvers' forms give the error. No nearby matrix within the limits has less."""
    system = with_own_limits(5, distributed, relay_evm=0.1, user_evm=0.05)
    h, no = rayleigh(system, 1), 0.05
    a = twr.precoder("mmse", robust=bool(err_var))(system, h, no, err_var=err_var).a
    hops, no = check_hops(system, h, no, err_var=err_var)[:2]
    u, links = dominant_links(system, hops.in_units_of(np.sqrt(no)[:, None, None]))
    relay = formulate(system, links)

    def error(a):
        x = relay.unknown(links, twr.scale_to_limit(system, h, no, a, u) * np.sqrt(no))
        signals, forms = batch_forms(relay.problem, x)
        wanted = (links.gain * partner_gains(system, links, relay.matrix(x))).sum().real
        return 4 - wanted**2 / (links.gain**2 * (signals + forms[:, :4] + 1)).sum()

    steps = gaussian((100, 5, 5), 1) * (np.eye(5) if distributed else 1)
    rows = gaussian((100, 5, 1), 2)  # a turn of each antenna's phase keeps its load
    nearby = [*(a + 1e-3 * np.abs(a) * steps), *(a * np.exp(1e-3j * rows.real))]
    assert error(a) < min(error(other[None]) for other in nearby)


@pytest.mark.parametrize("distributed", [False, True])
def test_the_prices_converge_where_gains_and_limits_spread_widely(distributed):
    rng = np.random.default_rng(0)
    system = twr.System(2, 4, distributed=distributed, relay_power=10 ** rng.uniform(-3, 0, 4))
    h = rayleigh(system, 1000) * 10 ** rng.uniform(-1.5, 1.5, (1000, 4, 4, 1))
    h *= 10 ** rng.uniform(-1, 3, (1000, 1, 1, 1))
    _, links = dominant_links(system, ChannelState.of(h))
    prices, loads, *_ = least_peak(system, error_as_fit(system, links, formulate(system, links)))
    np.testing.assert_allclose((prices * loads).sum(1), loads.max(1), rtol=1e-8)


@pytest.mark.parametrize("distributed", [False, True])
def test_a_design_within_separate_limits_does_not_depend_on_its_batch(distributed):
    system = with_own_limits(6, distributed)
    h = rayleigh(system, 12)
    for precoder in map(twr.precoder, ["mmse", "zfdbf"] if distributed else ["mmse", "zf", "zfnc"]):
        alone = [precoder(system, one, 0.1).a for one in h]
        np.testing.assert_array_equal(precoder(system, h, 0.1).a, alone)


@pytest.mark.parametrize("distributed", [False, True])
@pytest.mark.parametrize("name", ["scaled-identity", "mr"])
def test_every_antenna_is_at_its_own_limit(name, distributed):
    system = with_own_limits(5, distributed, relay_evm=0.1)
    h = rayleigh(system, 1)[0]
    design = twr.precoder(name)(system, h, 0.1)
    np.testing.assert_allclose(plain(system, h, 0.1, design.a, design.u)[2], system.relay_power)
    unscaled = twr.precoder(name)(replace(system, relay_power=1.0), h, 0.1).a
    for row, wanted in zip(design.a, unscaled, strict=True):
        assert_parallel(row, wanted)


@pytest.mark.parametrize(
    ("name", "system"),
    [
        ("zf", with_own_limits(7)),
        ("zfnc", with_own_limits(4)),
        ("zfnc:balance=false", with_own_limits(6)),
        ("probasemo", with_own_limits(6)),
        ("zfdbf", with_own_limits(9, distributed=True)),
    ],
)
def test_no_matrix_with_the_same_gains_has_a_lower_load(name, system):
    m, no = system.num_relay_ant, 0.05
    for h in rayleigh(system, 2)[..., 0]:
        a = twr.precoder(name)(system, h[..., None], no).a
        other = cp.Variable(m if system.distributed else (m, m), complex=True)
        other = cp.diag(other) if system.distributed else other
        change = h.T @ (other - a)
        if name in ("zf", "probasemo"):
            same = [change == 0]
        else:  # the echoes are free
            same = [cp.multiply(1 - np.eye(4), change @ h) == 0]
        if name.startswith("zfnc") and m > 4:
            same.append(change @ null_space(h.conj().T) == 0)
        loads = error_and_loads(system, h, no, other, cp)[1]
        assert cp.Problem(cp.Minimize(cp.max(loads)), same).solve("CLARABEL") == pytest.approx(
            1, 1e-5
        )
        if name != "probasemo":
            seen = np.abs(h.T @ a @ h)
            assert max(seen[:2, 2:].max(), seen[2:, :2].max()) < 1e-9 * seen[0, 1]


@pytest.mark.parametrize(
    "name", ["zf", "zfnc:balance=false", "probasemo", "interference-alignment"]
)
def test_spreading_beats_scaling_down(name):
    system = twr.System(2, 6, 1 + (name == "interference-alignment"), relay_power=[1 / 6] * 6)
    h = rayleigh(system, 30)
    total = twr.precoder(name)(replace(system, relay_power=1.0), h, 0.1)
    scaled = twr.scale_to_limit(system, h, 0.1, total.a, total.u)
    least = [
        plain(system, *draw)[0].min() for draw in zip(h, [0.1] * 30, scaled, total.u, strict=True)
    ]
    assert np.median(twr.precoder(name)(system, h, 0.1).objective / least) > 1.15


@pytest.mark.parametrize("distributed", [False, True])
def test_rate_profile_is_optimal_within_separate_limits(distributed):
    system = twr.System(1, 3, relay_power=[0.1, 0.3, 0.6], distributed=distributed)
    h = rayleigh(system, 5)
    bound = twr.precoder("max-sum-rate", method="brb", eps=1e-3)(system, h, 0.05).bound
    np.testing.assert_allclose(twr.precoder("rate-profile")(system, h, 0.05).objective, bound, 3e-3)


@pytest.mark.parametrize("limits", [1.0, [1 / 6] * 6])
@pytest.mark.parametrize("name", ["zf", "zfnc", "probasemo", "interference-alignment"])
def test_a_user_120_db_stronger_does_not_spoil_the_others(name, limits):
    """By 60 dB, the strong user's own hops no longer count, so the SINRs have their limits."""
    system = twr.System(2, 6, 1 + (name == "interference-alignment"), relay_power=limits)
    h, is_strong = rayleigh(system, 10), np.arange(4)[:, None] == 0
    near, nearer = (twr.precoder(name)(system, h * gain**is_strong, 0.01) for gain in (1e3, 1e6))
    np.testing.assert_allclose(nearer.sinr[:, 2:], near.sinr[:, 2:], rtol=0.02)
    assert np.median(nearer.objective) > 10


@pytest.mark.parametrize("limits", [1.0, [1 / 6] * 6])
@pytest.mark.parametrize("name", ["zf", "zfnc", "probasemo", "zfdbf", "interference-alignment"])
def test_the_sinr_of_a_nulling_scheme_follows_the_snr_to_160_db(name, limits):
    antennas = 1 + (name == "interference-alignment")
    system = twr.System(2, 6, antennas, relay_power=limits, distributed=name == "zfdbf")
    low, high = (twr.precoder(name)(system, rayleigh(system, 10), no) for no in (1e-8, 1e-16))
    np.testing.assert_allclose(high.objective, 1e8 * low.objective, rtol=0.01)


def test_zfdbf_nulls_between_weak_users_too():
    system = twr.System(2, 8, distributed=True)
    h = rayleigh(system, 1) * np.array([1e7, 1, 1, 1])[:, None]
    seen = np.abs(gains(h, twr.precoder("zfdbf")(system, h, 0.01)))
    assert seen[1, 2:].max() < 1e-6 * seen[2, 3]


def test_users_aim_at_the_selected_antenna():
    system, no = twr.System(1, 3, 2), 0.1
    h = rayleigh(system, 20)
    aimed = np.linalg.norm(h, axis=-1, keepdims=True)
    wanted = twr.precoder("antenna-selection")(twr.System(1, 3), aimed, no).sinr
    np.testing.assert_allclose(twr.precoder("antenna-selection")(system, h, no).sinr, wanted)


@pytest.mark.parametrize(
    ("name", "antennas", "rates"),
    [
        ("zf", 4, [0.09, 1.02, 3.45, 6.60]),
        ("mmse", 4, [0.50, 2.05, 4.73, 7.93]),
        ("mmse", 2, [0.22, 0.79, 1.24, 1.37]),
        ("zfnc:balance=false", 4, [0.27, 1.77, 4.65, 7.92]),
        ("probasemo", 4, [0.45, 1.89, 4.58, 7.81]),
        ("probasemo", 2, [0.21, 0.80, 1.33, 1.53]),
    ],
)
def test_mean_rates_match_an_independent_implementation(name, antennas, rates):
    """The rates come from a separate program, written from the baselines' papers. It shares no code
    with the package, and is not in this repository. Each is a mean of 200 Rayleigh draws, given to
    two decimals, hence the margin."""
    results = twr.compare(
        twr.System(2, antennas),
        [name],
        [0, 10, 20, 30],
        metric="rate",
        draws=1000,
        weights=[0.2, 0.8, 0.5, 0.5],
    )
    np.testing.assert_allclose(results[name]["sum_rate"], rates, rtol=0.08, atol=0.03)


def test_zfnc_nulls_and_balances():
    h = rayleigh(SYSTEM, 50)
    design, unbalanced = (
        twr.precoder("zfnc", balance=balance)(SYSTEM, h, 0.1) for balance in (True, False)
    )
    assert np.abs(gains(h, design)[:2, 2:]).max() < 1e-9
    assert np.all(design.objective >= unbalanced.objective * (1 - 1e-9))
    assert np.all(unbalanced.objective >= twr.precoder("zf")(SYSTEM, h, 0.1).objective * 0.5)
    assert np.median(design.sinr.max(1) / design.sinr.min(1)) < 1.05


def test_zfdbf_nulls_when_it_can():
    system = twr.System(2, 6, distributed=True)
    h = rayleigh(system, 1)
    seen = gains(h, twr.precoder("zfdbf")(system, h, 0.1))
    np.testing.assert_allclose(seen / seen[0, 1] * (1 - np.eye(4)), SWAP, atol=1e-9)


def test_interference_alignment_nulls_between_pairs():
    system = twr.System(2, 4, 2)
    h = rayleigh(system, 1)
    seen = np.abs(gains(h, twr.precoder("interference-alignment")(system, h, 0.1)))
    assert max(seen[:2, 2:].max(), seen[2:, :2].max()) < 1e-9 * seen[0, 1]


@pytest.mark.parametrize("criterion", [None, "max-min-sinr", "max-sum-rate", "min-ber"])
def test_antenna_selection_picks_the_best(criterion):
    h = rayleigh(twr.System(1, 3), 20)
    optimal = twr.precoder(criterion or "max-min-sinr")
    alone = [optimal(twr.System(1, 1), h[:, [m]], 0.1).objective for m in range(3)]
    design = twr.precoder("antenna-selection", criterion=criterion)(twr.System(1, 3), h, 0.1)
    np.testing.assert_allclose(
        design.objective, (np.min if criterion == "min-ber" else np.max)(alone, 0)
    )


def test_max_sum_rate_loses_to_no_baseline_on_any_draw():
    h, no = rayleigh(SYSTEM, 200), np.tile([1, 0.1, 0.01, 0.001], 50)
    best = twr.precoder("max-sum-rate")(SYSTEM, h, no).objective
    for name in (
        "scaled-identity",
        "antenna-selection:criterion=max-sum-rate",
        "zf",
        "mmse",
        "zfnc",
        "zfnc:balance=false",
        "probasemo",
    ):
        assert np.all(best >= np.log2(1 + twr.precoder(name)(SYSTEM, h, no).sinr).sum(-1) / 2), name


@pytest.mark.parametrize("distributed", [False, True])
def test_the_local_search_is_never_worse_than_mmse_within_separate_limits(distributed):
    system = with_own_limits(6, distributed)
    h, no = rayleigh(system, 100), np.geomspace(1, 1e-3, 100)
    of_mmse = (1 / (1 + twr.precoder("mmse")(system, h, no).sinr)).sum(1)
    assert np.all(twr.precoder("min-sum-mse")(system, h, no).objective <= of_mmse * (1 + 1e-9))


def test_a_function_as_a_precoder():
    h = rayleigh(SYSTEM, 3)
    quiet = twr.precoder(lambda system, h, no: 0.01 * np.eye(4))(SYSTEM, h, 0.1)
    check_design(SYSTEM, h, 0.1, quiet)
    np.testing.assert_allclose(quiet.a, np.tile(0.01 * np.eye(4), (3, 1, 1)))
    with pytest.warns(UserWarning, match="scaled down"):
        loud = twr.precoder(lambda system, h, no: (np.eye(4), np.full((4, 1), 2.0)))(SYSTEM, h, 0.1)
    np.testing.assert_allclose(loud.sinr, twr.precoder("scaled-identity")(SYSTEM, h, 0.1).sinr)
    wrapped = twr.precoder(lambda *given: twr.precoder("max-min-sinr")(*given))(SYSTEM, h, 0.1)
    assert np.all(wrapped.status == "optimal")
