"""A direct path and the other power limits, in blocks that are wired by hand and in the link."""

import numpy as np
import pytest
from framework import array, graph, random_bits, tensor
from helpers import covariance, gaussian, rayleigh
from known_paths import direct_for, over_both_slots

import twr_blocks as twr

SYSTEM = twr.System(2, 2, routing="one-way", direct_path=True)
PAIR = twr.System(1, 1, routing="one-way", direct_path=True)
LAW = twr.Rayleigh(direct_gain=0.5)


def predicted_and_counted(bits, llr):
    return np.mean(1 / (1 + np.exp(np.minimum(abs(llr), 50)))), np.mean((llr > 0) != (bits > 0))


def test_the_blocks_reach_the_sinrs_of_the_plain_formula(seeded):
    system = twr.System(
        2, 2, 2, routing="one-way", direct_path=True, user_noise_cov=covariance((4, 2, 2))
    )
    h, h_direct = twr.FadingChannel(system, twr.Rician(2, direct_gain=0.5))(2)
    a, u = twr.PrecoderOptimizer(system)(h, 1.0, h_direct=h_direct)
    bits = random_bits(2, 2, 20_000)
    x, s = twr.UserTransmitter(system)(bits, u)
    y = twr.Downlink(system)(twr.AFRelay()(twr.Uplink(system)(x, h, 1.0), a), h, 1.0)
    y_direct = twr.DirectPath(system)(x, h_direct, 1.0)
    llr = twr.UserReceiver(system)(y, s, h, a, u, 1.0, y_direct=y_direct, h_direct=h_direct)
    inputs = [array(x).astype(complex) for x in (h, h_direct, a, u)]
    sinr = [over_both_slots(system, h, d, 1.0, a, u)[0] for h, d, a, u in zip(*inputs, strict=True)]
    np.testing.assert_allclose(
        array(twr.UserSINR(system)(h, a, u, 1.0, h_direct=h_direct)), sinr, 1e-4
    )
    np.testing.assert_allclose((array(llr) * (2 * bits - 1)).mean(-1) / 2, sinr, 0.03)
    assert np.var(array(y_direct)[:, 0]) < 2  # a source hears only its noise


@pytest.mark.parametrize("estimate", ["lmmse", "ls"])
def test_llrs_predict_their_errors_with_weak_pilots(estimate, seeded):
    link = twr.TwoWayRelayLink(
        PAIR,
        "mmse",
        channel=twr.Rayleigh(direct_gain=4),
        pilot_power=0.2,
        estimate=estimate,
        hard_out=False,
        num_symbols=8,
    )
    predicted, counted = predicted_and_counted(*map(array, link(8000, 0.0)))
    assert predicted == pytest.approx(counted, rel=0.1)


def test_the_estimate_of_the_direct_path(seeded):
    h_direct, estimator = direct_for(SYSTEM, 4000, gain=0.5), twr.ChannelEstimator(SYSTEM, 0.1)
    for gain, variance in ((None, 0.5), (0.5, 0.25)):
        h_hat, direct_var = map(array, estimator.direct(h_direct, 0.2, gain))
        np.testing.assert_allclose(direct_var, np.full((4000, 4, 4), variance), 1e-5)
        assert np.mean(abs(h_hat - h_direct) ** 2) == pytest.approx(variance, rel=0.02)


def test_a_drop_is_shared_by_all_links_and_subcarriers(seeded):
    cell = twr.Geometry(radius=1, path_loss_exponent=2, fading=twr.Rician(np.inf))
    h, h_direct, gains, direct_gains = map(
        array, twr.FadingChannel(PAIR, cell).with_path_gain([200, 3])
    )
    np.testing.assert_allclose(
        abs(h_direct[..., 0, :, 0]) ** 2, np.broadcast_to(direct_gains, (200, 3, 2, 2)), 1e-3
    )
    to_relay, apart = abs(h[:, 0, 0, :, 0]) ** -1, abs(h_direct[:, 0, 1, 0, 0, 0]) ** -1
    assert (np.ptp(to_relay, axis=1) - 0.02 <= apart).all() and (
        apart <= to_relay.sum(1) + 0.02
    ).all()
    np.testing.assert_allclose(gains[:, 0, 0], to_relay**-2, 1e-3)


