"""The reference schemes' links, against closed forms and a plain posterior."""

import itertools
import pickle

import numpy as np
import pytest
from framework import array, compiled, graph, random_bits, tensor
from helpers import coloured, doubts_of, gaussian, rayleigh
from scipy.special import expit, logsumexp, ndtr
from sionna.phy.fec import conv, ldpc, linear, polar
from sionna.phy.fec.utils import load_parity_check_examples
from sionna.phy.mapping import Constellation
from sionna.phy.nr import TBDecoder, TBEncoder

import twr_blocks as twr
from twr_blocks.blocks import ops

pytestmark = pytest.mark.usefixtures("seeded")
PAIR = twr.System(1, 1)
WITH_DIRECT = twr.Rayleigh(direct_gain=0.5)


def covers(row, column, truth):
    return row[f"{column}_low"] <= truth <= row[f"{column}_high"]


def test_network_coding_with_bpsk_has_the_ber_of_a_separate_simulation():
    options = {"modulation": "bpsk", "num_symbols": 16, "draws": 20_000}
    # With one antenna, every criterion sends at full power, and this one finds that soonest.
    rows = twr.compare(PAIR, "df:criterion=max-min-sinr", [10, 20], **options).rows()
    assert all(map(covers, rows, ["ber"] * 2, [0.0584, 0.00654]))


@pytest.mark.parametrize("link", [{}, {"link": twr.TwoWayRelayLink}], ids=["built in", "own"])
def test_a_direct_link_has_the_ber_of_rayleigh_fading(link):
    (row,) = twr.compare(PAIR, "direct", 10, channels=WITH_DIRECT, draws=4000, **link).rows()
    assert covers(row, "ber", (1 - np.sqrt(2.5 / 3.5)) / 2)


def test_direct_pairs_disturb_each_other_unless_they_take_turns():
    names = ["direct", "direct:access=in-turn"]
    together, in_turn = twr.compare(
        twr.System(), names, 10, channels=WITH_DIRECT, draws=2000
    ).rows()
    assert covers(in_turn, "ber", (1 - np.sqrt(2.5 / 3.5)) / 2) and together["ber_low"] > 0.2
    assert in_turn["throughput"] == pytest.approx(4 * 2 * (1 - in_turn["bler"]) / 4)


def test_four_slots_have_the_ber_of_their_sinrs():
    """One pair has no interference, so all that disturbs it is Gaussian."""
    system = coloured(1, 2, 2, relay_evm=0.2, user_evm=0.1)
    h, h_down = rayleigh(system, 1), rayleigh(system, 1, 1)
    options = {"channels": h, "channels_down": h_down, "num_symbols": 200_000}
    (row,) = twr.compare(system, "four-slot", 4, **options).rows()
    for user in range(2):
        sinr = 2 ** (4 * row[f"rate_user_{user}"]) - 1
        assert row[f"ber_user_{user}"] == pytest.approx(ndtr(-np.sqrt(sinr)), rel=0.04)


@pytest.mark.parametrize("name", ["four-slot", "df", "direct:access=in-turn"])
@pytest.mark.parametrize(
    "system",
    [
        coloured(2, 4),
        twr.System(4, 12),
        twr.System(1, 4, 2, num_streams=2),
        twr.System(routing=[(0, 2), (3, 1), (2, 0), (1, 3)], num_relay_ant=4),
    ],
    ids=["coloured", "four pairs", "streams", "listed"],
)
def test_every_stream_reaches_its_destination(system, name, precision):
    link = twr.TwoWayRelayLink(system, name, channel=WITH_DIRECT, num_symbols=8)
    b, b_hat = map(array, link(6, 70.0))
    assert b.shape == (6, len(system.streams), 16) and np.array_equal(b, b_hat)


def posterior(y, arriving, points, streams, no):
    """Return the LLRs [T, bit] of the XOR of the first two streams. The others count as noise."""
    width, rest = len(points).bit_length() - 1, np.delete(arriving, streams, 1)
    whitener = np.linalg.inv(np.linalg.cholesky(no * np.eye(len(y)) + rest @ rest.conj().T))
    labels = np.array(list(itertools.product(range(len(points)), repeat=len(streams))))
    errors = y[..., None] - (arriving[:, streams] @ points[labels].T)[:, None]
    logits = -(np.abs(np.einsum("mk,kth->mth", whitener, errors)) ** 2).sum(0)
    xors = ((labels[:, 0] ^ labels[:, 1]) >> np.arange(width)[::-1, None]) % 2
    return np.transpose(
        [logsumexp(logits[:, x == 1], 1) - logsumexp(logits[:, x == 0], 1) for x in xors]
    )


