"""A sweep's error rates and gains, against closed forms."""

import numpy as np
import pytest
from helpers import coloured, enumerated_ber, rayleigh
from own_links import no_graphs
from scipy import integrate
from scipy.special import ndtr

import twr_blocks as twr
from twr_blocks.blocks import ops
from twr_blocks.results.columns import estimate_in


@pytest.mark.slow
def test_the_interval_covers_a_known_ber():
    """One pair and one antenna, where the BER is a double integral over the two channel gains."""
    no = 0.1

    def density(own, partner):
        sinr = own * partner / (no * (2 * own + partner + no))
        return ndtr(-np.sqrt(sinr)) * np.exp(-own - partner)

    truth = integrate.dblquad(density, 0, 40, 0, 40)[0]
    counted = computed = 0
    for seed in range(200):
        row = twr.compare(
            twr.System(1, 1), "scaled-identity", 10, draws=200, num_symbols=16, seed=seed
        ).rows()[0]
        counted += row["ber_low"] <= truth <= row["ber_high"]
        computed += row["ber_computed_low"] <= truth <= row["ber_computed_high"]
    assert 180 <= counted <= 198 and 180 <= computed <= 198


class Twice:
    """A repetition code."""

    k, n = 16, 32

    def __call__(self, bits):
        return ops.concat([bits, bits], -1)


@pytest.mark.slow
@no_graphs()
def test_the_intervals_of_a_coded_link_cover(seeded):
    """The same system. Adding both copies' LLRs doubles the SINR, so a block's bits are wrong
    independently, with a known chance."""
    system, no = twr.System(1, 1), 10**-2.2

    def mean_of(rate):
        logs, step = np.linspace(-25, 4, 600, retstep=True)
        own, partner = np.exp(logs)[:, None], np.exp(logs)
        sinr = own * partner / (no * (2 * own + partner + no))
        density = own * partner * np.exp(-own - partner)
        return (rate(ndtr(-np.sqrt(2 * sinr))) * density).sum() * step**2

    truths = {"ber": mean_of(lambda p: p), "bler": mean_of(lambda p: 1 - (1 - p) ** Twice.k)}
    code = {"encoder": Twice(), "decoder": lambda llr: llr[..., :16] + llr[..., 16:]}
    link = twr.TwoWayRelayLink(system, "scaled-identity", **code)

    def model(batch_size, ebno_db):
        return link(batch_size, ebno_db)

    options = {"ebno_db": 22, "link": lambda *_: model, "draws": 5000}
    (row,) = twr.compare(system, "scaled-identity", **options).rows()
    b, b_hat = link(100_000, 22.0)
    meters = [twr.BERMeter() for _ in range(100)]
    for run, meter in enumerate(meters):
        meter(b[run::100], b_hat[run::100])
    for name, truth in truths.items():
        value, low, high = np.transpose([meter.interval(name) for meter in meters])
        assert np.sum((low <= truth) & (truth <= high)) >= 92
        assert value.mean() == pytest.approx(truth, rel=0.06) and np.median(high / low) < 3.5
        assert row[f"{name}_low"] <= truth <= row[f"{name}_high"]


def test_the_computed_ber_allows_for_the_fades_that_it_missed():
    results = twr.compare(twr.System(), "mmse", 40, draws=2000, num_symbols=1, seed=3)
    (row,) = results.rows()
    assert row["ber_computed_low"] <= row["ber_computed"] < 1.36e-8 < row["ber_computed_high"]
    wide = results.table(wide=True)
    assert "exact" not in wide and f"{estimate_in(row, 'ber_computed'):.1e}" in wide


def test_no_errors_give_an_upper_limit_from_the_draws():
    results = twr.compare(twr.System(), "zf", 80, draws=100)
    (row,) = results.rows()
    assert (row["ber"], row["ber_low"]) == (0, 0)
    assert row["ber_high"] == pytest.approx(3.69 / 100, rel=0.02)
    assert "<3.62e-02" in str(results)


def test_computed_ber_is_the_enumerated_one():
    system = coloured(2, 2, 2)
    h = rayleigh(system, 10)
    design = twr.precoder("mmse")(system, h, 1.25 / 100)
    (row,) = twr.compare(system, "mmse", 20, channels=h).rows()
    assert row["ber_computed_kind"] == "exact"
    assert row["ber_computed"] == pytest.approx(
        enumerated_ber(system, h, 1.25 / 100, design.a, design.u).mean()
    )


@pytest.mark.parametrize(
    ("system", "options", "kind"),
    [
        (twr.System(2, 3), {"num_bits_per_symbol": 4}, "exact"),
        (coloured(user_ant=2), {"pilot_power": 0.01}, "exact"),
        (twr.System(3, 6), {"num_bits_per_symbol": 6}, "sampled"),
    ],
)
@pytest.mark.slow
def test_counted_errors_agree_with_the_computed_rate(system, options, kind):
    (row,) = twr.compare(system, "mmse", 15, draws=32, num_symbols=2000, **options).rows()
    assert row["ber_computed_kind"] == kind
    assert row["ber"] == pytest.approx(row["ber_computed"], rel=0.025)
    assert row["ber"] == pytest.approx(
        np.mean([row[f"ber_user_{i}"] for i in range(system.num_users)])
    )
    assert row["ber"] < row["ser"] and row["relay_power"] <= 1 + 1e-9


@pytest.mark.slow
def test_gain_of_a_precoder_over_its_own_weaker_self():
    """A relay with power to spare hears all; halving the users' power then costs 3.01 dB."""
    system = twr.System(1, 2, relay_power=1e9)

    def quiet(system, h, no):
        return twr.precoder("scaled-identity")(system, h, no).a, np.full((2, 1), np.sqrt(0.5))

    results = twr.compare(system, ["scaled-identity", quiet], range(6, 25, 2), draws=1000)
    gain = results.gain("scaled-identity", "quiet", 0.03)
    assert gain.low < 10 * np.log10(2) < gain.high < gain.low + 0.3
    with pytest.raises(ValueError, match="ber: expected one that two adjacent points"):
        results.gain("scaled-identity", "quiet", 1e-9)


@pytest.mark.slow
def test_min_ber_makes_fewer_errors_than_max_min():
    results = twr.compare(twr.System(), ["min-ber", "max-min-sinr"], [5, 15], draws=1000)
    assert np.all(results["min-ber"]["bit_errors"] < results["max-min-sinr"]["bit_errors"])
