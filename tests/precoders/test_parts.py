"""The parts for a user's own precoder, and the template that is built from them."""

import runpy

import numpy as np
import pytest
from helpers import ROOT, check_design, coloured, gaussian, plain, rayleigh

import twr_blocks as twr

TEMPLATE = runpy.run_path(str(ROOT / "flowgraphs" / "own_precoder.py"))["regularised"]
BASE_STATION = [(0, 1), (0, 2), (2, 0), (1, 0)]
SYSTEMS = {
    "usual": twr.System(),
    "one antenna": twr.System(1, 1),
    "few antennas": twr.System(3, 2),
    "mimo": twr.System(2, 4, 2),
    "streams": twr.System(1, 4, 3, num_streams=2),
    "one-way": twr.System(2, 4, routing="one-way"),
    "ring": twr.System(2, 4, routing="ring", user_power=[1, 2, 3, 4]),
    "base station": twr.System(num_relay_ant=4, num_user_ant=2, routing=BASE_STATION),
    "distributed": twr.System(2, 6, distributed=True, relay_power=np.arange(1, 7)),
    "per antenna": twr.System(relay_power=[1, 2, 3, 4]),
    "hardware": twr.System(relay_evm=0.1, user_evm=0.05, residual_si=0.01),
    "coloured": coloured(user_ant=2),
    "silent user": twr.System(user_power=[1, 0, 1, 1]),
}
each_system = pytest.mark.parametrize("system", SYSTEMS.values(), ids=SYSTEMS)


@each_system
@pytest.mark.filterwarnings("error")
def test_the_template_serves_any_system_at_full_power(system):
    h, h_down, no = rayleigh(system, 3), rayleigh(system, 3, 1), np.array([0.01, 0.1, 1])
    design = twr.precoder(TEMPLATE)(system, h, no, h_down=h_down)
    check_design(system, h, no, design, h_down=h_down)
    for draw in range(3):
        powers = plain(system, h[draw], no[draw], design.a[draw], design.u[draw])[2]
        used = powers if np.ndim(system.relay_power) else powers.sum()
        assert np.max(used / system.relay_power) == pytest.approx(1)
    assert twr.compare(system, TEMPLATE, 10, metric="rate", draws=4).rows()[0]["sum_rate"] > 0


@pytest.mark.parametrize("name", ["usual", "mimo", "streams", "one-way", "ring", "base station"])
def test_inverting_the_streams_channels_leaves_no_interference(name):
    """So the columns of both hops belong to the same streams: the SINRs grow with the SNR."""
    system = SYSTEMS[name]
    h, h_down = rayleigh(system, 5), rayleigh(system, 5, 1)
    low, high = (twr.precoder(TEMPLATE)(system, h, no, h_down=h_down).sinr for no in (1e-8, 1e-10))
    np.testing.assert_allclose(high / low, 100, rtol=1e-2)


def test_the_channels_of_single_antenna_pairs():
    system = twr.System(user_power=[1, 4, 9, 16])
    h = rayleigh(system, 6).reshape(2, 3, 4, 4, 1)
    up, down = twr.stream_channels(system, h)
    np.testing.assert_allclose(up, h[..., 0] * [1, 2, 3, 4])
    np.testing.assert_allclose(down, h[..., [1, 0, 3, 2], 0])


def test_scaling_with_beams_of_ones_own():
    system, u = twr.System(1, 3, 2, relay_power=5), gaussian((2, 2)) / 4
    h, a = rayleigh(system, 1)[0], np.eye(3)
    scaled = twr.scale_to_limit(system, h, 0.3, a, u)
    assert plain(system, h, 0.3, scaled, u)[2].sum() == pytest.approx(5)
    assert np.array_equal(a, np.eye(3))
    with pytest.raises(ValueError, match=r"a: expected shape \[3, 3\], or .* got shape \[2, 2\]"):
        twr.scale_to_limit(system, h, 0.3, np.eye(2))