@pytest.mark.parametrize(("width", "others"), [(2, [0, 1]), (4, [])], ids=["joint", "linear"])
def test_the_relay_decides_each_bit_by_its_posterior(width, others):
    system, no = twr.System(2, 3), 0.3
    points = array(Constellation("qam", width, precision="double")())
    h, y = rayleigh(system, 1)[0], 2 * gaussian((3, 50), 1)
    x_r = twr.DFRelay(system, width, precision="double")(
        y, h, np.ones((4, 1)), np.eye(3)[:, :2], no
    )
    bits = posterior(y, h[..., 0], points, [2, 3, *others], no) > 0
    np.testing.assert_allclose(array(x_r)[1], points[bits @ 2 ** np.arange(width)[::-1]])


@pytest.mark.parametrize(
    "mode",
    [lambda f: f, pytest.param(compiled, marks=[pytest.mark.slow, pytest.mark.integration])],
    ids=["eager", "compiled"],
)
def test_the_errors_of_a_relay_wired_by_hand_reach_both_users(mode, fresh_compiler):
    system = twr.System(1, 2, relay_power=1e6)
    transmitter, uplink, downlink = (
        twr.UserTransmitter(system),
        twr.Uplink(system),
        twr.Downlink(system),
    )
    relay, receiver = twr.DFRelay(system), twr.DFReceiver(system)
    h, bits, no = tensor(rayleigh(system, 20).astype(np.complex64)), random_bits(20, 2, 64), 0.5
    w, u = relay.beams(h, no)

    def send(bits):
        x_r = relay(uplink(transmitter(bits, u)[0], h, no), h, u, w, no)
        return receiver(downlink(x_r, h, no), bits, h, w, no)

    wrong = (array(mode(send)(tensor(bits))) > 0) != twr.from_partner(bits)
    assert 0.03 < wrong.mean() < 0.3 and np.array_equal(wrong[:, 0], wrong[:, 1])


def assert_calibrated(b, llr):
    """The bits are as often wrong as their LLRs say. Interference that is taken as Gaussian makes
    the surest ones a little better than that."""
    wrong, said = (llr > 0) != b, expit(-np.abs(llr))
    assert wrong.mean() == pytest.approx(said.mean(), 0.1)
    assert 0.6 < wrong[said < 0.05].mean() / said[said < 0.05].mean() < 1.2


@pytest.mark.parametrize(
    ("name", "system", "options"),
    [
        ("df", PAIR, {}),
        ("df", twr.System(2, 4), {"downlink_correlation": 0}),
        ("df", twr.System(1, 2, 2, relay_power=10), {"modulation": "16qam"}),
        ("df", twr.System(4, 8, relay_power=10), {}),
        ("four-slot", twr.System(1, 2, relay_evm=0.2), {"modulation": "8psk"}),
        ("four-slot", twr.System(2, 4), {}),
        ("direct", twr.System(1, 1, 2, num_streams=2), {}),
        ("direct", twr.System(2, 1, 2), {}),
    ],
)
def test_the_llrs_predict_their_own_errors(name, system, options):
    link = twr.TwoWayRelayLink(system, name, channel=WITH_DIRECT, hard_out=False, **options)
    assert_calibrated(*map(array, link(400, 2.0)))


@pytest.mark.parametrize("system", [PAIR, twr.System(2, 4), twr.System(1, 2, 2)])
def test_llrs_wired_by_hand_allow_for_the_relay_and_keep_their_signs(system):
    relay, receiver, no = twr.DFRelay(system, return_error=True), twr.DFReceiver(system), 0.3
    h, bits = rayleigh(system, 500), random_bits(500, system.num_users, 128)
    w, u = relay.beams(h, no)
    y_r = twr.Uplink(system)(twr.UserTransmitter(system)(bits, u)[0], h, no)
    x_r, relay_error = relay(y_r, h, u, w, no)
    inputs = twr.Downlink(system)(x_r, h, no), bits, h, w, no
    for given in ([relay_error], []):
        llr = array(receiver(*inputs, *given))
        assert_calibrated(twr.from_partner(bits), llr)
        assert np.array_equal(llr > 0, array(receiver(*inputs, 0)) > 0)
    for bad in (0.7, np.zeros(500)):
        with pytest.raises(ValueError, match="relay_error: "):
            receiver(*inputs, bad)


