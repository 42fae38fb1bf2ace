"""A doubtful result is pointed out when it arises: once, and at the user's own line."""

import functools

import numpy as np
import pytest
from framework import gradient
from helpers import coloured, doubts_of, rayleigh

import twr_blocks as twr
from twr_blocks.blocks import ops

SYSTEM = twr.System()
ROBUST = "mmse:robust=True"


def rates(system=SYSTEM, precoders="mmse", snr_db=(5, 15), **options):
    return twr.compare(system, precoders, snr_db, **{"metric": "rate", "draws": 600} | options)


def loud(system, h, no):
    return 100 * np.eye(system.num_relay_ant)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"vary": {"user_power": [0.1, 1, 10]}}, "as the varied user_power rises, only the relay"),
        ({"vary": {"user_power": [1, [1, 1, 1, 2]]}}, "only the relay gets weaker"),
        ({"precoders": [ROBUST, "min-ber:robust=True"], "draws": 20}, "robust=True has no effect"),
        ({"csi_correlation": 0.5, "vary": {"csi_correlation": [0.9, 1]}}, "both given and varied"),
        ({"num_symbols": 8}, "num_symbols has no effect on rates"),
        ({"precoders": "max-min-sinr", "snr_db": 120, "draws": 2}, "above 110 dB"),
        ({"precoders": "min-power:targets=50", "draws": 8}, "misses its targets"),
        ({"precoders": loud}, "exceeds a power limit"),
        ({"system": coloured(user_ant=2), "user_ant": [1, 2, 2, 2]}, "user_ant leaves out"),
    ],
)
def test_a_sweep_says_it_once(options, message):
    with pytest.warns(UserWarning, match=message) as caught:
        rates(**options)
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    "options",
    [
        {"vary": {"user_power": [1, [0.5, 1.5, 1, 1]], "relay_power": [1, 2]}},
        {"precoders": ROBUST, "vary": {"csi_correlation": [0.9, 1]}},
        {"precoders": ROBUST, "pilot_power": 1.0, "metric": "ber", "draws": 4},
        {"csi_correlation": 0.9, "vary": {"csi_correlation": [0.9, 1]}},
    ],
)
def test_and_is_silent_otherwise(options):
    assert np.isfinite(rates(**options).rows()[0]["sum_rate"])


@pytest.mark.slow
@pytest.mark.integration
def test_a_workers_doubts_reach_the_caller():
    _, (said,) = doubts_of(rates, precoders=lambda system, h, no: 100 * np.eye(4), workers=2)
    assert "exceeds a power limit" in said


def test_a_row_never_names_antennas_that_are_not_used():
    with pytest.raises(ValueError, match="user_ant: expected none beside a varied num_user_ant"):
        rates(twr.System(2, 4, 2), user_ant=2, vary={"num_user_ant": [2, 4]})


def test_a_robust_link_with_perfect_knowledge_says_so_once():
    link = twr.TwoWayRelayLink(SYSTEM, ROBUST)
    _, (said,) = doubts_of(lambda: [link(2, 5.0) for _ in range(3)])
    assert "robust=True has no effect" in said


@pytest.mark.parametrize(
    ("name", "no", "gain", "warnings"),
    [
        ("min-ber", 1e-5, 1, 1),
        ("min-ber", 1e-4, 1, 0),
        ("min-ber", 1e-9, 1e-6, 0),
        ("mmse", 1e-6, 1, 0),
    ],
)
def test_gradients_at_a_high_snr(name, no, gain, warnings):
    optimizer = twr.PrecoderOptimizer(SYSTEM, name, differentiable=True, precision="double")
    h = rayleigh(SYSTEM, 4) * np.sqrt(gain)

    def loss(h):
        return ops.total(ops.real(optimizer(h, no)[0]))

    _, said = doubts_of(lambda: [gradient(loss, h) for _ in range(2)])
    assert ["unreliable above an SNR of 40 dB" in text for text in said] == [True] * warnings


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pilot_power": 1.0, "estimator": lambda h, no: (h, no)}, "pilot_power has no effect"),
        ({"group_size": 2, "optimizer": lambda h, no: None}, "group_size has no effect"),
        ({"precoder": "max-min-sinr:tol=0.1", "tol": 0.2}, "tol is given after the name"),
    ],
)
def test_an_argument_of_the_link_that_is_overruled(options, message):
    with pytest.warns(UserWarning, match=message):
        twr.TwoWayRelayLink(SYSTEM, **options)


def test_a_noise_level_that_could_go_with_either_axis():
    h = rayleigh(SYSTEM, 9).reshape(3, 3, *SYSTEM.channel_shape)
    for call in (functools.partial(twr.MMSE(), SYSTEM), twr.ChannelEstimator(SYSTEM)):
        with pytest.warns(UserWarning, match=r"no has the leading axes \[3\], which fit both"):
            call(h, np.array([0.1, 0.2, 0.3]))
        assert doubts_of(call, h, np.array([[0.1], [0.2], [0.3]]))[1] == []
        assert doubts_of(call, h[:2], np.array([0.1, 0.2, 0.3]))[1] == []


@pytest.mark.slow
def test_a_gain_between_points_that_lie_far_apart():
    def gain(snr_db):
        results = twr.compare(
            twr.System(1, 2), ["mmse", "scaled-identity"], snr_db, draws=20_000, num_symbols=8
        )
        return doubts_of(results.gain, "mmse", "scaled-identity", 0.02)

    (close, none), (far, said) = gain(np.arange(4, 20, 1.5)), gain([-10, 5, 20])
    assert none == [] and "add points in between" in said[0]
    assert not far.low < close.value < far.high


def test_a_sampler_without_a_result():
    with pytest.warns(UserWarning) as caught:
        twr.compare(SYSTEM, "mmse", 30, sampling="importance", draws=16)
    assert "no result that can be trusted in 1 of the rows" in str(caught[-1].message)


@pytest.mark.parametrize(
    ("fades", "message"),
    [
        (lambda rng: rng.exponential(size=(6, 64)), None),
        (lambda rng: np.tile(rng.exponential(size=64), (6, 1)), "several batches meet the same"),
        (lambda rng: np.repeat(rng.exponential(size=(6, 1)), 64, 1), "share their channels"),
        (lambda rng: np.repeat(rng.exponential(size=(1, 32)), 8, 1), "share their channels"),
    ],
)
def test_a_meter_that_has_counted_dependent_draws(fades, message):
    meter, rng = twr.BERMeter(), np.random.default_rng(0)
    for gains in fades(rng):
        llr = np.sqrt(gains)[:, None, None] + rng.normal(size=(len(gains), 2, 200))
        meter(np.ones_like(llr), llr)
    _, said = doubts_of(lambda: [meter.interval(rate) for rate in ("ber", "ser")])
    assert [message in text for text in said] == [True] * bool(message)


def test_a_relay_that_leaves_power_unspent_for_its_noisy_estimates():
    """An estimate with the error variance 1 has twice the power of the channel."""
    options = {"precoders": "scaled-identity", "snr_db": 30, "metric": "ber", "draws": 200}
    results, (said,) = doubts_of(rates, pilot_power=1e-3 / 4, **options)
    assert "the relay spends under 80% of its power" in said
    assert results.rows()[0]["relay_power"] == pytest.approx(0.5, abs=0.05)
    assert not doubts_of(rates, pilot_power=1, **options)[1]
    assert not doubts_of(rates, pilot_power=1, **options | {"precoders": "min-power"})[1]
