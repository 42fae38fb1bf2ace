"""Constellations: their points, and their error rates against closed forms and simulation."""

import numpy as np
import pytest
from helpers import gaussian
from scipy.integrate import quad
from scipy.special import ndtr
from sionna.phy.mapping import Constellation, pam, qam

from twr_blocks.model.modulation import AnyPoints, SquareQAM, as_arguments, modulation_of

#: Two rings with labels that are not Gray's, and without unit energy.
RINGS = np.r_[np.exp(0.5j * np.pi * np.arange(4)), 2.2 * np.exp(0.5j * np.pi * np.arange(0.5, 4))]


def named(modulation):
    return modulation_of(modulation=modulation)


def simulated_ber(modulation, wanted, others, noise, count=400_000):
    points, rng = np.array(modulation.points), np.random.default_rng(1)
    labels = rng.integers(len(points), size=(count, 1 + len(others)))
    y = points[labels] @ np.r_[wanted, others] + np.sqrt(noise) * gaussian(count)
    decided = np.abs(y[:, None] - points).argmin(1)
    return np.bitwise_count(decided ^ labels[:, 0]).mean() / modulation.bits


@pytest.mark.parametrize("bits", [1, 2, 3, 4])
def test_qam_and_pam_are_sionnas(bits):
    np.testing.assert_allclose(named(f"{4**bits}qam").points, qam(2 * bits, precision="double"))
    np.testing.assert_allclose(named(f"{2**bits}-PAM").points, pam(bits, precision="double"))


@pytest.mark.parametrize("count", [8, 16, 64])
def test_neighbours_of_a_psk_differ_in_one_bit(count):
    points = np.array(named(f"{count}psk").points)
    around = np.argsort(np.angle(points))
    np.testing.assert_allclose(abs(points), 1)
    assert (np.bitwise_count(around ^ np.roll(around, 1)) == 1).all()


def test_every_way_to_name_a_constellation_gives_the_same():
    assert named("bpsk") == modulation_of(1) == named([3, -3]) == named(Constellation("pam", 1))
    assert named("QPSK") == modulation_of() == named("4psk") == SquareQAM(2)
    assert named(Constellation("qam", 4)) == named(qam(4)) == modulation_of(4, "16-QAM")
    assert as_arguments(named("16qam")) == {"num_bits_per_symbol": 4, "modulation": None}
    ours, sionnas = named(RINGS), named(Constellation("custom", 3, RINGS + 1, center=True))
    np.testing.assert_allclose(ours.points, RINGS / np.sqrt(2.92))
    np.testing.assert_allclose(sionnas.points, ours.points, atol=1e-6)
    np.testing.assert_allclose(named(ours.as_stored).points, ours.points, atol=1e-11)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((3,), "num_bits_per_symbol: expected 1 .BPSK., or an even number"),
        ((2, "8psk"), "num_bits_per_symbol: expected none or 3 beside the modulation 8-PSK"),
        *(((1, name), "modulation: expected bpsk, qpsk") for name in ("6psk", "32qam", "2qam", "")),
        ((1, [1, 1j, -1]), "modulation: expected a name, or a list of 2, 4, 8"),
        ((1, [[1, -1]]), "modulation: expected a name, or a list of 2, 4, 8"),
        ((1, [1, np.nan]), "modulation: expected finite numbers"),
        ((1, [1, -1, 2, 1]), "the same one for the labels 0 and 3"),
        ((1, [0, 0]), "modulation: expected points that differ"),
        ((9, "512psk"), "modulation: expected at most 256 points"),
    ],
)
def test_what_is_no_constellation_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        modulation_of(*arguments)


def test_points_with_a_mean_are_refused_but_a_folder_of_them_opens():
    with pytest.raises(ValueError, match="modulation: expected points of zero mean"):
        named([0, 1])
    on_off = named({"re": [0, 1], "im": [0, 0]})
    assert on_off.error_rate(4.0) == pytest.approx(ndtr(-2), rel=1e-9)


@pytest.mark.parametrize("symbols", [False, True])
@pytest.mark.parametrize("bits", [2, 4, 6])
def test_a_turned_qam_has_the_closed_forms_of_qam(bits, symbols):
    square, sinr = SquareQAM(bits), np.r_[0, np.logspace(-6, 2.5 + 0.3 * (bits - 2), 200)]
    turned = named(square.points * np.exp(0.3j))
    assert isinstance(turned, AnyPoints)
    np.testing.assert_allclose(
        turned.error_rate(sinr, symbols=symbols), square.error_rate(sinr, symbols=symbols), 1e-6
    )


@pytest.mark.parametrize("count", [2, 8, 32])
@pytest.mark.parametrize("sinr", [0.1, 10, 300])
def test_the_ser_of_a_psk_is_craigs_integral(count, sinr):
    def integrand(angle):
        return np.exp(-sinr * (np.sin(np.pi / count) / np.sin(angle)) ** 2) / np.pi

    craig = quad(integrand, 0, np.pi - np.pi / count, epsabs=0, limit=500)[0]
    assert named(f"{count}psk").error_rate(sinr, symbols=True) == pytest.approx(craig, rel=1e-8)


@pytest.mark.parametrize(
    ("modulation", "wanted", "others"),
    [
        ("bpsk", 1, [0.5j + 0.4, 0.3]),
        ("8psk", 0.9 + 0.2j, [0.1j]),
        ("4pam", 1.3, [0.2, 0.1 + 1j, -0.2]),
        (RINGS, 1, []),
        (RINGS, 0.5 + 0.5j, [0.1]),
    ],
)
def test_the_ber_among_other_symbols_is_that_of_a_simulation(modulation, wanted, others):
    modulation, estimated = named(modulation), len(others) % 2 == 1
    rng = np.random.default_rng(0)
    gains = np.array([wanted], complex), np.array([others], complex), np.array([0.1])
    truth = simulated_ber(modulation, wanted, others, 0.1)
    for patterns in (
        modulation.all_patterns(len(others), estimated=estimated),
        modulation.patterns_at(rng.random((50_000, 9)), len(others), estimated=estimated),
    ):
        ber, _ = modulation.ber_among(*gains, patterns, estimated=estimated)
        assert ber == pytest.approx(truth, rel=0.03)


def test_a_tiny_ber_among_other_symbols_keeps_its_digits():
    square, noise = SquareQAM(2), np.logspace(-3.2, 0, 30)
    turned, gains = named(square.points * np.exp(0.3j)), (np.ones(30), 0.1 * gaussian((30, 2)))
    wanted, found = (
        m.ber_among(*gains, noise, m.all_patterns(2, estimated=False), estimated=False)[0]
        for m in (square, turned)
    )
    assert wanted.min() < 1e-100
    np.testing.assert_allclose(found, wanted, 1e-6)


def test_a_user_without_a_signal_guesses():
    psk, nothing = named("8psk"), (np.zeros(2, complex), np.zeros((2, 1), complex))
    for patterns in (psk.all_patterns(1, estimated=True), None):
        ber, _ = psk.ber_among(*nothing, np.array([0.0, 0.1]), patterns, estimated=True)
        np.testing.assert_allclose(ber, 0.5)
