"""One contract for every code that Sionna ships, from very low to very high SNR."""

import numpy as np
import pytest
from framework import TORCH, array, graph, tensor
from scipy.special import ndtr
from sionna.phy.fec import conv, crc, ldpc, linear, polar, turbo
from sionna.phy.fec.polar.utils import generate_5g_ranking
from sionna.phy.fec.utils import load_parity_check_examples
from sionna.phy.nr import TBDecoder, TBEncoder

import twr_blocks as twr

pytestmark = pytest.mark.usefixtures("seeded")
SYSTEM = twr.System(1, 1, relay_power=1e4)  # so only the relay's noise counts: an AWGN link
FROZEN = generate_5g_ranking(16, 32)[0]
HAMMING, _, REGULAR = (load_parity_check_examples(i)[0] for i in (0, 1, 3))


def ldpc_5g(**options):
    return (code := ldpc.LDPC5GEncoder(40, 101)), ldpc.LDPC5GDecoder(code, num_iter=10, **options)


def ldpc_any(**options):
    decoder = ldpc.LDPCBPDecoder(REGULAR, num_iter=10, **options)
    return linear.LinearEncoder(REGULAR, is_pcm=True), decoder


def polar_5g(channel_type="uplink", **options):
    code = polar.Polar5GEncoder(16, 64, channel_type)
    return code, polar.Polar5GDecoder(code, **options)


def polar_plain(decoder, **options):
    return polar.PolarEncoder(FROZEN, 32), decoder(FROZEN, 32, **options)


def viterbi(code=None, **options):
    code = conv.ConvEncoder(**code or {"terminate": True})
    return code, conv.ViterbiDecoder(encoder=code, **options)


def bcjr(code=None, **options):
    return (code := conv.ConvEncoder(**code or {})), conv.BCJRDecoder(code, **options)


def turbo_code(code=None, **options):
    code = turbo.TurboEncoder(**code or {})
    return code, turbo.TurboDecoder(code, num_iter=2, **options)


def osd(code):
    return code, linear.OSDecoder(encoder=code, t=1)


def transport_block(size, coded, width, iterations=10):
    code = TBEncoder(size, coded, size / coded, width)
    return code, TBDecoder(code, num_bp_iter=iterations)


CODES = {
    "ldpc": ldpc_5g,
    "ldpc soft": lambda: ldpc_5g(hard_out=False),
    "ldpc with state": lambda: ldpc_5g(return_state=True),
    "ldpc codeword": lambda: ldpc_5g(return_infobits=False),
    "ldpc of any matrix": ldpc_any,
    "ldpc of any matrix, soft": lambda: ldpc_any(hard_out=False),
    "polar 5g": polar_5g,
    "polar 5g list with crc": lambda: polar_5g(dec_type="SCL", list_size=2, return_crc_status=True),
    "polar 5g downlink": lambda: polar_5g("downlink"),
    "polar sc": lambda: polar_plain(polar.PolarSCDecoder),
    "polar bp soft": lambda: polar_plain(polar.PolarBPDecoder, num_iter=5, hard_out=False),
    "viterbi": viterbi,
    "viterbi on bits": lambda: viterbi(method="hard"),
    "bcjr": bcjr,
    "bcjr soft, rate 1/3": lambda: bcjr(
        {"rate": 1 / 3, "constraint_length": 7, "terminate": True}, hard_out=False
    ),
    "turbo": turbo_code,
    "turbo soft, punctured": lambda: turbo_code(
        {"rate": 1 / 2, "constraint_length": 4, "terminate": True}, hard_out=False
    ),
    "hamming osd": lambda: osd(linear.LinearEncoder(HAMMING, is_pcm=True)),
    "polar osd": lambda: osd(polar.PolarEncoder(FROZEN, 32)),
    "transport block": lambda: transport_block(100, 240, 2),
}


def awgn_link(encoder, decoder, **options):
    def channel(batch_size):
        return tensor(np.ones((batch_size, 1, 2, 1), np.complex64))

    options = {"num_symbols": 24} | options
    return twr.TwoWayRelayLink(
        SYSTEM, "scaled-identity", channel=channel, encoder=encoder, decoder=decoder, **options
    )


