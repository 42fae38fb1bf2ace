"""Importance sampling against known error rates, plain sampling, and counted bits.

The BERs for one relay antenna are the integrals of known_bers.py, and ``test_known_error_rates``
recomputes each. The 1.36e-8 of mmse at 40 dB has a standard error of 4%. It comes from a separate
program, which is not in this repository.
"""

import numpy as np
import pytest
from helpers import coloured, integrand, point_of
from known_bers import (
    LOPSIDED,
    first_antenna,
    lopsided_ber_of_user_0,
    true_ber_of_independent_hops,
    true_bers,
)
from scipy.special import logsumexp, softmax

import twr_blocks as twr
from twr_blocks.blocks import ops
from twr_blocks.model.reception import Equalised
from twr_blocks.study.computed_ber import computed_ber, log_computed_ber
from twr_blocks.study.draws import Draws
from twr_blocks.study.importance.fades import Proposal
from twr_blocks.study.importance.replica import replica
from twr_blocks.study.importance.tuning import tune, users_that_fade_alike


@pytest.fixture(autouse=True)
def one_thread(monkeypatch):
    """The tests share the cores, and the chains' calls are small."""
    monkeypatch.setenv("NUMBA_NUM_THREADS", "1")


def sampled(system, precoder, snr_db, **options):
    (row,) = twr.compare(system, precoder, snr_db, sampling="importance", **options).rows()
    return row


def covers(row, truth):
    return row["status"] != "unmixed" and row["ber_low"] <= truth <= row["ber_high"]


@pytest.mark.parametrize(
    ("antennas", "snr_db", "truth"),
    [
        (1, 10, 1.31013e-1),
        (1, 20, 1.61052e-2),
        (1, 30, 1.52852e-3),
        (3, 20, 1.16825e-5),
        pytest.param(3, 30, 1.12808e-8, marks=pytest.mark.slow),
        pytest.param(3, 40, 1.12529e-11, marks=pytest.mark.slow),
    ],
)
def test_known_error_rates(antennas, snr_db, truth):
    assert true_bers(snr_db, [antennas] * 2) == pytest.approx(truth, rel=1e-5, abs=0)
    row = sampled(twr.System(1, 1, antennas), "scaled-identity", snr_db)
    assert covers(row, truth) and row["status"] == "width"
    assert row["ber_high"] - row["ber_low"] <= 0.2 * row["ber"]


@pytest.mark.slow
def test_the_known_error_rate_of_independent_hops():
    system = twr.System(1, 1, 3)
    row = sampled(system, "scaled-identity", 30, downlink_correlation=0, rel_width=0.4)
    assert covers(row, true_ber_of_independent_hops(30, 3)) and row["status"] == "width"


@pytest.mark.slow
def test_mmse_at_40_db_within_its_budget_and_every_design_is_counted():
    designs = []

    class Counted(twr.MMSE):
        def __call__(self, system, h, no):
            designs.append(len(h))
            return super().__call__(system, h, no)

    row = sampled(twr.System(2, 4), Counted(), 40, rel_width=0.35)
    assert covers(row, 1.36e-8) and row["draws"] == sum(designs) <= 200_000
    assert 0.8 * row["ber"] <= row["ber_low"] and row["ber_high"] <= 1.2 * row["ber"]
    assert row["bit_errors"] / row["bits"] == pytest.approx(row["ber"], rel=0.1, abs=0)

    (plain,) = twr.compare(twr.System(2, 4), "mmse", 40, draws=1000).rows()
    for name in ("sum_rate", "sum_rate_high", "min_sinr_db", "relay_power", "bler_high", "blocks"):
        assert row[name] == pytest.approx(plain[name], rel=1e-9)


@pytest.mark.slow
def test_a_fade_that_is_rare_at_low_snr_is_not_lost():
    """The strong user has one antenna. Chains alone follow the other's fades, and find 2e-11."""
    powers = {"user_power": [1000, 1], "relay_power": 1000}
    row = sampled(twr.System(1, 1, 3, **powers), "scaled-identity", 65, user_ant=[1, 3])
    truth = true_bers(65, [1, 3], **powers)
    assert truth.mean() > 1e-8 and covers(row, truth.mean())
    assert [row["ber_user_0"], row["ber_user_1"]] == pytest.approx(truth, rel=0.2, abs=0)


@pytest.mark.slow
def test_an_unknown_fade_of_the_stronger_user_is_not_lost():
    """Chains that both users shared would find 3e-10."""
    row = sampled(LOPSIDED, "scaled-identity", 62, user_ant=[1, 3], draws=50_000)
    assert row["status"] == "fixed-draws" and row["ber_high"] < 4 * row["ber_low"]
    assert row["ber_low"] <= lopsided_ber_of_user_0() / 2 <= row["ber_high"]


