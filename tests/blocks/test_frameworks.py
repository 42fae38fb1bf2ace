"""The blocks take what each framework's own take: arrays, transforms, workers and state."""

import copy
import pickle
import re
import subprocess
import sys
import warnings

import numpy as np
import pytest
from framework import TORCH, array, gradient, graph, random_bits, tensor
from helpers import covariance, gaussian, rayleigh
from sionna.phy import config
from sionna.phy.channel import KroneckerModel, PerColumnModel

import twr_blocks as twr
from twr_blocks.blocks import ops

if TORCH:
    import torch
else:
    import tensorflow as tf

pytestmark = pytest.mark.usefixtures("seeded")
on_torch = pytest.mark.skipif(not TORCH, reason="a feature of PyTorch")
on_tensorflow = pytest.mark.skipif(TORCH, reason="a feature of TensorFlow")
SYSTEM = twr.System()
H, BITS = rayleigh(SYSTEM, 3), random_bits(3, 4, 8)
DESIGN = twr.precoder("mmse")(SYSTEM, H, 0.1)


def read_only(values):
    values = values.copy()
    values.flags.writeable = False
    return values


FORMS = {
    "backwards": lambda values: values[::-1].copy()[::-1],
    "backwards on an axis of one": lambda v: v[..., ::-1] if v.shape[-1] == 1 else v,
    "read-only": read_only,
    "fortran": np.asfortranarray,
    "big-endian": lambda values: values.astype(values.dtype.newbyteorder(">")),
    "long double": lambda values: values.astype(np.result_type(values, np.longdouble)),
    "list of arrays": list,
    "tuple of tensors": lambda values: tuple(map(tensor, values)),
    "list of numbers": np.ndarray.tolist,
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", FORMS)
def test_any_form_of_an_array_gives_the_same_digits(form):
    given = map(FORMS[form], (H, DESIGN.a, DESIGN.u, np.full(3, 0.1)))
    h, a, u, no = given
    sinr = twr.UserSINR(SYSTEM, precision="double")(h, a, u, no=no)
    np.testing.assert_allclose(array(sinr), DESIGN.sinr, rtol=1e-12)
    a = twr.PrecoderOptimizer(SYSTEM, "mmse", precision="double")(h, no)[0]
    np.testing.assert_allclose(array(a), DESIGN.a, rtol=1e-12)
    bits = FORMS[form](BITS)
    assert float(twr.BERMeter()(twr.from_partner(twr.from_partner(bits)), bits)) == 0


def test_gradients_pass_through_a_list_of_tensors():
    sinr = twr.UserSINR(SYSTEM, precision="double")
    whole = gradient(lambda h: ops.total(sinr(h, DESIGN.a, DESIGN.u, 0.1)), H)
    listed = gradient(lambda h: ops.total(sinr([h[0], h[1], h[2]], DESIGN.a, DESIGN.u, 0.1)), H)
    np.testing.assert_allclose(listed, whole)


def test_a_ragged_list_is_refused():
    with pytest.raises(ValueError, match="inhomogeneous"):
        twr.AFRelay()([[1.0], [1.0, 2.0]], [[1.0]])


def test_ofdm_channels_as_a_pair_of_real_arrays():
    import drjit.scalar

    system, cfr = twr.System(1, 6), gaussian((1, 6, 2, 1, 5, 7)).astype(np.complex64)
    wanted = twr.from_ofdm_channel(system, cfr)
    for kind in (np.asarray, tensor, drjit.scalar.TensorXf):
        pair = kind(cfr.real.copy()), kind(cfr.imag.copy())
        np.testing.assert_array_equal(twr.from_ofdm_channel(system, pair), wanted)
    assert twr.from_ofdm_channel(system, [cfr, cfr]).shape == (2, *wanted.shape)
    with pytest.raises(ValueError, match="h_freq: expected shape"):
        twr.from_ofdm_channel(system, (cfr, np.ones((1, 2, 5))))


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128, np.float32])
@pytest.mark.parametrize("model", [KroneckerModel, PerColumnModel])
def test_a_correlation_model_of_another_precision(model, dtype, precision):
    r = covariance((4, 4)).real.astype(dtype)
    h = array(twr.RayleighChannel(SYSTEM, model(r_rx=tensor(r)), precision=precision)(20_000))
    assert h.dtype == {"single": np.complex64, "double": np.complex128}[precision]
    np.testing.assert_allclose(h[:, :, 0, 0].T @ h[:, :, 0, 0].conj() / len(h), r, atol=0.06)


@pytest.mark.parametrize(
    ("r", "message"), [(np.ones((4, 4)), "a positive definite"), (np.eye(3), "shape")]
)
def test_an_unusable_correlation_is_named(r, message):
    with pytest.raises(ValueError, match=f"spatial_corr.r_rx: expected {message}"):
        twr.RayleighChannel(SYSTEM, KroneckerModel(r_rx=tensor(r + 0j)))


@pytest.mark.parametrize(
    "mode", [lambda f: f, pytest.param(graph, marks=pytest.mark.slow)], ids=["eager", "graph"]
)
def test_forgotten_path_loss_is_pointed_out_once(mode):
    link = twr.TwoWayRelayLink(SYSTEM, "zf", channel=twr.RayleighChannel(SYSTEM, path_gain=1e-12))
    run = mode(lambda ebno_db: link(4, ebno_db))
    with warnings.catch_warnings(record=True, action="always") as caught:
        run(tensor(130.0))
        assert not [w for w in caught if "median gain" in str(w.message)]
        run(tensor(10.0)), run(tensor(12.0))
    (warning,) = [str(w.message) for w in caught if "median gain" in str(w.message)]
    assert re.search(r"gain of -1[12]\d dB, so the relay receives an SNR of -1[01]\d dB", warning)


