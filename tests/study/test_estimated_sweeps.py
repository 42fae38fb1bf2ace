"""Sweeps with pilots: their rates, the relay's power, and the BER that is computed for them."""

import functools

import numpy as np
import pytest
from helpers import assert_same_rows, gaussian, rayleigh
from own_links import no_graphs

import twr_blocks as twr

SYSTEM = twr.System()


def massive(m, **options):
    power = m**-0.5
    system = twr.System(5, m, user_power=power, relay_power=10 * power)
    return twr.compare(system, "mr", noise_dbm=30, pilot_power=power, metric="rate", **options)


def plain_maximum_ratio(m, trust, draws=1000):
    """Return each draw's sum rate, for estimates that are least squares times ``trust``."""
    power, swap = m**-0.5, np.arange(10) ^ 1
    h = gaussian((draws, m, 10))
    known = trust * (h + gaussian(h.shape, 1) / np.sqrt(10 * power))
    a = known.conj() @ known[..., swap].conj().mT
    spent = power * np.sum(abs(a @ h) ** 2, (1, 2)) + np.sum(abs(a) ** 2, (1, 2))
    a *= np.sqrt(10 * power / spent)[:, None, None]
    gains = power * abs(h.mT @ a @ h - np.eye(10) * (known.mT @ a @ known)) ** 2
    wanted = gains[:, np.arange(10), swap]
    rest = gains.sum(2) - wanted + np.sum(abs(h.mT @ a) ** 2, 2) + 1
    return np.log2(1 + wanted / rest).sum(1) / 2


@pytest.mark.parametrize(("estimate", "trust"), [("lmmse", 1 / (1 + 32**0.5 / 10)), ("ls", 1)])
def test_rates_with_pilots_are_those_of_a_plain_simulation(estimate, trust):
    (row,) = massive(32, estimate=estimate, draws=1000).rows()
    assert row["sum_rate"] == pytest.approx(plain_maximum_ratio(32, trust).mean(), rel=0.015)


@pytest.mark.slow
def test_the_rate_of_massive_relaying_rises_while_all_powers_fall():
    """The three values are from an independent simulation."""
    rates = [massive(m, draws=200).rows()[0]["sum_rate"] for m in (32, 128, 256)]
    assert rates == pytest.approx([3.15, 5.95, 7.27], rel=0.02)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    "options",
    [
        {"pilot_power": 1e-3},
        {"pilot_power": 1e-3, "estimate": "ls"},
        {"csi_correlation": -0.3},
        {"link": functools.partial(twr.TwoWayRelayLink, pilot_power=0.01, precision="double")},
        {
            "link": functools.partial(twr.TwoWayRelayLink, group_size=3, precision="double"),
            "channels": rayleigh(SYSTEM, 120).reshape(40, 3, 4, 4, 1),
        },
    ],
)
@no_graphs()
def test_the_relay_spends_its_designs_power_on_the_true_channel(options):
    def halved(system, h, no):
        return twr.MMSE()(system, h, no).a * 0.5**0.5

    measures = {"off": lambda system, design, h, no: abs(design.relay_power - 1)}
    options = options | ({"batch_size": 40} if "link" in options else {})
    full, half = twr.compare(
        SYSTEM, ["mmse", halved], 20, measures=measures, draws=40, **options
    ).rows()
    assert (full["off"], half["off"]) == pytest.approx((0, 0.5), abs=1e-9)


@pytest.mark.parametrize(
    ("system", "options"),
    [
        (SYSTEM, {"estimate": "ls"}),
        (SYSTEM, {"channels": twr.Geometry(radius=2, shadowing_db=6), "csi_correlation": 0.9}),
        (twr.System(2, 4, 2, relay_evm=0.1), {"downlink_correlation": 0.5}),
        (SYSTEM, {"channels": rayleigh(SYSTEM, 40) * [[1], [3], [0.2], [1]]}),
    ],
)
def test_rates_and_outage_are_the_figures_of_a_ber_sweep(system, options):
    options = options | {"pilot_power": 0.05, "target_rate": 0.5, "draws": 16}
    of_bits, *others = (
        twr.compare(
            system, ["mmse", "min-sum-mse:robust=True"], 15, metric=metric, **options
        ).rows()
        for metric in ("ber", "rate", "outage")
    )
    columns = ("sum_rate", "sum_rate_low", "min_rate", "outage", "outage_any", "min_sinr_db")
    for rows in others:
        assert_same_rows(rows, [{name: row[name] for name in columns} for row in of_bits])