@pytest.mark.slow
@pytest.mark.integration
@pytest.mark.parametrize("precoder", ["max-min-sinr", "df", "fixed-gain"])
def test_a_compiled_link_has_the_ber_of_a_sweep(precoder, seeded):
    options = {"pilot_power": 1, "csi_correlation": 0.9, "num_symbols": 8}
    (row,) = twr.compare(SYSTEM, precoder, ebno_db=3, channels=LAW, draws=3000, **options).rows()
    b, b_hat = graph(twr.TwoWayRelayLink(SYSTEM, precoder, channel=LAW, **options))(
        3000, tensor(np.float32(3))
    )
    assert np.mean(array(b) != array(b_hat)) == pytest.approx(row["ber"], rel=0.08)


def test_a_channel_of_ones_own_returns_both(seeded):
    def channel(batch_size):
        return rayleigh(PAIR, batch_size), direct_for(PAIR, batch_size)

    b, b_hat = map(
        array, twr.TwoWayRelayLink(PAIR, "mr", channel=channel)(8000, 10 - 10 * np.log10(2))
    )
    assert np.mean(b != b_hat) == pytest.approx(0.012698, rel=0.1)
    link = twr.TwoWayRelayLink(PAIR, "mr", channel=channel, pilot_power=0.05, csi_correlation=0.9)
    assert np.mean(np.not_equal(*map(array, link(2000, 7.0)))) > 0.03


def test_a_receiver_that_knows_the_relays_errors_beats_maximum_ratio_combining(seeded):
    h, h_direct = twr.RayleighChannel(PAIR, direct_gain=1)(3000)
    relay, receiver, bits = (
        twr.DFRelay(PAIR, return_error=True),
        twr.DFReceiver(PAIR),
        random_bits(3000, 1, 64),
    )
    w, u = relay.beams(h, 0.1, h_direct=h_direct)
    x, _ = twr.UserTransmitter(PAIR)(bits, u)
    x_r, error = relay(twr.Uplink(PAIR)(x, h, 0.1), h, u, w, 0.1)
    inputs, direct = (
        (twr.Downlink(PAIR)(x_r, h, 0.1), None, h, w, 0.1),
        (twr.DirectPath(PAIR)(x, h_direct, 0.1), h_direct, u),
    )
    (predicted, counted), (_, trusting) = (
        predicted_and_counted(bits, array(receiver(*inputs, e, *direct))) for e in (error, None)
    )
    assert predicted == pytest.approx(counted, rel=0.1) and counted < 0.6 * trusting


def test_subcarriers_share_the_limit_in_the_scaler_and_in_groups():
    system = twr.System(1, 2, power_limit="subcarriers")
    h = gaussian((2, 7, *system.channel_shape))

    def powers(a):
        return (abs(array(a) @ h[..., 0]) ** 2).sum((2, 3)) + 0.5 * (abs(array(a)) ** 2).sum((2, 3))

    scaled = twr.RelayPowerScaler(system)(h, np.eye(2), np.ones((2, 1)), 0.5)
    grouped, _ = twr.PrecoderOptimizer(system, "max-sum-rate", group_size=2)(h, 0.5)
    for a in (scaled * tensor(np.ones((2, 7, 1, 1), np.complex64)), grouped):
        assert np.ptp(powers(a), axis=1).min() > 0.3
        np.testing.assert_allclose(powers(a).mean(1), 1, 1e-5)


H, D, EYE = np.ones((1, 2, 1)), np.ones((2, 1, 2, 1)), np.eye(1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: twr.UserSINR(PAIR)(H, EYE, EYE, 1.0), "h_direct: expected an array"),
        (lambda: twr.UserSINR(PAIR)(H, EYE, EYE, 1.0, h_direct=H), r"h_direct: expected shape"),
        (
            lambda: twr.UserReceiver(PAIR)(np.ones((2, 1, 1)), EYE, H, EYE, EYE, 1.0, h_direct=D),
            "y_direct: expected an array",
        ),
        (
            lambda: twr.DirectPath(twr.System(1, 1))(np.ones((2, 1, 1)), D, 1.0),
            "h_direct: expected none unless",
        ),
        (lambda: twr.FadingChannel(PAIR, twr.Rayleigh()), "a law with direct_gain"),
        (lambda: twr.TwoWayRelayLink(PAIR)(4, 0.0), "a law with direct_gain"),
        (
            lambda: twr.TwoWayRelayLink(PAIR, channel=lambda n: H[None])(1, 0.0),
            "one that returns h and h_direct",
        ),
        (
            lambda: twr.TwoWayRelayLink(PAIR, receiver=lambda y, s, h, a, u, no: y),
            "one that takes y_direct",
        ),
        (lambda: twr.RelayPowerScaler(twr.System(relay_power=np.inf)), "a finite limit"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()
