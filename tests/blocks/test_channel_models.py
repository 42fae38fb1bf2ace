"""Channel models and constellations in the blocks, also in graphs and under the compilers."""

import pickle

import known_laws as laws
import numpy as np
import pytest
from framework import TORCH, array, compiled, graph, random_bits, tensor
from helpers import gaussian
from scipy.special import logsumexp
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder
from sionna.phy.mapping import Constellation

import twr_blocks as twr
from twr_blocks.blocks import ops
from twr_blocks.model import ChannelSource
from twr_blocks.model.modulation import modulation_of
from twr_blocks.model.signal_model import model_of

PAIR = twr.System(1, 1)
RINGS = np.r_[np.exp(0.5j * np.pi * np.arange(4)), 2.2 * np.exp(0.5j * np.pi * np.arange(0.5, 4))]
SCATTERED = twr.Rician(3, relay_correlation=0.6j, user_correlation=0.4, path_gain=[1, 2])
MODELS = {
    "own": laws.OwnRician(2),
    "fixed angles": twr.Rician(2, angles=[0.1, 1]),
    "fixed places": twr.Geometry([[0, 0], [100, 0]], 30, reference_loss_db=40, fading=SCATTERED),
    "drop": twr.Geometry(relays=[9, 5, 3], radius=90, shadowing_db=8, fading=twr.Nakagami(0.7)),
    "own loss": twr.Geometry(radius=90, path_loss=lambda d: max(d, 10), fading=SCATTERED),
}


@pytest.mark.parametrize("name", MODELS)
def test_tensors_give_the_channels_of_arrays(name, precision):
    system = twr.System(1, 3, 2)
    on_arrays = ChannelSource(MODELS[name], model_of(system), [1, 2])
    block = twr.FadingChannel(system, MODELS[name], user_ant=[1, 2])
    z = gaussian((200, *system.channel_shape))
    static = {n: gaussian((200, count, 2), len(n)) for n, count in on_arrays.static_counts.items()}
    as_tensors = {n: ops.convert(block, w, complex_valued=True) for n, w in static.items()}
    found = block.source.channel(ops.convert(block, z, complex_valued=True), as_tensors)
    tolerance = 1e-3 if precision == "single" else 1e-9
    np.testing.assert_allclose(array(found), on_arrays.channel(z, static), tolerance)


@pytest.mark.integration
@pytest.mark.slow
@pytest.mark.parametrize("name", ["own", "drop", "own loss"])
def test_a_link_on_a_model_compiles_whole(name, seeded, fresh_compiler):
    system, a = twr.System(1, 3, 2), tensor(1e2 * np.eye(3, dtype=np.complex64))
    u, options = tensor(np.float32([[1, 0], [0, 1]]) + np.complex64(0)), {"modulation": "8psk"}
    options |= {"downlink_correlation": 0.9, "csi_correlation": 0.9, "channel": MODELS[name]}
    link = twr.TwoWayRelayLink(system, optimizer=lambda h, no, h_down: (a, u), **options)
    ebno_db = 10.0 if name == "own" else 65.0
    eager, fast = (
        np.mean(np.not_equal(*map(array, f(4000, ebno_db)))) for f in (link, compiled(link))
    )
    assert fast == pytest.approx(eager, rel=0.15) and 0.005 < eager < 0.4


@pytest.mark.parametrize(
    ("model", "law", "modulation", "of_sinr"),
    [
        (twr.Nakagami(2), laws.nakagami(2), "qpsk", laws.qpsk),
        (twr.Rician(4), laws.rician(4), "bpsk", lambda sinr: laws.qpsk(2 * sinr)),
    ],
    ids=["nakagami", "rician"],
)
def test_the_link_has_the_ber_of_quadrature_in_a_graph(
    model, law, modulation, of_sinr, seeded, fresh_compiler
):
    link = twr.TwoWayRelayLink(
        PAIR, "scaled-identity", channel=model, modulation=modulation, num_symbols=8
    )
    b, b_hat = map(array, graph(link)(20_000, 10 - 10 * np.log10(link.num_bits_per_symbol)))
    assert np.mean(b != b_hat) == pytest.approx(laws.mean_over(law, 10, of_sinr), rel=0.04)


