"""The blocks with other routings, several streams, and hardware that is not ideal."""

import numpy as np
import pytest
from framework import array, compiled, graph, random_bits, tensor
from helpers import rayleigh
from scipy.special import ndtr
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder

import twr_blocks as twr

pytestmark = pytest.mark.usefixtures("seeded")
HARDWARE = {"residual_si": 0.05, "relay_evm": (0.3, 0.2), "user_evm": (0.2, 0.25)}
BASE_STATION = twr.System(routing=[(2, 0), (0, 2), (1, 0), (0, 1)], num_user_ant=2)


def by_hand(system, h, a, u, no, *, tells_the_design):
    transmitter, receiver = twr.UserTransmitter(system), twr.UserReceiver(system)
    uplink, relay, downlink = twr.Uplink(system), twr.AFRelay(), twr.Downlink(system)
    to_uplink, to_downlink = ({"u": u}, {"a": a, "u": u}) if tells_the_design else ({}, {})

    def send(bits):
        x, s = transmitter(bits, u)
        y = downlink(relay(uplink(x, h, no, **to_uplink), a), h, no, **to_downlink)
        return receiver(y, s, h, a, u, no)

    return send


def test_from_partner_follows_the_routing():
    assert BASE_STATION.streams == [(0, 2), (0, 1), (1, 0), (2, 0)]
    assert twr.from_partner(np.arange(4)[:, None], BASE_STATION).ravel().tolist() == [3, 2, 1, 0]


@pytest.mark.parametrize(
    ("tells_the_design", "mode"),
    [
        (True, lambda send: send),
        (False, lambda send: send),
        (False, graph),
        pytest.param(True, compiled, marks=[pytest.mark.slow, pytest.mark.integration]),
    ],
    ids=["told", "measured", "graph", "compiled"],
)
def test_blocks_wired_by_hand_have_the_ber_of_their_sinr(tells_the_design, mode, fresh_compiler):
    """One pair has no interference, so all that disturbs it is Gaussian."""
    system = twr.System(1, 3, 2, **HARDWARE)
    h, bits = rayleigh(system, 2), random_bits(2, 2, 200_000)
    design = twr.MMSE()(system, h, 0.1)
    given = (tensor(value.astype(np.complex64)) for value in (h, design.a, design.u))
    send = mode(by_hand(system, *given, 0.1, tells_the_design=tells_the_design))
    wrong = (array(send(tensor(bits))) > 0) != twr.from_partner(bits)
    np.testing.assert_allclose(wrong.mean(-1), ndtr(-np.sqrt(design.sinr)), rtol=0.06)


def test_few_samples_do_not_tell_the_power_of_the_distortion():
    system = twr.System(1, 2, relay_evm=0.1)
    h, one_symbol = rayleigh(system, 1)[0], np.ones((2, 1), np.complex64)
    with pytest.raises(ValueError, match="Uplink: expected u beside an EVM, or at least 32"):
        twr.Uplink(system)(one_symbol[:, None], h, 0.1)
    with pytest.raises(ValueError, match="Downlink: expected a and u beside an EVM"):
        twr.Downlink(system)(one_symbol, h, 0.1)


@pytest.mark.parametrize(
    ("name", "part"),
    [
        ("uplink", lambda x, h, no: x),
        ("uplink", twr.Uplink(twr.System(1, 2))),
        ("downlink", lambda x_r, h, no: x_r),
        ("receiver", lambda y, s, h, a, u, no: y),
    ],
)
def test_a_part_of_ones_own_must_add_its_impairment(name, part):
    system = twr.System(1, 2, relay_evm=0.1, residual_si=0.1)
    with pytest.raises(ValueError, match=f"{name}: expected one that adds the"):
        twr.TwoWayRelayLink(system, "mmse", **{name: part})


def test_a_part_that_takes_the_distortion_has_the_errors_of_the_usual_one(seeded):
    system, errors = twr.System(1, 2, relay_evm=(0.3, 0)), []

    def uplink(x, h, no, u, distortion=None):
        return twr.Uplink(system)(x, h, no, u=u, distortion=distortion)

    for parts in ({}, {"uplink": uplink}):
        seeded.seed = 1
        b, b_hat = map(array, twr.TwoWayRelayLink(system, "mmse", **parts)(500, 30.0))
        errors.append(np.mean(b != b_hat))
    assert errors[0] > 1e-3 and errors[1] == pytest.approx(errors[0], rel=0.01)


def test_a_residual_echo_needs_an_echo():
    with pytest.raises(ValueError, match="residual_si: expected 0 where no user both sends"):
        twr.System(routing="one-way", residual_si=0.01)


def test_an_absent_antenna_cancels_no_noise():
    """Its noise is correlated with that of the present one, so the truth is that of one antenna."""
    covariances = np.tile([[1, 0.9], [0.9, 1]], (2, 1, 1))
    system, single = twr.System(1, 2, 2, user_noise_cov=covariances), twr.System(1, 2)
    h = rayleigh(system, 40) * [1, 0]
    wanted = twr.MaxMinSINR()(single, h[..., :1], 0.1)
    sinr = twr.UserSINR(system, precision="double")(h, wanted.a, wanted.u * [1, 0], 0.1)
    np.testing.assert_allclose(array(sinr), wanted.sinr)
    design = twr.MaxMinSINR(beams="fixed")(system, h, 0.1)  # at full power, as with one antenna
    np.testing.assert_allclose(design.objective, wanted.objective, 2e-3)
    rate = np.log2(1 + twr.MMSE()(single, h[..., :1], 0.1).sinr).sum(1).mean() / 2
    for options in ({"channels": h}, {"channels": rayleigh(system, 40), "user_ant": 1}):
        (row,) = twr.compare(system, "mmse", 10, metric="rate", **options).rows()
        assert row["sum_rate"] == pytest.approx(rate)


@pytest.mark.parametrize("system", [twr.System(1, 4, 2, num_streams=2), BASE_STATION])
def test_each_stream_has_a_codeword_that_the_decoder_corrects(system):
    code = LDPC5GEncoder(60, 120)
    coded = twr.TwoWayRelayLink(system, "mmse", encoder=code, decoder=LDPC5GDecoder(code))
    b, b_hat = map(array, coded(200, 12.0))
    assert b.shape == (200, 4, 60)
    # At 3 dB less, the link without the code has the same SNR.
    raw, raw_hat = map(array, twr.TwoWayRelayLink(system, "mmse", num_symbols=30)(200, 9.0))
    assert (b != b_hat).any(-1).mean() < 0.5 * (raw != raw_hat).any(-1).mean()


def test_the_meter_counts_an_odd_number_of_streams():
    link, meter = twr.TwoWayRelayLink(twr.System(3, 4, routing="one-way"), "zf"), twr.BERMeter()
    b, b_hat = link(20, 0.0)
    meter(b, 2 * b_hat - 1)
    np.testing.assert_allclose(meter.ber_per_user, (array(b) != array(b_hat)).mean((0, 2)))


def test_gradients_through_the_optimizer_refuse_an_evm_by_name():
    with pytest.raises(ValueError, match="relay_evm"):
        twr.PrecoderOptimizer(twr.System(relay_evm=0.1), differentiable=True)