def test_users_share_chains_only_if_they_fade_alike():
    sinr = np.random.default_rng(0).gamma(3, size=(600, 6)) * [10, 1, 1.2, 1000, 10, 1]
    groups = users_that_fade_alike(-sinr)
    assert [list(users) for users in groups] == [[1, 2, 5], [0, 4], [3]]
    assert len(users_that_fade_alike(-sinr * np.logspace(0, 30, 6))) == 4


def test_a_user_whose_errors_were_not_sought_has_no_ber():
    system = twr.System(1, 1, user_power=[1, 1e4], relay_power=1e8)
    row = sampled(system, "scaled-identity", 60, draws=10_000)
    truth = true_bers(60, user_power=[1, 1e4], relay_power=1e8)
    assert truth[0] < 1e-3 * truth[1] and np.isnan(row["ber_user_0"])
    assert row["ber_user_1"] == pytest.approx(truth[1], rel=0.1)


@pytest.mark.slow
def test_a_fade_that_only_the_chains_can_find():
    row = sampled(twr.System(1, 2, 3), first_antenna, 30, draws=100_000)
    assert covers(row, 1.12808e-8) and row["ber_high"] < 3 * row["ber_low"]


@pytest.mark.slow
@pytest.mark.integration
def test_the_intervals_cover():
    """benchmarks/importance.py has the long check."""
    options = {"draws": 10_000, "num_symbols": 4}
    rows = [
        sampled(twr.System(1, 1), "scaled-identity", 30, seed=seed, **options) for seed in range(20)
    ]
    assert sum(covers(row, 1.52852e-3) for row in rows) >= 18
    assert np.mean([row["ber"] for row in rows]) == pytest.approx(1.52852e-3, rel=0.02)


@pytest.mark.slow
@pytest.mark.integration
@pytest.mark.parametrize(
    ("system", "precoder", "snr_db", "options"),
    [
        (twr.System(2, 6, distributed=True, relay_power=[1] * 6), "mmse", 18, {"draws": 25_000}),
        (coloured(2, 4, 2, relay_power=[1, 2, 1, 2]), "zf", 18, {"user_ant": [1, 2, 2, 1]}),
        (coloured(1, 2), "max-min-sinr", 22, {"pilot_power": 0.1}),
        (twr.System(2, 5), "mmse", 28, {"num_bits_per_symbol": 6}),
    ],
)
def test_plain_sampling_agrees_where_it_can_see(system, precoder, snr_db, options):
    options = {"num_symbols": 16, "draws": 10_000} | options
    row = sampled(system, precoder, snr_db, **options)
    (plain,) = twr.compare(system, precoder, snr_db, **options | {"draws": 10_000}).rows()
    assert row["status"] == "fixed-draws" and row["ber_high"] < 1.6 * row["ber_low"]
    assert row["ber_low"] <= plain["ber_high"] and plain["ber_low"] <= row["ber_high"]
    assert row["ber"] == pytest.approx(plain["ber"], rel=0.2)
    assert row["ber_computed_kind"] == plain["ber_computed_kind"]
    is_enumerated = row["ber_computed_kind"] == "exact"
    assert row["ber"] == pytest.approx(row["ber_computed"])
    assert np.isfinite(row["ber_user_1"]) == is_enumerated


def test_weighted_bits_through_the_blocks_give_the_known_ber():
    system, rng = twr.System(1, 1, 3), np.random.default_rng(0)
    of_link = integrand(system, "scaled-identity", 30)
    found = replica(of_link, tune(of_link, 2000, rng)[0], 6000, rng)
    x = rng.choice(found.x, 2000, p=softmax(found.log_weights).sum(1))
    h = x[:, 0]
    link = twr.TwoWayRelayLink(
        system, "scaled-identity", num_symbols=256, channel=lambda _: h, precision="double"
    )
    sent, decided = map(ops.to_numpy, link(len(h), 30 - 10 * np.log10(2)))
    weights = np.exp(logsumexp(found.log_weights) - of_link(x).log_ber())
    counted = np.mean(weights * (sent != decided).mean((1, 2)))
    assert counted == pytest.approx(1.12808e-8, rel=0.25, abs=0)


@pytest.mark.parametrize("correlation", [1, 0.8])
def test_the_sampler_and_the_link_make_the_same_estimate_of_the_channel(correlation):
    system, options = coloured(1, 3, 2), {"user_ant": [1, 2], "pilot_power": 0.2}
    options |= {"downlink_correlation": correlation, "csi_correlation": correlation}
    of_link = integrand(system, "mmse:robust=true", 10, **options)
    x, log_bers = of_link(of_link.ordinary(np.random.default_rng(0), 16))
    _, seen = of_link.sent(x, Draws(0, range(16)))
    np.testing.assert_allclose(np.exp(log_bers), computed_ber(of_link.point, seen))


