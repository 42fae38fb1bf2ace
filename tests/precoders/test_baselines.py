"""The baselines against their defining formulas, and a user's own function."""

import numpy as np
import pytest
from helpers import check_design, coloured, rayleigh

import twr_blocks as twr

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
    design, plain = (
        twr.precoder("zfnc", balance=balance)(SYSTEM, h, 0.1) for balance in (True, False)
    )
    assert np.abs(gains(h, design)[:2, 2:]).max() < 1e-9
    assert np.all(design.objective >= plain.objective * (1 - 1e-9))
    assert np.all(plain.objective >= twr.precoder("zf")(SYSTEM, h, 0.1).objective * 0.5)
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
