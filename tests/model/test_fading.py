"""The channel models on arrays, against their distributions and their formulas."""

from dataclasses import dataclass

import numpy as np
import pytest
from helpers import gaussian
from known_laws import Weibull
from scipy import stats
from scipy.linalg import toeplitz
from scipy.special import gammainc, gammaincc, j0

import twr_blocks as twr
from twr_blocks.model import ChannelSource
from twr_blocks.model.csi import Correlations
from twr_blocks.model.signal_model import model_of

PAIR, DRAWS = twr.System(1, 1), 20_000
LINE = [[0, 0], [100, 0]]


def drawn(model, system=PAIR, correlations=None, user_ant=None):
    """Return all channels of a link: both hops, and then their outdated CSI."""
    source, shape = ChannelSource(model, model_of(system), user_ant), (DRAWS, *system.channel_shape)
    static = {
        name: gaussian((DRAWS, count, system.num_users), 10 + k)
        for k, (name, count) in enumerate(source.static_counts.items())
    }
    draw = lambda role: gaussian(shape, 1 + role)  # noqa: E731
    return source.channels(correlations or Correlations(), gaussian(shape), draw, static).hops


def follows(values, distribution):
    return stats.kstest(values.ravel(), distribution.cdf).pvalue > 1e-3


@pytest.mark.parametrize(
    ("law", "power"),
    [
        (twr.Rayleigh(path_gain=3), stats.expon(scale=3)),
        (twr.Nakagami(0.5), stats.gamma(0.5, scale=2)),
        (twr.Nakagami(m=7), stats.gamma(7, scale=1 / 7)),
        (twr.Rician(k_factor=4), stats.ncx2(2, 8, scale=0.1)),
        (twr.Rician(0), stats.expon()),
        (Weibull(4), stats.weibull_min(2, scale=2 / np.sqrt(np.pi))),
    ],
)
def test_each_hop_has_the_power_of_its_law_and_a_uniform_phase(law, power):
    for h in drawn(law, correlations=Correlations(0.6, 0.9)):
        assert follows(abs(h) ** 2, power)
        assert follows(np.angle(h), stats.uniform(-np.pi, 2 * np.pi))


@pytest.mark.parametrize("m", [0.5, 2, 30])
def test_nakagami_keeps_its_digits_in_both_tails(m):
    source, of_z = ChannelSource(twr.Nakagami(m), model_of(PAIR)), np.logspace(-19, 1.4, 400)
    power = abs(source.channel(np.sqrt(of_z).reshape(-1, 1, 2, 1) + 0j, {}).ravel()) ** 2
    np.testing.assert_allclose(gammainc(m, m * power), -np.expm1(-of_z), 1e-4)
    np.testing.assert_allclose(gammaincc(m, m * power), np.exp(-of_z), 1e-3)


def test_the_line_of_sight_is_a_line_arrays():
    system, angles = twr.System(1, 3, 2), np.array([0.3, -1.0])
    m, _, n = np.ogrid[:3, :2, :2]
    wanted = np.exp(1j * np.pi * (m + n) * np.sin(angles)[:, None])
    (h,) = drawn(twr.Rician(3, angles=angles), system)
    np.testing.assert_allclose(h.mean(0), np.sqrt(0.75) * wanted, atol=0.015)
    np.testing.assert_allclose(drawn(twr.Rician(np.inf, angles=angles), system)[0][0], wanted)


def test_random_directions_are_uniform_and_last_for_both_hops():
    up, *others = drawn(twr.Rician(np.inf), twr.System(1, 3, 2), Correlations(0, 0))
    np.testing.assert_allclose(others, [up] * 3)
    steps = up[:, 1:] / up[:, :-1]
    np.testing.assert_allclose(steps[:, 0, :, 0], steps[:, 1, :, 1])
    for step in (steps[:, 0, :, 0], up[:, 0, :, 1] / up[:, 0, :, 0]):
        assert follows(np.arcsin(np.angle(step) / np.pi), stats.uniform(-np.pi / 2, np.pi))
    (h,) = drawn(twr.Rician(np.inf), twr.System(1, 2, distributed=True))
    assert follows(np.angle(h[:, 0] / h[:, 1]), stats.uniform(-np.pi, 2 * np.pi))