def test_a_copied_link_runs():
    link = twr.TwoWayRelayLink(SYSTEM, "zf")
    for clone in (copy.deepcopy(link), pickle.loads(pickle.dumps(link))):
        np.testing.assert_array_equal(*map(array, clone(2, 90.0)))


def signal_path(meter):
    blocks = twr.UserTransmitter, twr.Uplink, twr.Downlink, twr.UserReceiver, twr.RelayPowerScaler
    transmit, up, down, receive, scale = (block(SYSTEM) for block in blocks)
    optimize, relay = twr.PrecoderOptimizer(SYSTEM, "zf"), twr.AFRelay()
    estimate = twr.ChannelEstimator(SYSTEM, 1e6)

    def run(bits, h, no=1e-6):
        known, err_var = estimate(h, no)
        a, u = optimize(known, no)
        a = scale(h, a, u, no)
        x, s = transmit(bits, u)
        llr = receive(down(relay(up(x, h, no), a), h, no), s, known, a, u, no, err_var)
        meter(twr.from_partner(bits), llr)
        return llr

    return run


@on_tensorflow
@pytest.mark.slow
def test_unknown_axes_in_a_signature():
    meter = twr.BERMeter(3)
    signature = [tf.TensorSpec([None, 4, None]), tf.TensorSpec([None] * 4, tf.complex128)]
    run = tf.function(signal_path(meter), signature)
    for length in (8, 2):
        llr = array(run(BITS[..., :length], H))
        np.testing.assert_array_equal(llr > 0, twr.from_partner(BITS[..., :length]))
    assert [meter.counts[name][0] for name in ("bits", "symbols", "bit_errors")] == [30, 12, 0]


@on_torch
@pytest.mark.slow
@pytest.mark.integration
def test_the_first_block_keeps_the_users_stream():
    code = """if True:
        import torch, twr_blocks as twr
        torch.manual_seed(0); wanted = torch.rand(3)
        torch.manual_seed(0); twr.RayleighChannel(twr.System())(2)
        assert torch.equal(torch.rand(3), wanted) and torch.initial_seed() == 0
    """
    subprocess.run([sys.executable, "-c", code], check=True)


class Channels:
    def __init__(self, seed_items=False):
        self.channel, self.seed_items = twr.RayleighChannel(SYSTEM), seed_items

    def __len__(self):
        return 8

    def __getitem__(self, index):
        if self.seed_items:
            config.seed = index
        return complex(self.channel([])[0, 0, 0])


@on_torch
def test_workers_of_a_data_loader_draw_their_own_channels(seeded):
    def epochs(dataset, count, **options):
        seeded.seed = 1
        loader = torch.utils.data.DataLoader(dataset, batch_size=None, **options)
        return [value for _ in range(count) for value in loader]

    draws = epochs(Channels(), 2, num_workers=2)
    assert len(set(draws)) == 16 and draws == epochs(Channels(), 2, num_workers=2)
    assert epochs(Channels(True), 1, num_workers=2) == epochs(Channels(True), 1)


@on_torch
def test_function_transforms(seeded):
    seeded.precision = "double"
    meter = twr.BERMeter()
    path, bits = signal_path(meter), tensor(BITS)

    def loss(h):
        seeded.seed = 1
        return path(bits, h, 0.1).tanh().sum()

    np.testing.assert_allclose(array(torch.func.grad(loss)(tensor(H))), gradient(loss, H))
    assert meter.counts["bits"].sum() == 2 * BITS.size

    optimize, sinr = twr.PrecoderOptimizer(SYSTEM, "mmse", group_size=2), twr.UserSINR(SYSTEM)

    def sinrs(h, no):
        return sinr(h, *optimize(h, no), no)

    h, no = tensor(H), tensor([0.1, 0.2, 0.3], dtype=torch.float64)
    wanted = twr.precoder("mmse")(SYSTEM, H, array(no)).sinr
    np.testing.assert_allclose(array(torch.vmap(sinrs)(h, no)), wanted)
    np.testing.assert_allclose(array(torch.vmap(sinrs)(h[:, None], no))[:, 0], wanted)
    jacobians = torch.func.jacfwd, torch.func.jacrev
    forward, backward = (jacobian(lambda no: sinrs(h[0], no))(no[0]) for jacobian in jacobians)
    np.testing.assert_allclose(array(forward), array(backward))
    assert (backward < 0).all()
    llr = torch.vmap(path, randomness="different")(bits, h)
    np.testing.assert_array_equal(array(llr > 0), twr.from_partner(BITS))
    assert meter.counts["bits"].sum() == 3 * BITS.size


@on_torch
def test_the_meter_keeps_its_state_as_a_module_does():
    meter = twr.BERMeter()
    with torch.inference_mode():
        meter(BITS, 1 - BITS)
    meter(BITS, BITS)
    model, restored = (torch.nn.ModuleDict({"meter": m}) for m in (meter, twr.BERMeter()))
    restored.load_state_dict(copy.deepcopy(model.state_dict()))
    assert restored.meter.interval() == meter.interval() and meter.ber == 0.5
    restored.meter(BITS, BITS)
    restored.load_state_dict({})
    assert restored.meter.ber == pytest.approx(1 / 3)
    meter.reset()
    assert np.isnan(meter.ber) and not meter.counts["bits"].any()
