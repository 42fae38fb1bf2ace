"""Designs for hardware with distortion and a residual echo."""

import dataclasses

import numpy as np
import pytest
from helpers import check_design, gaussian, rayleigh

import twr_blocks as twr

HARDWARE = {
    "echo": {"residual_si": 0.05},
    "relay": {"relay_evm": (0.1, 0.15)},
    "users": {"user_evm": (0.15, 0.1)},
    "all": {"residual_si": 0.02, "relay_evm": 0.1, "user_evm": 0.05},
}
RELAYS = {
    "total": {},
    "per antenna": {"relay_power": [0.1, 0.2, 0.3, 0.4]},
    "distributed": {"distributed": True},
}


def test_the_sinr_of_one_relay_antenna_is_that_of_matthaiou_et_al():
    """Their signal-to-noise-and-distortion ratio for variable gain, in arXiv:1307.2923."""
    receiving, sending, relay_power, no = 0.1, 0.2, 0.5, 1e-3
    system = twr.System(1, 1, relay_power=relay_power, relay_evm=(receiving, sending))
    h = rayleigh(system, 20)
    own = np.abs(h[:, 0, :, 0]) ** 2
    partner, both = own[:, ::-1], own.sum(1, keepdims=True)
    joint_evm = receiving**2 + sending**2 + (receiving * sending) ** 2
    at_relay = own * (joint_evm * both + no * (1 + sending**2))
    at_user = no / relay_power * ((1 + receiving**2) * both + no)
    sinr = twr.ScaledIdentity()(system, h, no).sinr
    np.testing.assert_allclose(sinr, own * partner / (at_relay + at_user))


@pytest.mark.parametrize("relay", RELAYS)
@pytest.mark.parametrize("hardware", HARDWARE)
def test_a_design_that_knows_the_hardware_is_better_and_proven(hardware, relay):
    ideal = twr.System(2, 4, **RELAYS[relay])
    system, h = dataclasses.replace(ideal, **HARDWARE[hardware]), rayleigh(ideal, 4)
    aware = twr.MaxMinSINR(method="global")(system, h, 0.003)
    check_design(system, h, 0.003, aware)
    assert set(aware.status) == {"optimal"}

    def rated(a):
        at_limit = twr.scale_to_limit(system, h, 0.003, a, aware.u)
        return twr.precoder(lambda *_: at_limit)(system, h, 0.003).objective

    assert np.all(aware.objective > rated(twr.MaxMinSINR()(ideal, h, 0.003).a))
    for seed in range(5):
        assert np.all(aware.bound >= rated(aware.a * (1 + 0.01 * gaussian(aware.a.shape, seed))))


@pytest.mark.parametrize("name", ["max-min-sinr", "max-sum-rate"])
def test_beams_that_know_the_hardware_are_better(name):
    ideal = twr.System(1, 4, 2, num_streams=2)
    system, h = dataclasses.replace(ideal, **HARDWARE["all"]), rayleigh(ideal, 6)
    blind = twr.precoder(name)(ideal, h, 0.001)
    a = twr.scale_to_limit(system, h, 0.001, blind.a, blind.u)
    sinr = twr.precoder(lambda *_: (a, blind.u))(system, h, 0.001).sinr
    value = sinr.min(1) if name == "max-min-sinr" else np.log2(1 + sinr).sum(1) / 2
    assert np.all(twr.precoder(name)(system, h, 0.001).objective > value)


def test_one_way_relaying_has_no_echo():
    with pytest.raises(ValueError, match="residual_si: expected 0"):
        twr.System(routing="one-way", residual_si=1.0)


@pytest.mark.parametrize(
    "arguments",
    [
        {"residual_si": -20},
        {"residual_si": 1.5},
        {"relay_evm": 10},
        {"relay_evm": [0.1] * 3},
        {"user_evm": -0.1},
        {"user_evm": np.nan},
    ],
)
def test_decibels_and_per_cent_are_refused(arguments):
    with pytest.raises(ValueError, match=f"{next(iter(arguments))}: expected"):
        twr.System(**arguments)
