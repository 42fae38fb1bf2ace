"""The fast path gives what the general path does."""

import numpy as np
import pytest
from helpers import check_design, rayleigh

import twr_blocks as twr


def with_explicit_noise(system):
    """The same model, which takes the general path."""
    options = {"user_power": system.user_power, "relay_power": system.relay_power}
    m = system.num_relay_ant
    return twr.System(system.num_pairs, m, relay_noise_cov=np.eye(m), **options)


@pytest.mark.parametrize(("pairs", "antennas"), [(1, 1), (2, 3), (2, 4), (2, 9), (3, 6)])
@pytest.mark.parametrize("no", [100, 0.1, 1e-7])
def test_both_paths_agree(pairs, antennas, no):
    system = twr.System(pairs, antennas, user_power=np.linspace(0.3, 2, 2 * pairs), relay_power=3)
    h = rayleigh(system, 12)
    precoder = twr.precoder("max-min-sinr", targets=np.linspace(1, 2, 2 * pairs), tol=1e-4)
    fast, general = precoder(system, h, no), precoder(with_explicit_noise(system), h, no)
    check_design(system, h, no, fast)
    np.testing.assert_allclose(fast.bound, general.bound, rtol=1e-4)
    assert np.all(fast.bound >= general.objective) and np.all(general.bound >= fast.objective)
    np.testing.assert_array_equal(fast.status == "optimal", fast.gap <= 1e-4)


@pytest.mark.parametrize("history", [False, True])
def test_extreme_draws_among_ordinary_ones_keep_their_places(history):
    system, precoder = twr.System(), twr.precoder("max-min-sinr", history=history)
    h, no = rayleigh(system, 24), np.full(24, 0.1)
    h[1, :, 2], h[4, :, 3], no[7], no[20] = 0, h[4, :, 0], 0, 1e40
    together = precoder(system, h, no)
    for b in range(len(h)):
        alone = precoder(system, h[b], no[b])
        for name in ("a", "u", "v", "sinr", "relay_power", "bound", "status", "iterations"):
            np.testing.assert_array_equal(getattr(together, name)[b], getattr(alone, name))
        if history:
            steps = len(alone.history.bound)
            np.testing.assert_array_equal(together.history.bound[b, :steps], alone.history.bound)
