"""Surfaces, repeaters and full-duplex relays in the blocks, against plain formulas."""

import numpy as np
import pytest
from framework import array, gradient, graph, random_bits, tensor
from helpers import gaussian
from known_surfaces import DEVICES, by_formula, channels_for, loads
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder

import twr_blocks as twr
from twr_blocks.blocks import ops

NO, SYMBOLS, DOUBLE = 0.3, 20_000, {"precision": "double"}
LAW = twr.Rayleigh(direct_gain=0.3)


def law_for(system):
    return LAW if system.direct_path else twr.Rayleigh()


@pytest.mark.parametrize("device", DEVICES)
def test_symbols_that_are_sent_by_hand_meet_the_sinrs_of_the_formula(device, seeded):
    """A QPSK bit's LLR has the mean 2 SINR and the variance 4 SINR if the receiver is right."""
    h, direct = channels_for(system := DEVICES[device])
    optimizer = twr.PrecoderOptimizer(system, "max-min-sinr", starts=2, **DOUBLE)
    a, u = optimizer(h, NO, **direct)
    assert a.shape[-1] == (1 if system.surface or system.distributed else len(h))
    sinr, powers = by_formula(system, h, NO, optimizer.design.a, array(u), **direct)
    for matrix in (a, optimizer.design.a):
        found = twr.UserSINR(system, **DOUBLE)(h, matrix, u, NO, **direct)
        np.testing.assert_allclose(array(found), sinr, rtol=1e-8)

    bits = random_bits(len(sinr), 2 * SYMBOLS)
    x, s = twr.UserTransmitter(system, **DOUBLE)(bits, u)
    x_r = twr.AFRelay(**DOUBLE)(twr.Uplink(system, **DOUBLE)(x, h, NO, u=u, a=a), a)
    y = twr.Downlink(system, **DOUBLE)(x_r, h, NO, **direct and direct | {"x": x})
    llr = array(twr.UserReceiver(system, **DOUBLE)(y, s, h, a, u, NO, **direct))
    believed = llr * (2 * twr.from_partner(bits, system) - 1)
    assert (abs(believed.mean(1) / 2 - sinr) < 4 * np.sqrt(sinr / SYMBOLS / 2)).all()
    np.testing.assert_allclose(believed.var(1) / 4, sinr, rtol=0.04)
    if system.surface != "passive":
        np.testing.assert_allclose((abs(array(x_r)) ** 2).mean(1), powers, rtol=0.04)


@pytest.mark.parametrize("device", ["passive", "active, loop", "repeaters, loops"])
def test_gradients_reach_the_phases(device):
    h, direct = channels_for(system := DEVICES[device])
    u, theta = np.ones((len(system.streams), 1)), np.linspace(0, 5, len(h))
    sinr, scaler = twr.UserSINR(system, **DOUBLE), twr.RelayPowerScaler(system, **DOUBLE)

    def rate(theta):
        a = scaler(h, ops.exp(ops.join_parts(0 * theta, theta))[:, None], u, NO)
        return ops.total(ops.log(1 + sinr(h, a, u, NO, **direct)), -1)

    def plain(theta):
        a = np.diag(array(scaler(h, np.exp(1j * theta)[:, None], u, NO))[:, 0])
        sinr, powers = by_formula(system, h, NO, a, u, **direct)
        assert system.surface == "passive" or loads(system, a, powers).max() == pytest.approx(1)
        return np.log1p(sinr).sum()

    steps = 1e-6 * np.eye(len(h))
    differences = [(plain(theta + step) - plain(theta - step)) / 2e-6 for step in steps]
    np.testing.assert_allclose(gradient(rate, theta), differences, rtol=1e-5, atol=1e-7)


