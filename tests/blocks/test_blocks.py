import numpy as np
import pytest
from framework import TORCH, array, compiled, gradient, graph, random_bits, tensor
from helpers import coloured, covariance, enumerated_ber, gaussian, plain, rayleigh
from sionna.phy.channel import KroneckerModel, PerColumnModel

import twr_blocks as twr
from twr_blocks.blocks import ops
from twr_blocks.model.modulation import SquareQAM

pytestmark = pytest.mark.usefixtures("seeded")
SYSTEM = twr.System()


def signal_path(system, width=2, **receiver):
    transmit, up, relay = twr.UserTransmitter(system, width), twr.Uplink(system), twr.AFRelay()
    down, receive = twr.Downlink(system), twr.UserReceiver(system, width, **receiver)

    def run(bits, h, a, u, no, up_noise=None, down_noise=None):
        x, s = transmit(bits, u)
        y = down(relay(up(x, h, no, up_noise), a), h, no, down_noise)
        return receive(y, s, h, a, u, no)

    return run


@pytest.mark.parametrize(
    ("mode", "precision"),
    [
        (lambda f: f, "single"),
        (lambda f: f, "double"),
        pytest.param(graph, "single", marks=[pytest.mark.slow, pytest.mark.integration]),
    ],
    ids=["single", "double", "graph"],
)
@pytest.mark.parametrize(
    ("system", "name", "amplitude"),
    [
        (coloured(), "max-min-sinr", 1e-6),
        (coloured(user_ant=2), "max-min-sinr", 1e-6),
        (twr.System(2, 6, distributed=True, relay_power=[0.3] * 6), "min-ber", 1.0),
        (twr.System(2, 2), "mmse", 1e3),
    ],
    ids=["coloured", "mimo", "distributed", "interference-limited"],
)
def test_measured_ber_is_the_exact_ber(system, name, amplitude, mode, precision, seeded):
    seeded.precision = precision
    h, no = rayleigh(system, 12) * amplitude, 0.4 * amplitude**2
    bits, meter = random_bits(12, 4, 20_000), twr.BERMeter()
    optimizer, path = twr.PrecoderOptimizer(system, name), signal_path(system)

    def run(bits, h):
        a, u = optimizer(h, no)
        meter(twr.from_partner(bits), path(bits, h, a, u, no))
        return a, u

    a, u = map(array, mode(run)(tensor(bits), tensor(h)))
    exact = enumerated_ber(system, h, no, a, u).mean(0)
    assert exact.min() > 1e-3
    assert np.all(np.abs(meter.ber_per_user - exact) < 5 * np.sqrt(exact / (12 * 20_000)))


@pytest.mark.parametrize("width", [2, 4, 6])
@pytest.mark.slow
def test_qam_error_rates_and_calibrated_llrs(width):
    system = coloured(pairs=1, antennas=2, user_ant=2)  # one pair: all that disturbs is Gaussian
    h, no = rayleigh(system, 8), 2.0 ** (1 - width)
    design, bits = twr.precoder("mmse")(system, h, no), random_bits(8, 2, 12_000 * width)
    sent, meter = twr.from_partner(bits), twr.BERMeter(width)
    meter(
        sent, signal_path(system, width, demapping_method="maxlog")(bits, h, design.a, design.u, no)
    )
    assert meter.ber == pytest.approx(SquareQAM(width).error_rate(design.sinr).mean(), rel=0.03)
    assert meter.ser == pytest.approx(
        SquareQAM(width).error_rate(design.sinr, symbols=True).mean(), rel=0.03
    )
    llr = array(signal_path(system, width)(bits, h, design.a, design.u, no))
    for centre in (-3, -1, 0.5, 2):
        near = np.abs(llr - centre) < 0.3
        assert sent[near].mean() == pytest.approx((1 / (1 + np.exp(-llr[near]))).mean(), abs=0.025)


def test_noise_has_the_covariance_that_no_says(precision):
    system, no, count = coloured(user_ant=2), np.array([1e-12, 3.0]), 100_000
    h = rayleigh(system, 2)
    at_relay = array(twr.Uplink(system)(np.zeros((2, 4, 2, count)), h, no))
    at_users = array(twr.Downlink(system)(np.zeros((2, 4, count)), h, no))
    for noise, wanted in ((at_relay, system.relay_noise_cov), (at_users, system.user_noise_cov)):
        for b in range(2):
            measured = noise[b] @ noise[b].conj().swapaxes(-1, -2) / count
            np.testing.assert_allclose(measured / no[b], wanted, atol=0.04)


