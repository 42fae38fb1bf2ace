"""Multi-antenna users and power control."""

import numpy as np
import pytest
from helpers import check_design, coloured, rayleigh

import twr_blocks as twr

MIMO = twr.System(2, 4, 2)


@pytest.mark.parametrize("name", ["max-min-sinr", "max-sum-rate", "min-sum-mse", "min-power"])
@pytest.mark.parametrize(
    "system", [MIMO, coloured(user_ant=2, distributed=True, relay_power=[0.25] * 4)]
)
def test_every_round_keeps_the_limits_and_never_falls(name, system):
    """The paper's step for the beams leaves out the relay's limit."""
    h, options = rayleigh(system, 6), {"targets": 0.1} if name == "min-power" else {}
    sign = -1 if name.startswith("min") else 1
    values = [twr.precoder(name, beams="fixed", **options)(system, h, 0.05).objective]
    for rounds in range(1, 5):
        design = twr.precoder(
            name, beams="alternating", max_rounds=rounds, history=True, **options
        )(system, h, 0.05)
        check_design(system, h, 0.05, design)
        values.append(design.objective)
    assert np.all(sign * np.diff(values, axis=0) >= -1e-9)
    assert np.all(sign * (values[-1] - values[0]) > 0)
    np.testing.assert_allclose(design.history.objective.T, values[1:], rtol=1e-9)
    assert np.isnan(design.bound).all()


def test_joint_beats_alternating_beats_fixed():
    h = rayleigh(MIMO, 20)
    fixed, alternating, joint = (
        twr.precoder("max-min-sinr", beams=beams)(MIMO, h, 0.01).objective
        for beams in ("fixed", "alternating", "joint")
    )
    assert np.all(alternating >= fixed)
    assert np.log10(joint / alternating).mean() > 0.01


def test_fixed_beams_are_the_dominant_singular_vectors():
    h = rayleigh(MIMO, 3)
    u = twr.precoder("max-min-sinr", beams="fixed")(MIMO, h, 0.1).u
    top = np.linalg.svd(h.swapaxes(1, 2))[2][:, :, 0]
    np.testing.assert_allclose(np.abs((top * u).sum(-1)), 1)


def test_one_relay_antenna_has_a_closed_form():
    """Each user's antennas then act as one, with the norm of its channel as the gain."""
    system = twr.System(1, 1, 3)
    h = rayleigh(system, 5)
    single = twr.precoder("max-min-sinr", power_control=True)(
        twr.System(1, 1), np.linalg.norm(h, axis=-1, keepdims=True), 0.1
    )
    np.testing.assert_allclose(
        twr.precoder("max-min-sinr")(system, h, 0.1).objective, single.objective, rtol=2e-3
    )


def test_users_with_fewer_antennas_leave_the_absent_ones_unused():
    h = rayleigh(MIMO, 4)
    h[:, :, 1:3, 1] = 0
    design = twr.precoder("max-min-sinr")(MIMO, h, 0.1)
    assert np.abs(design.u[:, 1:3, 1]).max() < 1e-9
    one_each = twr.precoder("max-min-sinr")(twr.System(), h[..., :1], 0.1)
    assert np.all(design.objective > one_each.objective)


def test_power_control_finds_the_best_of_a_grid():
    system, h = twr.System(1, 1), np.array([[[10.0], [1.0]]])
    levels = np.linspace(0.001, 1, 100_000)
    gain = 1 / (100 * levels + 1 + 0.01)
    best = np.minimum(100 * gain / (gain + 0.01), 100 * levels * gain / (0.01 * gain + 0.01)).max()
    assert np.abs(twr.precoder("max-min-sinr")(system, h, 0.01).u).min() == 1
    design = twr.precoder("max-min-sinr", power_control=True)(system, h, 0.01)
    assert design.objective == pytest.approx(best, rel=2e-3)
    assert np.abs(design.u[0, 0]) < 0.9