def test_the_correlation_is_kroneckers_and_absent_antennas_stay_zero():
    at_relay = np.array([toeplitz([1, 0.5j, -0.2]), np.ones((3, 3))])
    law = twr.Rayleigh(relay_correlation=at_relay, user_correlation=0.7j, path_gain=[1, 4])
    (h,) = drawn(law, twr.System(1, 3, 3), user_ant=[3, 2])
    for user, (gain, antennas) in enumerate([(1, 3), (4, 2)]):
        present = np.arange(3) < antennas
        at_user = toeplitz(0.7j ** np.arange(3)) * np.outer(present, present)
        entries = h[:, :, user].reshape(DRAWS, 9)
        found = entries.T @ entries.conj() / DRAWS / gain
        np.testing.assert_allclose(found, np.kron(at_relay[user], at_user), atol=0.03)
    assert not h[:, :, 1, 2].any()


def test_the_path_loss_has_its_formula():
    system, still = twr.System(1, 2, distributed=True), twr.Rician(np.inf, path_gain=[1, 2])
    places = {"users": [[-30, 0], [0, 4]], "relays": [[0, 0, 3], [10, 0, 0]], "fading": still}
    metres = np.sqrt([[909, 25], [1600, 116]])
    for geometry, loss_db in (
        (twr.Geometry(**places), 30 * np.log10(metres)),
        (
            twr.Geometry(**places, path_loss_exponent=2, reference_loss_db=40),
            40 + 20 * np.log10(metres),
        ),
        (
            twr.Geometry(**places, path_loss=lambda d: d if d < 20 else 50),
            [[50, 5], [50, 116**0.5]],
        ),
    ):
        gains = abs(drawn(geometry, system)[0][0, ..., 0]) ** 2
        np.testing.assert_allclose(gains, 10 ** (-np.array(loss_db) / 10) * [1, 2])


def test_a_drop_is_uniform_in_the_disc_and_shadowing_is_log_normal():
    system, still = twr.System(1, 2, distributed=True), twr.Rician(np.inf)
    cell = twr.Geometry(relays=[[0, 0], [500, 0]], radius=200, path_loss_exponent=2, fading=still)
    up, *others = drawn(cell, system, Correlations(0, 0))
    np.testing.assert_allclose(others, [up] * 3)
    to_centre, to_other = np.moveaxis(1 / abs(up[..., 0]), 1, 0)
    assert follows(to_centre**2, stats.uniform(0, 200**2)) and to_centre.min() > 2 - 1e-9
    x = (to_centre**2 + 500**2 - to_other**2) / 1000
    assert follows(x, stats.semicircular(scale=200))

    shadowed = twr.Geometry([[1, 0], [0, 1]], shadowing_db=8, fading=still)
    up, *others = drawn(shadowed, system, Correlations(0, 0))
    np.testing.assert_allclose(others, [up] * 3)
    in_db = 20 * np.log10(abs(up)).reshape(DRAWS, 4)
    assert follows(in_db, stats.norm(scale=8))
    np.testing.assert_allclose(np.corrcoef(in_db.T), np.eye(4), atol=0.03)


@pytest.mark.parametrize("law", [twr.Rayleigh(), twr.Rician(3), twr.Nakagami(3), Weibull(1)])
def test_a_law_knows_by_how_much_it_ages(law):
    correlations = ChannelSource(law, model_of(PAIR)).with_ageing(Correlations(csi=0.9))
    now, earlier = drawn(law, correlations=correlations)
    assert correlations.ageing == pytest.approx(np.mean(abs(now - earlier) ** 2), rel=0.1)