@pytest.mark.parametrize("leading", [(), (3,), (2, 3), (2, 1, 2, 3)])
def test_any_leading_axes(leading, precision):
    system = twr.System(2, 4, 2)
    h, bits = twr.RayleighChannel(system)(list(leading)), random_bits(*leading, 4, 10)
    no = np.full(leading[-1:], 1e-5)
    a, u = twr.PrecoderOptimizer(system, "zf")(h, no)
    llr = array(signal_path(system)(bits, h, a, u, no))
    assert llr.dtype == {"single": np.float32, "double": np.float64}[precision]
    np.testing.assert_array_equal(llr > 0, twr.from_partner(bits))


@pytest.mark.parametrize("no", [0.0, 1e-30, 1e-3])
@pytest.mark.parametrize("user_ant", [1, 2])
def test_degenerate_draws_give_finite_llrs_and_serve_who_can_be(no, user_ant, precision):
    system = twr.System(2, 4, user_ant)
    h, bits = rayleigh(system, 4), random_bits(4, 4, 64)
    h[0, :, 0], h[1, :, 2], h[2] = 0, h[1, :, 0], 0
    a, u = twr.PrecoderOptimizer(system)(h, no)
    llr = array(signal_path(system)(bits, h, a, u, no))
    assert np.isfinite(llr).all()
    right = (llr > 0) == twr.from_partner(bits)
    assert right[0, 2:].all() and right[3].all()
    assert np.abs(llr[0, :2]).max() < 1e-6


def test_sinr_and_scaler_follow_the_plain_formulas(precision):
    system = coloured(user_ant=2, relay_power=[0.1, 0.2, 0.3, 0.4])
    h, a, u = rayleigh(system, 1)[0] * 1e-6, gaussian((4, 4), 1), gaussian((4, 2), 2)
    a = array(twr.RelayPowerScaler(system)(h, a, u, 1e-13))
    sinr, _, powers, _ = plain(system, h, 1e-13, a, u)
    assert (powers / system.relay_power).max() == pytest.approx(1, rel=1e-5)
    np.testing.assert_allclose(array(twr.UserSINR(system)(h, a, u, 1e-13)), sinr, rtol=1e-4)
    limiter = twr.RelayPowerScaler(system, only_down=True)
    np.testing.assert_allclose(array(limiter(h, a / 2, u, 1e-13)), a / 2, rtol=1e-6)


def test_meter_counts():
    bits, llr = np.zeros((2, 2, 4)), -np.ones((2, 2, 4))
    llr[0, 0, :2] = llr[1, 0, 3] = llr[0, 0, 2] = 1
    meter = twr.BERMeter()
    assert np.isnan(meter.ber)
    for _ in range(2):
        assert float(meter(bits, llr)) == 0.25
    assert {name: list(count) for name, count in meter.counts.items()} == {
        "bit_errors": [8, 0],
        "bits": [16, 16],
        "symbol_errors": [6, 0],
        "symbols": [8, 8],
        "block_errors": [4, 0],
        "blocks": [4, 4],
    }
    assert (meter.ber, meter.ser, meter.bler) == (0.25, 0.375, 0.5)
    meter.reset()
    assert not meter.counts["bits"].any()


def test_channel_correlation_gains_and_antenna_counts():
    system, gains = twr.System(1, 3, 2), np.array([1.0, 0.01])
    r = covariance((3, 3)).astype(np.complex64)
    for model in (KroneckerModel(r_rx=tensor(r)), PerColumnModel(tensor(r))):
        h = array(twr.RayleighChannel(system, model, gains, user_ant=[2, 1])(50_000))
        assert not h[:, :, 1, 1].any()
        for user in range(2):
            column = h[:, :, user, 0]
            np.testing.assert_allclose(
                column.T @ column.conj() / len(h) / gains[user], r, atol=0.05
            )