def ber(link, draws, *levels_db):
    """The BER of so many draws at each level, from one call."""
    b, b_hat = map(array, link(draws * len(levels_db), np.repeat(levels_db, draws)))
    assert b.shape == b_hat.shape == (draws * len(levels_db), 2, link.num_bits)
    assert set(np.unique(b_hat)) <= {0, 1} and 0.4 < b.mean() < 0.6
    return (b != b_hat).reshape(len(levels_db), -1).mean(1)


@pytest.mark.filterwarnings("ignore:the decoder returns codewords")
@pytest.mark.parametrize("name", CODES)
def test_every_code_works_at_every_snr(name):
    guessing, moderate, *high = ber(awgn_link(*CODES[name]()), 100, -40.0, 7.5, 25.0, 150.0)
    assert 0.4 < guessing < 0.6 and high == [0, 0]
    assert moderate < 5e-3 or name == "polar 5g downlink"  # whose CRC is longer than its data


@pytest.mark.parametrize("name", ["viterbi", "turbo", "polar osd"] + ["bcjr"] * TORCH)
@pytest.mark.slow
@pytest.mark.integration
def test_in_a_graph_with_padded_16_qam_and_another_precision(name):
    link = awgn_link(*CODES[name](), num_bits_per_symbol=4, num_symbols=5, precision="double")
    b, b_hat = map(array, graph(lambda ebno_db: link(8, ebno_db))(tensor(30.0)))
    np.testing.assert_array_equal(b, b_hat)


@pytest.mark.parametrize(("size", "coded"), [(24, 60), (1000, 2000), (3850, 7000), (3960, 8000)])
def test_transport_blocks_whose_size_is_rounded(size, coded):
    assert ber(awgn_link(*transport_block(size, coded, 2, iterations=5)), 4, 25.0) == 0


@pytest.mark.parametrize(("make", "k"), [(bcjr, 60), (viterbi, 60), (turbo_code, 40)])
def test_a_fresh_code_is_about_num_symbols_long_and_a_used_one_keeps_its_length(make, k, capsys):
    encoder, decoder = make()
    assert awgn_link(encoder, decoder, num_symbols=60).num_bits == k
    assert awgn_link(encoder, decoder, num_symbols=10).num_bits == k
    assert capsys.readouterr().out == ""


def test_ebno_counts_every_bit_sent():
    """Without error correction, the BER shows the SNR: 3 + 6 bits and one of padding."""
    encoder = crc.CRCEncoder("CRC6")
    encoder(tensor(np.zeros((1, 3), np.float32)))
    link = awgn_link(encoder, crc.CRCDecoder(encoder))
    assert ber(link, 30_000, 7.0) == pytest.approx(ndtr(-np.sqrt(10**0.7 * 2 * 3 / 10)), rel=0.04)


def test_soft_output_is_the_decoders():
    b, llr = map(array, awgn_link(*bcjr(hard_out=False), hard_out=False)(4, 25.0))
    assert np.abs(llr).min() > 5
    np.testing.assert_array_equal(llr > 0, b)


def test_solving_for_the_bits_is_pointed_out():
    with pytest.warns(UserWarning, match="return_infobits=True"):
        awgn_link(*ldpc_5g(return_infobits=False))(2, 10.0)


@pytest.mark.parametrize(
    ("encoder", "decoder", "message"),
    [
        (abs, abs, "encoder: expected one with the attributes k and n"),
        ("ldpc", abs, "encoder and decoder: expected two callables"),
        (None, lambda llr: llr[..., :5], "decoder: expected an output of k = 4 or n = 7"),
        (None, lambda llr: llr * np.nan, "decoder: expected numbers"),
    ],
)
def test_bad_input(encoder, decoder, message):
    with pytest.raises(ValueError, match=message):
        awgn_link(encoder or linear.LinearEncoder(HAMMING, is_pcm=True), decoder)(2, 10.0)