def test_the_prior_of_given_channels_is_each_users_mean_power():
    h, seen = rayleigh(SYSTEM, 200) * [[1], [3], [0.2], [1]], []

    def listening(system, h, no):
        seen.append(h)
        return np.zeros((4, 4))

    vary = {"estimate": ["lmmse", "ls"]}
    twr.compare(SYSTEM, listening, 0, channels=h, pilot_power=0.25, vary=vary, metric="rate")
    powers = np.mean(abs(h) ** 2, (0, 1))
    np.testing.assert_allclose(seen[0], seen[1] * powers / (powers + 1))


def test_an_importance_sampled_outage_with_pilots_is_that_of_plain_draws():
    options = {"metric": "outage", "target_rate": 0.5, "pilot_power": 0.1, "draws": 30_000}
    plain, sampled = (
        twr.compare(twr.System(1, 2), "mmse", 25, sampling=sampling, **options).rows()[0]
        for sampling in ("plain", "importance")
    )
    assert sampled["status"] == "fixed-draws" and 1e-3 < plain["outage"] < 0.1
    assert (
        sampled["outage_low"] < plain["outage_high"]
        and plain["outage_low"] < sampled["outage_high"]
    )


def test_a_robust_design_counts_each_users_own_error():
    """Its SINR is the signal on the estimate, over the mean of all else."""
    h, variances = rayleigh(SYSTEM, 1)[0], np.array([0.2, 0.0, 0.02, 0.05])[:, None]
    design = twr.MMSE(robust=True)(SYSTEM, h, 0.1, err_var=variances * np.ones(h.shape))
    known, true = h[..., 0], (h + gaussian((100_000, *h.shape), 1) * variances**0.5)[..., 0]
    expected, taken_out = known.T @ design.a @ known, np.kron(np.eye(2), np.ones((2, 2)))
    rest = abs(true.mT @ design.a @ true - expected * taken_out) ** 2
    rest = rest.sum(2) + 0.1 * np.sum(abs(true.mT @ design.a) ** 2, 2) + 0.1
    wanted = abs(expected[np.arange(4), np.arange(4) ^ 1]) ** 2
    np.testing.assert_allclose(design.sinr, wanted / rest.mean(0), rtol=0.02)


def test_least_squares_needs_pilots():
    with pytest.raises(ValueError, match="estimate: expected none without pilot_power"):
        twr.compare(SYSTEM, "mmse", 10, estimate="ls")
    with pytest.raises(ValueError, match="estimate: expected none without pilot_power"):
        twr.TwoWayRelayLink(SYSTEM, estimate="ls")
    with pytest.raises(ValueError, match="estimate: expected one of lmmse, ls"):
        twr.compare(SYSTEM, "mmse", 10, pilot_power=1, estimate="mmse")


RINGS = np.concatenate(
    [r * np.exp(2j * np.pi * (np.arange(n) + 0.5) / n) for r, n in ((1, 4), (2.84, 12), (5.27, 16))]
)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("modulation", "snr_db", "symbols"), [(RINGS, 27, 256), ("64psk", 37, 128)]
)
def test_the_computed_ber_follows_the_error_of_the_gain(modulation, snr_db, symbols):
    system = twr.System(1, 4, routing="one-way")
    options = {"pilot_power": 0.1, "modulation": modulation, "num_symbols": symbols, "draws": 1500}
    (row,) = twr.compare(system, "mmse", snr_db, **options).rows()
    assert row["ber_computed_kind"] == "exact" and row["bit_errors"] > 1000
    assert row["ber_computed"] == pytest.approx(row["ber"], rel=0.06)