def own_law(function):
    return dataclass(frozen=True)(type("Mine", (twr.FadingLaw,), {"coefficients": function}))()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: twr.Rician(-1), "k_factor: expected one number of at least 0"),
        (lambda: twr.Rician(np.nan), "k_factor: expected finite"),
        (lambda: twr.Rician(1, angles=[30, 60]), "angles: expected .* radians"),
        (lambda: twr.Rician(1, angles=[0, 1, 2]), "angles: expected one number or 2"),
        (lambda: twr.Nakagami(0.4), "m: expected one number from 0.5"),
        (lambda: twr.Nakagami(2, path_gain=-80), "path_gain: expected non-negative"),
        (lambda: twr.Rayleigh(path_gain=[1, 2, 3]), r"path_gain: expected .*\[M, U\] = \[2, 2\]"),
        (lambda: twr.Rayleigh(relay_correlation=1.1), "relay_correlation: expected a coefficient"),
        (lambda: twr.Rayleigh(relay_correlation=[1, 0.5]), "relay_correlation: .* square matrix"),
        (lambda: twr.Rayleigh(relay_correlation=np.eye(3)), r"relay_correlation: .*shape \[2, 2\]"),
        (lambda: twr.Rayleigh(user_correlation=[[1, 2], [2, 1]]), "user_corr.*negative eigenvalue"),
        (lambda: twr.Rayleigh(user_correlation=[[1, 1], [0, 1]]), "user_corr.*not Hermitian"),
        (lambda: twr.Rician(1, user_correlation=2 * np.eye(2)), "user_corr.*ones on its diagonal"),
        (lambda: twr.Geometry(), "users: expected their positions, or a radius"),
        (lambda: twr.Geometry(LINE, 100), r"users: .* user 1 on top of a relay, at \[100.0, 0.0\]"),
        (lambda: twr.Geometry([1, 2], 5), "users: expected rows"),
        (lambda: twr.Geometry([*LINE, [1, 1]], 5), "users: expected 2 rows"),
        (lambda: twr.Geometry(LINE, [[1, 1], [2, 2]]), "relays: .* unless they are distributed"),
        (lambda: twr.Geometry(LINE, 5, radius=9), "radius: expected none beside users"),
        (lambda: twr.Geometry(radius=0), "radius: expected positive"),
        (lambda: twr.Geometry(radius=1, shadowing_db=-1), "shadowing_db: expected one number"),
        (lambda: twr.Geometry(radius=1, path_loss_exponent=-3), "path_loss_exponent: expected"),
        (lambda: twr.Geometry(radius=1, path_loss=abs, reference_loss_db=3), "none beside path_l"),
        (lambda: twr.Geometry(radius=1, path_loss=80), "path_loss: expected a function"),
        (lambda: twr.Geometry(radius=1, path_loss=lambda d: np.nan), "path_loss: expected finite"),
        (lambda: twr.Geometry(LINE, 5, path_loss=np.random.default_rng().normal), "random numb"),
        (lambda: twr.Geometry(LINE, 5, path_loss=lambda d: [d, d]), "path_loss: .* one loss"),
        (lambda: twr.Rayleigh(path_gain=np.ones((2, 2, 2))), r"path_gain: .* shape \[2, 2, 2\]"),
        (lambda: twr.Geometry(radius=1, fading="rician"), "fading: expected a fading law"),
        (lambda: twr.Rician, "channels: expected a model such as"),
        (lambda: "rician", "channels: expected a model such as"),
        (lambda: own_law(lambda self, z, xp: 1.38**0.5 * z), "unit mean power.* about 1.38"),
        (lambda: own_law(lambda self, z, xp: 0.98 * z), "unit mean power.* about 0.96"),
        (lambda: twr.FadingLaw(), "expected one with power_distribution or coefficients"),
        (lambda: own_law(lambda self, z, xp: z[..., 0]), "Mine.coefficients: expected the shape"),
        (lambda: own_law(lambda self, z, xp: gaussian(z.shape, None)), "a function of z alone"),
    ],
)
def test_a_bad_parameter_is_named_before_any_work(make, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        twr.compare(twr.System(1, 2), "mmse", 10, channels=make(), out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_what_has_no_effect_gets_a_warning():
    options = {"metric": "rate", "draws": 2}
    with pytest.warns(UserWarning, match="user_correlation has no effect"):
        twr.compare(PAIR, "mmse", 10, channels=twr.Rayleigh(user_correlation=0.5), **options)
    with pytest.raises(ValueError, match="angles: expected none with distributed relays"):
        drawn(twr.Rician(1, angles=0), twr.System(1, 2, distributed=True))


@pytest.mark.parametrize("decimals", [4, 2])
def test_a_rounded_correlation_matrix_is_taken(decimals):
    """It is that of a narrow scatter, which has nearly rank one."""
    exact = j0(0.2 * (np.arange(8)[:, None] - np.arange(8)))
    assert np.linalg.eigvalsh(exact.round(decimals)).min() < -2e-5
    h = drawn(twr.Rayleigh(relay_correlation=exact.round(decimals)), twr.System(1, 8))[0][..., 0, 0]
    np.testing.assert_allclose(h.T @ h.conj() / len(h), exact, atol=0.04)
