"""The formulas on tensors against those in NumPy, and both against the paper's equations."""

import numpy as np
import pytest
from framework import array, tensor
from helpers import coloured, gaussian, plain, rayleigh

import twr_blocks as twr
from twr_blocks.blocks.support.tensor_model import SignalModel, arrivals
from twr_blocks.model import channel_errors, signal_model
from twr_blocks.model.hops import Hops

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
    model = SignalModel(twr.AFRelay(precision="double"), system)
    tensors = [tensor(value) for value in (h, a, u, no[:, None, None])]

    sigma = signal_model.noise_amplitude(system, Hops.of(h), no)
    unit_h, unit_a = h / sigma[..., None], a * sigma
    powers = signal_model.antenna_powers(system, unit_h, unit_a, u)
    sinr, v, _, _ = signal_model.receive(system, Hops.of(unit_h), unit_a, u)
    taps = v.conj() * signal_model.unbiasing(sinr)[..., None] / sigma
    err_var = np.array([3e-10, 1e-11, 0.0])
    estimate = Hops(h, h_down := rayleigh(system, 3, 5) * 1e-4, err_var).in_units_of(sigma)
    doubting = signal_model.receive(system, estimate, unit_a, u, channel_errors.as_more_noise)
    further = tensor(err_var[:, None, None]), tensor(h_down)
    for on_tensors, in_numpy in (
        (model.receive(*tensors, *further).sinr[:2], doubting.sinr[:2]),
        (model.noise_amplitude(tensors[0], tensors[3]), sigma),
        (arrivals(tensors[0], tensors[2]), signal_model.arrivals(h, u)),
        (model.antenna_powers(*tensors), powers),
        (model.load(tensor(powers)), signal_model.load(system, powers)),
        (model.receive(*tensors).sinr[:2], sinr[:2]),
        (model.equaliser(*tensors).taps[:2], taps[:2]),
        (
            twr.RelayPowerScaler(system, only_down=True, precision="double")(h, 1e4 * a, u, no),
            signal_model.scaled_down(system, h, 1e4 * a, u, no),
        ),
    ):
        np.testing.assert_allclose(array(on_tensors), in_numpy, rtol=1e-8)

    by_the_paper = plain(system, h[0], no[0], a[0], u[0])
    for wanted, got in zip(by_the_paper, (sinr[0], v[0] / sigma[0], powers[0]), strict=False):
        np.testing.assert_allclose(got, wanted, rtol=1e-8)