def test_estimator_error_is_as_stated_and_the_receiver_allows_for_it():
    system = coloured(pairs=1)
    h, no, bits = rayleigh(system, 4000), 0.1, random_bits(4000, 2, 100)
    h_hat, err_var = twr.ChannelEstimator(system, pilot_power=1.0)(h, no)
    error = (array(h_hat) - h)[:, :, 0, 0]
    assert float(err_var) == pytest.approx(no / 2)
    np.testing.assert_allclose(
        error.T @ error.conj() / 4000 / (no / 2), system.relay_noise_cov, atol=0.1
    )
    a, u = twr.PrecoderOptimizer(system, "mmse")(h_hat, no)
    x, s = twr.UserTransmitter(system)(bits, u)
    y = twr.Downlink(system)(twr.AFRelay()(twr.Uplink(system)(x, h, no), a), h, no)

    def miscalibration(*error):
        llr = array(twr.UserReceiver(system)(y, s, h_hat, a, u, no, *error))
        expected = (1 / (1 + np.exp(np.minimum(np.abs(llr), 50)))).mean()
        return ((llr > 0) != twr.from_partner(bits)).mean() / expected

    assert 0.7 < miscalibration(err_var) < 1.4 < miscalibration()


def test_groups_share_a_design_within_the_power_limit():
    h = rayleigh(SYSTEM, 14).reshape(2, 7, 4, 4, 1)
    optimizer = twr.PrecoderOptimizer(SYSTEM, group_size=3, precision="double")
    a, u = map(array, optimizer(h, 0.1))
    np.testing.assert_allclose(
        a[:, [1, 4, 6]], twr.precoder("max-min-sinr")(SYSTEM, h[:, [1, 4, 6]], 0.1).a
    )
    assert np.linalg.matrix_rank(a[0, :3].reshape(3, -1), tol=1e-9) == 1
    assert max(plain(SYSTEM, h[i], 0.1, a[i], u[i])[2].sum() for i in np.ndindex(2, 7)) < 1 + 1e-9


def test_ofdm_layout():
    system, cfr = twr.System(1, 6, 2), gaussian((4, 2, 3, 2, 2, 5, 7))
    for h in (
        twr.from_ofdm_channel(system, cfr),
        array(twr.from_ofdm_channel(system, tensor(cfr))),
    ):
        assert h.shape == (4, 5, 7, 6, 2, 2)
        assert h[3, 4, 6, 1 * 3 + 2, 1, 0] == cfr[3, 1, 2, 1, 0, 4, 6]
    links = array(twr.from_ofdm_channel(system, tensor(cfr[:, :, :, :1])))
    assert links[1, 4, 6, 5, 1, 1] == cfr[3, 1, 2, 0, 1, 4, 6]
    with pytest.raises(ValueError, match="h_freq: expected 4 receive antennas"):
        twr.from_ofdm_channel(twr.System(1, 4, 2), cfr)
    with pytest.raises(ValueError, match="h_freq: expected two parts of one shape"):
        twr.from_ofdm_channel(system, (cfr.real, cfr.imag[:1]))


@pytest.mark.slow
@pytest.mark.integration
def test_compiled_blocks_match_eager_mode_and_draw_fresh_noise():
    system = coloured(user_ant=2)
    h, bits = rayleigh(system, 3).astype(np.complex64), random_bits(3, 4, 8)
    design = twr.precoder("mmse")(system, h, 0.1)
    given = [
        h,
        design.a,
        design.u,
        gaussian((3, 4, 4)),
        gaussian((3, 4, 2, 4)),
        gaussian((3, 4, 8)),
    ]
    given = [tensor(bits)] + [tensor(value.astype(np.complex64)) for value in given]
    path, meter, channel = signal_path(system), twr.BERMeter(), twr.RayleighChannel(system)
    scale, sinr = twr.RelayPowerScaler(system), twr.UserSINR(system)
    estimate, down = twr.ChannelEstimator(system), twr.Downlink(system)

    def run(bits, h, a, u, up_noise, down_noise, pilot_noise):
        a = scale(h, a, u, 0.1)
        llr = path(bits, h, a, u, 0.1, up_noise, down_noise)
        fixed = llr, sinr(h, a, u, 0.1), estimate(h, 0.1, pilot_noise)[0]
        fresh = channel(3), estimate(h, 0.1)[0], down(up_noise, h, 0.1)
        return (*fixed, meter(twr.from_partner(bits), llr)), fresh

    eager, fast = run(*given), compiled(run)
    first, second = fast(*given), fast(*given)
    for wanted, got in zip(eager[0], first[0], strict=True):
        np.testing.assert_allclose(array(got), array(wanted), rtol=2e-3, atol=2e-3)
    for one, other in zip(first[1], second[1], strict=True):
        assert np.abs(array(one) - array(other)).mean() > 0.05
    assert meter.counts["bits"].sum() == 3 * bits.size