def hamming():
    code = linear.LinearEncoder(load_parity_check_examples(0)[0], is_pcm=True)
    return code, linear.OSDecoder(encoder=code, t=1)


def transport_block(n_rnti):
    sizes = {"target_tb_size": 48, "num_coded_bits": 128, "target_coderate": 0.4}
    n_id = [1] * len(n_rnti) if isinstance(n_rnti, list) else 1
    code = TBEncoder(**sizes, num_bits_per_symbol=2, n_rnti=n_rnti, n_id=n_id)
    return code, TBDecoder(code, num_bp_iter=10)


CODES = {
    "ldpc": lambda: (code := ldpc.LDPC5GEncoder(40, 101), ldpc.LDPC5GDecoder(code, num_iter=10)),
    "polar": lambda: (code := polar.Polar5GEncoder(16, 64), polar.Polar5GDecoder(code)),
    "viterbi": lambda: (
        code := conv.ConvEncoder(terminate=True),
        conv.ViterbiDecoder(encoder=code),
    ),
    "hamming": hamming,
    "scrambled": lambda: transport_block(7),
}


def coded_errors(encoder, decoder, ebno_db):
    """Return the BER behind a relay that hears both users alike, and is heard without errors."""
    system, h = twr.System(1, 2, relay_power=1e6), np.eye(2)[None, ..., None]
    options = {"num_symbols": 16, "channel": lambda size: np.repeat(h, size, 0)}
    link = twr.TwoWayRelayLink(system, "df", encoder=encoder, decoder=decoder, **options)
    b, b_hat = map(array, link(300, ebno_db))
    return (b != b_hat).mean()


@pytest.mark.parametrize("code", CODES)
def test_the_relay_decodes_a_linear_code(code, monkeypatch):
    encoder, decoder = CODES[code]()
    decoded = coded_errors(encoder, decoder, 4.5)
    monkeypatch.setattr(twr.DFRelay, "_decoded", lambda _, code, llr: (ops.sign(llr) + 1) / 2)
    assert decoded < 0.7 * coded_errors(encoder, decoder, 4.5)


def test_a_relay_decodes_in_a_graph():
    encoder, decoder = hamming()
    link = twr.TwoWayRelayLink(twr.System(1, 2), "df", encoder=encoder, decoder=decoder)
    b, b_hat = map(array, graph(lambda ebno_db: link(4, ebno_db))(tensor(40.0)))
    assert np.array_equal(b, b_hat)


def test_codes_that_differ_are_refused():
    with pytest.raises(ValueError, match="encoder: expected a linear code that all users share"):
        coded_errors(*transport_block([1, 2]), 12.0)


@pytest.mark.slow
@pytest.mark.integration
def test_coded_schemes_meet_in_a_sweep_at_equal_throughput():
    def coded(system, precoder):
        encoder, decoder = CODES["ldpc"]()
        return twr.TwoWayRelayLink(system, precoder, encoder=encoder, decoder=decoder)

    names = ["four-slot:modulation=16qam", "mmse", "df"]
    results, doubts = doubts_of(twr.compare, twr.System(1, 3), names, 30, link=coded, draws=32)
    assert not doubts and [row["bler"] for row in results.rows()] == [0, 0, 0]
    throughputs = [row["throughput"] for row in results.rows()]
    assert throughputs == pytest.approx([80 / 104, 80 / 102, 80 / 102])
    assert "4 slots" in str(results)


@pytest.mark.parametrize("name", ["four-slot", "df", "direct"])
def test_a_link_runs_as_a_graph_and_is_pickled(name):
    link = twr.TwoWayRelayLink(twr.System(1, 2, 2), name, channel=WITH_DIRECT, hard_out=False)
    for each in (graph(link), pickle.loads(pickle.dumps(link))):
        b, llr = map(array, each(4, tensor(np.float32(40))))
        assert np.array_equal(b, llr > 0)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("df", {"relay": lambda y, a: y}, "relay: .*df"),
        ("df", {"group_size": 2}, "group_size: .*df"),
        ("four-slot", {"estimator": lambda h, no: (h, no)}, "estimator: .*four-slot"),
        ("four-slot", {"tol": 0.1}, "an option of four-slot"),
        ("cut-set", {}, "no BER"),
        ("direct", {}, "a law with direct_gain"),
    ],
)
def test_a_link_refuses_what_a_scheme_cannot_use(name, options, message):
    with pytest.raises(ValueError, match=message):
        twr.TwoWayRelayLink(PAIR, name, **options)(2, 10.0)
