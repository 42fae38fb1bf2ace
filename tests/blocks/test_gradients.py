"""Gradients through the optimizer, against central differences."""

import numpy as np
import pytest
from framework import TORCH, array, gradients, graph, second_derivative, tensor
from helpers import check_design, coloured, gaussian, rayleigh

import twr_blocks as twr
from twr_blocks.blocks import ops

NAMES = ["max-min-sinr", "mmse", "max-sum-rate", "min-sum-mse", "min-ber", "min-ser"]
MODELS = {
    "one relay": twr.System(),
    "few antennas": twr.System(2, 2),
    "more antennas than users, coloured": coloured(2, 6),
    "limit per antenna": twr.System(2, 5, relay_power=[0.1, 0.2, 0.2, 0.2, 0.3]),
    "distributed": twr.System(2, 6, distributed=True),
    "distributed, own limits": coloured(2, 6, distributed=True, relay_power=[0.2] * 6),
    "ring": twr.System(routing=[(0, 1), (1, 2), (2, 0)]),
    "one way, distributed": twr.System(2, 6, distributed=True, routing="one-way"),
    "residual echo": twr.System(residual_si=0.05),
}
DRAWS = 20


def optimizer(system, name, precision="double", **options):
    return twr.PrecoderOptimizer(system, name, differentiable=True, precision=precision, **options)


def along(direction, gradient):
    """[B]: the derivative in that direction."""
    return (gradient.conj() * direction).real.reshape(len(direction), -1).sum(1)


def share_that_match(losses, found, inputs, steps):
    """The least over the inputs, each of which moves in a random direction."""
    directions = [
        gaussian(x.shape, 10 + k) if np.iscomplexobj(x) else x for k, x in enumerate(inputs)
    ]
    steps = np.broadcast_to(steps, len(inputs))
    # One call has all the points, on the axes [moved input, sign, draw].
    moves = np.diag(steps)[..., None] * [1, -1]
    moved = [
        x + np.multiply.outer(*move) for x, *move in zip(inputs, moves, directions, strict=True)
    ]
    values = array(losses(*moved))
    wanted = (values[:, 0] - values[:, 1]) / (2 * steps[:, None])
    slopes = np.array([*map(along, directions, found)])
    return np.mean(np.abs(slopes - wanted) <= 0.02 * np.abs(wanted), 1).min()


def share_for_a_linear_loss(system, name, inputs, steps):
    """A random one of the matrix, which minds every phase. The inputs are h, no and any h_down."""
    block, m = optimizer(system, name), system.num_relay_ant
    pull = tensor(gaussian((len(inputs[0]), m, m), 3))

    def losses(h, no, h_down=None):
        return ops.total(ops.real(block(h, no, h_down=h_down)[0] * pull), (-2, -1))

    found = gradients(lambda *given: ops.total(losses(*given)), *inputs)
    return share_that_match(losses, found, inputs, steps)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("name", NAMES[:3] + NAMES[4:5])
def test_any_loss_of_the_matrix(name, model):
    system = MODELS[model]
    inputs = rayleigh(system, DRAWS), np.geomspace(1, 0.01, DRAWS), rayleigh(system, DRAWS, 1)
    assert share_for_a_linear_loss(system, name, inputs, 1e-5) >= 0.9


@pytest.mark.parametrize("name", ["min-ber", "min-ser"])
def test_error_rates_at_40_db(name):
    """There they are nearly the weakest user's alone, which makes Newton's method overshoot."""
    system, draws = twr.System(), 100
    inputs = rayleigh(system, draws), np.full(draws, 1e-4)
    # The design hardly depends on the noise here, so a short step in it is lost in rounding.
    assert share_for_a_linear_loss(system, name, inputs, (1e-5, 1e-2)) >= 0.9


@pytest.mark.parametrize("name", NAMES)
def test_at_50_db(name):
    """There the criteria hardly mind the phases between pairs, but this loss does."""
    block, h = optimizer(twr.System(), name), rayleigh(twr.System(), 40)
    pull, no = tensor(gaussian((40, 4, 4), 3)), np.full(40, 1e-5)

    def losses(h, no=no):
        return ops.total(ops.real(block(h, no)[0] * pull), (-2, -1))

    in_h, in_no = gradients(lambda *given: ops.total(losses(*given)), h, no)
    assert share_that_match(losses, [in_h], [h], 1e-5) >= 0.95
    # The design has all but settled, so its gradient in the noise is 1e-5 of that in the channels.
    wanted = array(losses(h, 1.1 * no) - losses(h, 0.9 * no)) / 0.2
    assert np.mean(np.abs(in_no * no - wanted) < 1e-3 * np.abs(in_h).max((1, 2, 3))) >= 0.95


@pytest.mark.parametrize(("name", "no", "most_db"), [("min-ber", 1e-8, 70), ("mmse", 0.0, 100)])
def test_a_gradient_that_rounding_hides_is_refused(name, no, most_db):
    system, block = twr.System(), optimizer(twr.System(), name)
    h = rayleigh(system, 2)
    block(h, no)
    np.testing.assert_allclose(
        block.design.sinr.min(1), twr.precoder(name)(system, h, no).sinr.min(1), rtol=0.01
    )
    with pytest.raises(ValueError, match=f"differentiable: .* at most {most_db} dB through {name}"):
        gradients(lambda h: ops.total(ops.real(block(h, no)[0])), h)