def test_a_draw_keeps_its_positions_along_further_axes_and_a_pickle_keeps_its_model(seeded):
    block = twr.FadingChannel(PAIR, twr.Geometry(radius=10, fading=twr.Rician(np.inf)))
    h = array(pickle.loads(pickle.dumps(block))([50, 3]))
    np.testing.assert_allclose(h[:, 1], h[:, 0])
    assert h.shape == (50, 3, 1, 2, 1) and len(np.unique(abs(h[:, 0]))) == 100


def test_a_robust_optimizer_in_a_link_is_told_each_users_path_gain(seeded):
    told = {}

    def precoder(system, h, no, age_var, age_weights):
        told.update(variances=age_var[:, None] * age_weights)
        return twr.MMSE()(system, h, no)

    law = twr.Rician(3, path_gain=[8, 0.5])
    twr.TwoWayRelayLink(PAIR, precoder, channel=law, csi_correlation=0.9)(3, 10.0)
    np.testing.assert_allclose(told["variances"], [[8 * 0.2 / 4, 0.5 * 0.2 / 4]] * 3, 1e-5)


@pytest.mark.parametrize("method", ["app", "maxlog"])
def test_own_points_are_sent_by_label_and_have_their_llrs(method):
    points, options = RINGS / np.sqrt(2.92), {"modulation": RINGS, "precision": "double"}
    bits, h, no = random_bits(2, 30), np.ones((1, 2, 1)), 1.0
    a, u = np.ones((1, 1)), np.ones((2, 1))
    _, s = twr.UserTransmitter(PAIR, **options)(bits, u)
    np.testing.assert_allclose(array(s), points[bits.reshape(2, 10, 3).astype(int) @ [4, 2, 1]])

    y = gaussian((2, 1, 10))
    llr = twr.UserReceiver(PAIR, demapping_method=method, **options)(y, s, h, a, u, no)
    logits = -(abs((y[:, 0] - array(s))[..., None] - points) ** 2) / 2  # two noises of unit power
    joined = logsumexp if method == "app" else np.max
    ones = [np.arange(8) & place > 0 for place in (4, 2, 1)]
    wanted = [joined(logits[..., one], -1) - joined(logits[..., ~one], -1) for one in ones]
    np.testing.assert_allclose(array(llr), np.stack(wanted, -1).reshape(2, 30), atol=1e-9)
    assert twr.BERMeter(modulation=RINGS).num_bits_per_symbol == 3


@pytest.mark.slow
def test_a_code_corrects_what_own_points_get_wrong(seeded):
    encoder, still = LDPC5GEncoder(100, 200), twr.Rician(np.inf)
    options = {"modulation": Constellation("custom", 3, RINGS), "channel": still}
    coded = twr.TwoWayRelayLink(
        PAIR, "mmse", encoder=encoder, decoder=LDPC5GDecoder(encoder), **options
    )
    assert coded.coderate == 100 / 201
    uncoded, bers = twr.TwoWayRelayLink(PAIR, "mmse", **options), []
    for link in (coded, uncoded):
        b, b_hat = map(array, link(200, 15 - 10 * np.log10(3 * link.coderate)))
        bers.append(np.mean(b != b_hat))
    no = 10**-1.5
    wanted = modulation_of(modulation=RINGS).error_rate(1 / (no * (3 + no)))
    assert bers[0] < 1e-3 and bers[1] == pytest.approx(wanted, rel=0.08)


def test_points_that_are_being_trained_get_a_warning():
    if TORCH:
        points = tensor(RINGS.astype(np.complex64)).requires_grad_()
    else:
        points = ops.tf.Variable(RINGS.astype(np.complex64))
    with pytest.warns(UserWarning, match="no gradient reaches them"):
        twr.UserTransmitter(PAIR, modulation=Constellation("custom", 3, points))