def test_aimed_draws_reach_the_fades_of_a_non_reciprocal_downlink():
    of_link = integrand(twr.System(1, 2), "mmse", 10, downlink_correlation=0.6)
    proposal, rng = Proposal(of_link.experiment, deepest=1e-4), np.random.default_rng(0)
    x = proposal.aimed(of_link.ordinary(rng, 20_000), rng)
    weights = np.exp(-proposal.log_boost(x))
    assert weights.mean() == pytest.approx(1, abs=0.02)
    for h in of_link.channels(x).now.hops:
        least = np.linalg.svd(h[..., 0], compute_uv=False)[:, -1] ** 2
        assert np.mean(weights * (least < 1e-4)) == pytest.approx(2e-4, rel=0.2)


@pytest.mark.parametrize(
    ("system", "user_ant"),
    [(twr.System(2, 4), None), (twr.System(2, 3, 2), [1, 2, 2, 1]), (twr.System(1, 2), None)],
)
def test_weighted_aimed_draws_are_ordinary_fading(system, user_ant):
    of_link, rng = integrand(system, "mmse", 10, user_ant), np.random.default_rng(0)
    proposal = Proposal(of_link.experiment, deepest=1e-3)
    x = proposal.aimed(of_link.ordinary(rng, 20_000), rng)
    weights = np.exp(-proposal.log_boost(x))
    h = x[:, 0][..., of_link.experiment.antennas]
    m, columns = h.shape[1:]
    assert weights.mean() == pytest.approx(1, abs=0.02)
    gram = np.einsum("b,bmi,bmj->ij", weights, h.conj(), h) / len(h) / m
    np.testing.assert_allclose(gram, np.eye(columns), atol=0.04)
    if m == columns:  # Edelman: the least eigenvalue is exponential, with the mean 1 / M
        least = np.linalg.svd(h, compute_uv=False)[:, -1] ** 2
        assert np.mean(weights * (least < 1e-3)) == pytest.approx(-np.expm1(-m * 1e-3), rel=0.15)


def test_random_interfering_symbols_remove_the_gaussian_approximation():
    """Only one of ten other users leaks, so two pairs give the truth by enumeration."""
    gains = np.zeros((1, 12, 12), complex)
    gains[0, 0, 1:3] = 1, 0.3 + 0.1j
    many, noise = Equalised(gains, np.full((1, 12), 0.03)), np.full((1, 4), 0.03)
    truth = computed_ber(point_of(twr.System(2), "mmse", 0), Equalised(gains[:, :4, :4], noise))
    point, rng = point_of(twr.System(6), "mmse", 0), np.random.default_rng(0)
    repeats = [computed_ber(point, many, rng)[0, 0] for _ in range(40)]
    assert np.mean(repeats) == pytest.approx(truth[0, 0], rel=0.06)
    assert computed_ber(point, many)[0, 0] > 10 * truth[0, 0]


def test_the_guide_goes_on_falling_where_the_ber_underflows():
    sinr = np.geomspace(10, 1e12, 200)
    seen = Equalised(np.tile([[0, 1], [1, 0]], (200, 1, 1)), np.tile(1 / sinr[:, None], 2))
    log_ber = log_computed_ber(point_of(twr.System(1), "mmse", 0), seen)[:, 0]
    np.testing.assert_allclose(log_ber, -sinr / 2 - np.log(2 * np.pi * sinr) / 2, rtol=0.02)


@pytest.mark.filterwarnings("ignore:importance sampling needs")
@pytest.mark.parametrize("draws", [100, 6000, 10_000])
def test_too_few_draws_leave_the_plain_interval(draws):
    results = twr.compare(twr.System(2, 4), "mmse", 40, sampling="importance", max_draws=draws)
    (row,) = results.rows()
    assert (row["status"], row["draws"], row["ber_low"]) == ("unmixed", draws, 0)
    assert row["ber_high"] > 1e-3 and "More draws may" in str(results)


@pytest.mark.slow
def test_a_failure_that_no_fade_announces_is_not_hidden_by_a_narrow_interval():
    def erratic(system, h, no):
        a, u = first_antenna(system, h, no)
        fails = np.abs(h[:, 0, 0, 0].real * 1e6) % 1 < 5e-4
        return np.where(fails[:, None, None], 0, a), u

    row = sampled(twr.System(1, 1, 3), erratic, 30, max_draws=50_000)
    assert row["status"] == "unmixed" and row["ber_high"] > 2.5e-4


def test_errors_that_independent_draws_have_met_are_not_overruled():
    system = twr.System(1, 1, 3)
    results = twr.compare(system, "scaled-identity", 20, sampling="importance", draws=10_000)
    sums = results.record.points[0][1].tallies[0]["replica_independent"]
    (before,) = results.rows()
    assert before["ber_high"] < 2e-5

    sums[0, 0] += 0.5  # as if one draw of some 5,000 had failed: its share is about 1e-4
    (row,) = results.rows()
    assert (row["ber"], row["status"]) == (before["ber"], "fixed-draws") and row["ber_high"] > 4e-4
    sums[1, 0] += 0.5
    assert results.rows()[0]["status"] == "unmixed"