@pytest.mark.parametrize("distributed", [False, True])
def test_a_loop_that_dwarfs_the_signal_is_scaled_in_single_precision(distributed):
    system = twr.System(1, 2, slots=1, loop_gain=1e-3, distributed=distributed)
    h, u = 1e-6 * gaussian(system.channel_shape), np.ones((2, 1))
    a = array(twr.RelayPowerScaler(system)(h, np.ones((2, 1)), u, 1e-13))
    np.testing.assert_allclose(abs(a) ** 2, 1000 if distributed else 500, rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    "device", ["passive", "passive, two-way", "active, loop", "repeaters, loops", "station"]
)
def test_the_llrs_with_weak_pilots_predict_their_own_errors(device, seeded):
    system = DEVICES[device]
    link = twr.TwoWayRelayLink(
        system, channel=law_for(system), pilot_power=0.3, hard_out=False, num_symbols=16, starts=1
    )
    bits, llr = map(array, link(1500, 0.0))
    predicted = (1 / (1 + np.exp(abs(llr).clip(0, 50)))).mean()
    assert predicted == pytest.approx(((llr > 0) != bits).mean(), rel=0.15)


@pytest.mark.slow
def test_a_coded_link_in_a_graph_has_no_errors_where_the_uncoded_one_has(seeded):
    system, encoder = (
        twr.System(1, 8, routing="one-way", surface="passive"),
        LDPC5GEncoder(100, 200),
    )
    coded = twr.TwoWayRelayLink(system, encoder=encoder, decoder=LDPC5GDecoder(encoder))
    rates = []
    for link in (graph(twr.TwoWayRelayLink(system)), coded):
        bits, decided = map(array, link(200, tensor(np.float32(-8))))
        rates.append((bits != decided).any(-1).mean())
    assert rates[1] < rates[0] / 3


@pytest.mark.parametrize("device", ["passive", "active", "repeaters, loops"])
def test_a_group_of_subcarriers_has_one_setting_within_the_limits_on_all(device):
    h, direct = channels_for(system := DEVICES[device], 2, 5)
    a, u = map(array, twr.PrecoderOptimizer(system, group_size=3, **DOUBLE)(h, NO, **direct))
    assert (
        (a[:, :3] == a[:, :1]).all() and (a[:, 3] == a[:, 4]).all() and (a[:, 0] != a[:, 3]).any()
    )
    for place in np.ndindex(2, 5):
        matrix = np.diag(a[place][:, 0])
        _, powers = by_formula(system, h[place], NO, matrix, u[place])
        assert loads(system, matrix, powers).max() <= 1 + 1e-9


def test_a_link_asks_how_many_subcarriers_share_a_surfaces_setting():
    system = twr.System(1, 4, surface="passive")

    def channel(batch_size):
        return gaussian((2, 6, *system.channel_shape))

    with pytest.raises(twr.ArgumentError, match="group_size"):
        twr.TwoWayRelayLink(system, channel=channel)(2, 0.0)
    assert twr.TwoWayRelayLink(system, channel=channel, group_size=6)(2, 0.0)[0].shape[:2] == (2, 6)


def test_a_wiring_that_leaves_out_the_direct_path_or_the_loop_is_refused():
    system, u, x = DEVICES["active, loop"], np.ones((2, 1)), np.ones((2, 1, 3))
    (h, direct), a, x_r = channels_for(system), np.full((5, 1), 0.1), np.ones((5, 3))
    for call, message in [
        (lambda: twr.Uplink(system)(x, h, NO), "a and u: .* loop_gain"),
        (lambda: twr.Downlink(system)(x_r, h, NO), "x and h_direct"),
        (lambda: twr.Downlink(twr.System(1, 5))(x_r, h, NO, x=x, **direct), "x and h_direct"),
        (lambda: twr.DirectPath(system), "Downlink takes"),
        (lambda: twr.UserReceiver(system)(x, x[:, 0], h, a, u, NO), "h_direct"),
        (
            lambda: twr.UserReceiver(system)(x, x[:, 0], h, a, u, NO, y_direct=x, **direct),
            "y_direct",
        ),
        (lambda: twr.TwoWayRelayLink(system, uplink=lambda x, h, no: x), "uplink: .* loop_gain"),
        (
            lambda: twr.TwoWayRelayLink(system, downlink=lambda x_r, h, no: x),
            "downlink: .* h_direct",
        ),
        (lambda: twr.PrecoderOptimizer(system, differentiable=True), "differentiable"),
    ]:
        with pytest.raises(twr.ArgumentError, match=message):
            call()