@pytest.mark.parametrize("name", NAMES)
def test_a_loss_on_another_channel_in_single_precision(name):
    """As in training. The differences are those of the plain optimizer."""
    system, truth = twr.System(), rayleigh(twr.System(), DRAWS)
    inputs = truth + 0.1 * rayleigh(system, DRAWS, 1), np.full(DRAWS, 0.125)

    def losses_of(block):
        sinr = twr.UserSINR(system, precision=block.precision)
        return lambda h, no: ops.total(1 / (1 + sinr(truth, *block(h, no), 0.125)), -1)

    losses = losses_of(optimizer(system, name, "single"))
    losses = graph(losses) if name in NAMES[:2] else losses
    single = inputs[0].astype(np.complex64), inputs[1].astype(np.float32)
    found = gradients(lambda *given: ops.total(losses(*given)), *single)
    if name in ("max-min-sinr", "mmse"):
        options = {"tol": 1e-9} if name != "mmse" else {}
        reference = twr.PrecoderOptimizer(system, name, precision="double", **options)
    else:  # the plain search stops too early for differences
        reference = optimizer(system, name)
    assert share_that_match(losses_of(reference), found, inputs, 1e-4) >= 0.9


@pytest.mark.parametrize("name", NAMES[:3])
def test_the_design_is_the_plain_one_or_better(name):
    system = coloured()
    h, block = rayleigh(system, 6).reshape(2, 3, 4, 4, 1), optimizer(system, name)
    a, u = map(array, block(h, 0.1))
    wanted = twr.precoder(name)(system, h, 0.1)
    check_design(system, h, 0.1, block.design)
    np.testing.assert_array_equal(a, block.design.a)
    np.testing.assert_array_equal(u, wanted.u)
    np.testing.assert_array_equal(block.design.status, wanted.status)
    assert np.all(block.design.objective >= wanted.objective * (1 - 1e-9))
    np.testing.assert_allclose(block.design.objective, wanted.objective, rtol=1e-3)


def test_one_noise_variance_gets_the_sum_of_its_gradients():
    system, block = twr.System(), optimizer(twr.System(), "max-min-sinr")
    h = rayleigh(system, 3)

    def loss(no):
        return ops.total(ops.energy(block(h, no)[0]))

    (each,), (one,) = gradients(loss, np.full(3, 0.1)), gradients(loss, np.array(0.1))
    assert one == pytest.approx(each.sum()) and one


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("model", ["one relay", "limit per antenna", "distributed, own limits"])
@pytest.mark.parametrize("name", NAMES[:3] + NAMES[4:5])
def test_degenerate_draws_that_the_loss_leaves_out_do_no_harm(name, model):
    system = MODELS[model]
    h = rayleigh(system, 9).astype(np.complex64)
    no = np.array([0.1, 0.1, 0.1, 0.1, 0.1, 1e-30, 0, 1e-9, 1e9], np.float32)
    h[1, :, 0], h[2, :, -1], h[3], h[4, 0] = 0, h[2, :, 0], 0, 0
    block = optimizer(system, name, "single")

    def loss(h, no):
        return ops.total(ops.real(block(h, no)[0][0]))

    alone, found = gradients(loss, h[:1], no[:1]), gradients(loss, h, no)
    assert np.isfinite(block.design.a).all() and not any(each[1:].any() for each in found)
    np.testing.assert_allclose(found[0][0], alone[0][0], rtol=1e-5)
    assert found[0][0].all()


def test_a_draw_without_a_gradient_is_refused():
    block = optimizer(twr.System(), "max-min-sinr")
    with pytest.raises(ValueError, match=r"differentiable: .* a degenerate draw"):
        gradients(lambda h: ops.total(ops.real(block(h, 0.1)[0])), 0 * rayleigh(twr.System(), 1))


@pytest.mark.parametrize(
    ("system", "name", "options", "message"),
    [
        (twr.System(), "zf", {}, "differentiable: expected one of max-min-sinr, .* got zf"),
        (twr.System(), "min-power", {}, "got min-power"),
        (twr.System(), "max-utility", {"utility": np.sqrt}, "got max-utility"),
        (twr.System(), lambda system, h, no: np.eye(4), {}, "got <lambda>"),
        (twr.System(2, 4, 2), "mmse", {}, "single-antenna users, got num_user_ant = 2"),
        (twr.System(), "min-ber", {"power_control": True}, "without power_control"),
        (twr.System(), "mmse", {"robust": True}, "without robust"),
        (twr.System(), "mmse", {"group_size": 2}, "group_size: expected 1 with differentiable"),
    ],
)
def test_refusals(system, name, options, message):
    with pytest.raises(ValueError, match=message):
        optimizer(system, name, **options)


def test_second_derivatives_are_refused():
    block, h = optimizer(twr.System(), "mmse"), rayleigh(twr.System(), 1)
    with pytest.raises(ValueError, match="expected first derivatives"):
        second_derivative(lambda no: ops.total(ops.energy(block(h, no)[0])), np.array(0.1))


def test_the_frameworks_other_ways_to_a_gradient():
    block, h = optimizer(twr.System(), "max-min-sinr"), rayleigh(twr.System(), 2)

    def loss(h):
        return ops.total(ops.energy(block(h, 0.1)[0]))

    (wanted,) = gradients(loss, h)
    if TORCH:
        import torch

        found = torch.func.vmap(torch.func.grad(loss))(tensor(h))
        with pytest.raises(ValueError, match="expected reverse mode"):
            torch.func.jvp(loss, (tensor(h),), (tensor(h),))
    else:
        import tensorflow as tf

        @tf.function(input_signature=[tf.TensorSpec([None, 4, 4, 1], tf.complex128)])
        def gradient(h):
            with tf.GradientTape(persistent=True) as tape:
                tape.watch(h)
                value = tf.function(loss)(h)
            return tape.gradient(value, h)

        found = gradient(h)
    np.testing.assert_allclose(array(found), wanted, rtol=1e-6)
