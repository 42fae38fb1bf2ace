"""What every precoder promises, on every model that it serves."""

import numpy as np
import pytest
from helpers import check_design, coloured, rayleigh

import twr_blocks as twr
from twr_blocks.precoders.catalog import PRECODERS

LIMITS = [0.1, 0.2, 0.3, 0.4]
MODELS = {
    "one relay": (coloured(), {}),
    "one pair": (twr.System(1, 2), {}),
    "few antennas": (twr.System(2, 2), {}),
    "limit per antenna": (coloured(relay_power=LIMITS), {}),
    "distributed": (coloured(distributed=True), {}),
    "distributed, own limits": (twr.System(distributed=True, relay_power=LIMITS), {}),
    "joint": (coloured(user_ant=2), {}),
    "alternating": (twr.System(2, 4, 2), {"beams": "alternating", "max_rounds": 3}),
    "fixed": (twr.System(2, 4, 2), {"beams": "fixed"}),
    "joint, limit per antenna": (twr.System(2, 4, 2, relay_power=LIMITS), {}),
    "joint, distributed": (coloured(user_ant=2, distributed=True, relay_power=LIMITS), {}),
    "power control": (twr.System(2, 3), {"power_control": True}),
}
POLYBLOCK, BRB = ({"method": method, "max_iter": 5} for method in ("polyblock", "brb"))
SUMS = ["max-sum-rate", "min-sum-mse", "min-ber", "min-ser"]
VARIANTS = {
    "max-min-sinr": [{"method": method} for method in ("barrier", "dinkelbach", "bisection")],
    "min-power": [{"targets": 0.3}],
    "max-utility": [],
    "fixed-gain": [],  # it keeps the limit only in the mean; see test_power_limits.py
    **{name: [] for name in SUMS},
}


def serves(precoder, system):
    try:
        precoder.check(system)
    except ValueError as error:
        assert f"needs {precoder.needs}" in str(error)
        return False
    return True


def table():
    """A global search starts with the local one and knows its criterion only as a score, so the
    criteria take turns in the methods. A utility in Python is slow, and shares all else."""
    for turn, (model, (system, extra)) in enumerate(MODELS.items()):
        named = [(n, each) for n in PRECODERS for each in VARIANTS.get(n, [] if extra else [{}])]
        named += zip(np.roll(SUMS, -turn).tolist(), [POLYBLOCK, {}, BRB, {}], strict=True)
        named += [("max-utility", {"utility": np.sqrt} | [{}, POLYBLOCK, BRB][turn % 3])]
        for name, options in named:
            precoder = twr.precoder(name, **options, **extra)
            if serves(precoder, system):
                yield pytest.param(system, precoder, id=f"{name}-{options.get('method')}-{model}")


TABLE = list(table())
QUICK = [row for row in TABLE if "max-utility" not in row.id or row.values[0].num_user_ant == 1]


@pytest.mark.parametrize(("system", "precoder"), TABLE)
def test_limits_finiteness_and_reported_sinr_on_any_downlink(system, precoder):
    h, no = rayleigh(system, 2)[:, None], np.array([[0.3], [0.01]])
    h_down = np.stack([h[0], rayleigh(system, 1, 1)])
    if precoder.needs_reciprocity:
        with pytest.raises(ValueError, match=f"h_down: .* {precoder.name} needs reciprocity"):
            precoder(system, h, no, h_down=h_down)
        h_down = h
    design, alone = precoder(system, h, no, h_down=h_down), precoder(system, h[0], no[0])
    check_design(system, h, no, design, h_down=h_down)
    for field in ("a", "u", "v", "sinr", "bound", "status"):
        np.testing.assert_array_equal(getattr(design, field)[0], getattr(alone, field))
    assert design.status.shape == design.bound.shape == design.iterations.shape == (2, 1)
    sign, met = -1 if precoder.name.startswith("min") else 1, design.status != "infeasible"
    assert not (sign * design.bound < sign * design.objective)[met].any()
    assert np.all(design.gap[design.status == "optimal"] <= 0.01)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(("system", "precoder"), QUICK)
def test_degenerate_draws(system, precoder):
    no = np.array([0.1, 0.1, 0.1, 0.1, 0.1, 1e-30, 0.0])
    if precoder.name in VARIANTS:  # the last two both meet the noise floor, where searches are slow
        no = np.delete(no, 5)
    h = rayleigh(system, len(no))
    h[1, :, 0], h[2, :, -1], h[3], h[4, 0] = 0, h[2, :, 0], 0, 0
    design = precoder(system, h, no)
    for field in (design.a, design.u, design.v, design.sinr, design.objective):
        assert np.isfinite(field).all()
    check_design(system, h[:5], no[:5], design)
    assert np.all(design.relay_power <= np.sum(system.relay_power) * (1 + 1e-9))
    assert design.sinr[1, :2].max() < 1e-20
    if system.num_pairs > 1:
        assert design.sinr[1, 2:].max() > 1e-3
    assert design.sinr[5:].max(1).min() > 1e-3
    np.testing.assert_allclose(design.sinr[0], precoder(system, h[0], 0.1).sinr, 1e-9, 1e-12)


@pytest.mark.parametrize(
    "name", ["max-min-sinr", "min-power", "max-sum-rate", "mmse", "zf", "zfnc"]
)
def test_precision_and_units_do_not_matter(name):
    system, precoder = twr.System(), twr.precoder(name)
    h = rayleigh(system, 20).astype(np.complex64)
    h[0, :, 2] = np.complex64(0.3 + 0.4j) * h[0, :, 0]
    wanted = precoder(system, h.astype(complex), 0.05).objective
    np.testing.assert_array_equal(precoder(system, h, 0.05).objective, wanted)
    small = precoder(system, h * np.float32(1e-7), 0.05e-14).objective
    milliwatts = precoder(twr.System(user_power=1e3, relay_power=1e3), h, 50.0).objective
    np.testing.assert_allclose(small, wanted, rtol=1e-3)
    np.testing.assert_allclose(milliwatts / (1e3 if name == "min-power" else 1), wanted, rtol=1e-3)


def test_no_draws():
    design = twr.precoder("max-min-sinr")(twr.System(), np.zeros((0, 3, 4, 4, 1)), 1)
    assert design.a.shape == (0, 3, 4, 4)


def test_every_name_is_an_exported_class():
    assert all(getattr(twr, kind.__name__) is kind for kind in PRECODERS.values())