@pytest.mark.parametrize("varied", ["h", "a", "u"])
def test_gradients_match_finite_differences(varied, seeded):
    seeded.precision = "double"
    system = coloured(user_ant=2)
    values = {"h": rayleigh(system, 2), "a": gaussian((2, 4, 4), 1), "u": gaussian((2, 4, 2), 2)}
    bits, noises = random_bits(2, 4, 6), (gaussian((2, 4, 3), 3), gaussian((2, 4, 2, 3), 4))
    path, scale, sinr = signal_path(system), twr.RelayPowerScaler(system), twr.UserSINR(system)

    def loss(value):
        h, a, u = (values | {varied: value}).values()
        a = scale(h, a, u, 0.3)
        return ops.total(path(bits, h, a, u, 0.3, *noises) ** 2) + ops.total(sinr(h, a, u, 0.3))

    point = values[varied]
    step = 1e-6 * gaussian(point.shape, 5)
    numeric = float(loss(point + step) - loss(point - step)) / 2
    assert np.vdot(gradient(loss, point), step).real == pytest.approx(numeric, rel=1e-6)


def test_no_gradient_passes_the_optimizer():
    optimizer, h = twr.PrecoderOptimizer(SYSTEM, "mmse"), rayleigh(SYSTEM, 2).astype(np.complex64)
    slope = gradient(lambda h: ops.total(abs(optimizer(h, 0.1)[0])) + ops.total(ops.real(h)), h)
    np.testing.assert_array_equal(slope, np.ones_like(h))


@pytest.mark.skipif(not TORCH, reason="only Sionna 2 gives blocks a device")
def test_tensors_stay_on_the_blocks_device():
    import torch

    system, meter = coloured(user_ant=2), twr.BERMeter(device="cpu")
    link = twr.TwoWayRelayLink(system, "mmse", pilot_power=1.0, device="cpu")
    with torch.device("meta"):  # any tensor made without the block's device lands here
        outputs = link(2, 10.0)
        outputs += (meter(*outputs),)
    assert {output.device.type for output in outputs} == {"cpu"}


H, A, U = np.ones((3, 4, 4, 1)), np.ones((3, 4, 4)), np.ones((3, 4, 1))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: twr.Uplink(SYSTEM)(np.ones((3, 4, 1, 5)), H[..., 0], 0.1),
            r"h: expected shape \[..., 4, 4, 1\]",
        ),
        (lambda: twr.Uplink(SYSTEM)(np.ones((2, 4, 1, 5)), H, 0.1), "x: expected leading axes"),
        (lambda: twr.Downlink(SYSTEM)(np.ones((3, 4, 5)), H, -0.1), "no: expected non-negative"),
        (lambda: twr.Downlink(SYSTEM)(np.ones((3, 4, 5)), H, np.ones(2)), "no: expected leading"),
        (lambda: twr.AFRelay()(np.ones((3, 4, 5)), A * np.nan), "a: expected finite"),
        (lambda: twr.AFRelay()(np.ones((3, 5, 5)), A), r"a: expected shape \[..., 5, 5\]"),
        (lambda: twr.PrecoderOptimizer(SYSTEM)(H * np.nan, 0.1), "h: expected finite"),
        (lambda: twr.PrecoderOptimizer(twr.System(2, 2), "zf"), "zf needs"),
        (lambda: twr.UserTransmitter(SYSTEM)(np.ones((3, 4, 5)), U), "bits: expected a multiple"),
        (lambda: twr.UserTransmitter(SYSTEM)(-np.ones((3, 4, 2)), U), "bits: expected 0 or 1"),
        (lambda: twr.UserTransmitter(SYSTEM, 3), "num_bits_per_symbol: expected 1 .BPSK"),
        (lambda: twr.UserReceiver(SYSTEM, num_bits=4), "option: expected an argument"),
        (lambda: twr.BERMeter()(np.ones((3, 4, 2)), np.ones((3, 4, 4))), "llr: expected the shape"),
        (lambda: twr.BERMeter()(np.ones((4, 2)), np.full((4, 2), np.nan)), "llr: expected numbers"),
        (
            lambda: twr.RayleighChannel(SYSTEM, path_gain=[1, 2]),
            "path_gain: expected one number or 4",
        ),
        (lambda: twr.TwoWayRelayLink(SYSTEM, tolerance=1), "option: expected an option of"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
