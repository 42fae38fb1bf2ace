"""The model on tensors against that in NumPy, at path loss, without noise and with CSI errors."""

import numpy as np
import pytest
from framework import array, tensor
from helpers import coloured, gaussian, plain, rayleigh

import twr_blocks as twr
from twr_blocks.blocks.base import TensorModel
from twr_blocks.model import signal_model
from twr_blocks.model.channel_errors import to_first_order
from twr_blocks.model.channel_state import ChannelState
from twr_blocks.model.reception import mean_reception, receive

SYSTEMS = {
    "coloured, two antennas": coloured(user_ant=2, relay_power=[0.1, 0.2, 0.3, 0.4]),
    "one pair": twr.System(1, 3, relay_power=5.0),
    "three pairs": coloured(3, 2, 3),
}


@pytest.mark.parametrize("name", SYSTEMS)
def test_both_give_the_same(name):
    system = SYSTEMS[name]
    m, users, n = system.channel_shape
    h, a, u = rayleigh(system, 3) * 1e-4, gaussian((3, m, m), 1), gaussian((3, users, n), 2)
    no = np.array([1e-9, 1e-12, 0.0])
    arrays, model = (
        signal_model.model_of(system),
        TensorModel(twr.AFRelay(precision="double"), system),
    )
    tensors = [tensor(value) for value in (h, a, u, no)]

    sigma = signal_model.noise_amplitude(system, ChannelState.of(h), no)
    unit_h, unit_a = h / sigma[..., None], a * sigma
    powers = arrays.antenna_powers(unit_h, unit_a, u)
    received = mean_reception(system, ChannelState.of(unit_h), unit_a, u)
    err_var, h_down = np.array([3e-10, 1e-11, 0.0])[:, None, None], rayleigh(system, 3, 5) * 1e-4
    believed = arrays.signals(ChannelState(unit_h, h_down / sigma[..., None]), unit_a, u)
    with_errors = receive(
        believed, to_first_order(believed, (np.sqrt(err_var) / sigma)[:, 0] + [0] * users)
    )
    per_entry = tensor(err_var[..., None] * np.ones(h.shape))
    noise_amplitude = tensor(np.sqrt(no)[:, None, None] + 0j)
    y, receiver = gaussian((3, users, n, 1), 6) * 1e-4, twr.UserReceiver(system, precision="double")

    def llrs(err_var, h_down):
        return receiver.call(y, np.zeros((users, 1)), h, a, u, no, err_var, h_down, posteriors=())

    def qpsk_llrs(reception):
        matched = np.vecdot(reception.matched, y[..., 0] / sigma)
        return -np.sqrt(8) * np.stack([matched.real, matched.imag], -1)

    for on_tensors, in_numpy in (
        (llrs(per_entry, h_down)[:2], qpsk_llrs(with_errors)[:2]),
        (model.noise_amplitude(tensors[0], tensors[3]), sigma),
        (signal_model.arrivals(tensors[0], tensors[2], model.xp), signal_model.arrivals(h, u)),
        (model.antenna_powers(*tensors[:3], noise_amplitude), powers),
        (model.power_over_limit(tensor(powers)), arrays.power_over_limit(powers)),
        (twr.UserSINR(system, precision="double")(h, a, u, no)[:2], received.sinr[:2]),
        (llrs(None, None)[:2], qpsk_llrs(received)[:2]),
        (
            twr.RelayPowerScaler(system, only_down=True, precision="double")(h, 1e4 * a, u, no),
            1e4 * a / np.maximum(1e4 * arrays.power_over_limit(powers) ** 0.5, 1)[:, None, None],
        ),
    ):
        np.testing.assert_allclose(array(on_tensors), in_numpy, rtol=1e-8)

    by_the_paper = plain(system, h[0], no[0], a[0], u[0])
    ours = received.sinr[0], received.v[0] / sigma[0], powers[0]
    for wanted, got in zip(by_the_paper, ours, strict=False):
        np.testing.assert_allclose(got, wanted, rtol=1e-8)
