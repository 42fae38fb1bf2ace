"""Models that cannot be traced, resized or repeated, or that return the wrong thing."""

import dataclasses
import functools

import numpy as np
import pytest
from framework import TORCH, graph, tensor
from helpers import rayleigh
from own_links import GENERATORS, TWICE, bpsk, no_graphs, short
from scipy.special import ndtr
from sionna.phy.mapping import BinarySource

import twr_blocks as twr
from twr_blocks.blocks import ops

pytestmark = pytest.mark.filterwarnings("error:the model of")
SYSTEM = twr.System()


def test_a_model_that_takes_only_its_first_batch_size():
    """As Sionna 2's system-level channels do."""
    sizes = []

    def model(batch_size, ebno_db):
        sizes.append(int(batch_size))
        if sizes[-1] != sizes[0]:
            raise RuntimeError("Cannot change shape")
        return bpsk(None, None)(batch_size, ebno_db)

    options = {"precoders": "zf", "ebno_db": 0, "link": lambda *_: model, "draws": 50}
    assert twr.compare(SYSTEM, batch_size=20, **options)["zf"]["draws"] == 50


def test_a_graph_freezes_no_numpy_noise():
    def link(system, precoder):
        source = BinarySource()

        def model(batch_size, ebno_db):
            b = source([batch_size, 100])
            return b, 2 * b - 1 + tensor(np.float32(GENERATORS["numpy"]([8, 1])))

        return model

    results = twr.compare(SYSTEM, "zf", ebno_db=0, link=link, draws=800, batch_size=8)
    assert results["zf"]["ber"] == pytest.approx(ndtr(-1), abs=0.04)


@pytest.mark.skipif(TORCH, reason="only TensorFlow has a graph with the same random numbers")
def test_a_model_of_sionnas_blocks_runs_as_a_graph():
    eager_calls = []

    def link(system, precoder):
        def model(batch_size, ebno_db):
            eager_calls.append(ops.has_values())
            return BinarySource()([batch_size, 4]), BinarySource()([batch_size, 4])

        return model

    twr.compare(SYSTEM, "zf", ebno_db=0, link=link, draws=512 * 20)
    assert len(eager_calls) < 10 and not all(eager_calls)


@pytest.mark.slow
@pytest.mark.integration
def test_a_model_that_its_author_has_compiled():
    def link(system, precoder):
        return graph(short(system, precoder))

    results = twr.compare(
        SYSTEM, {"a": "mmse", "b": "mmse"}, ebno_db=3, link=link, draws=8, batch_size=8
    )
    assert results["a"]["bit_errors"] == results["b"]["bit_errors"] > 0
    assert results["a"]["sum_rate"] == results["b"]["sum_rate"] > 0


def test_weights_that_a_first_call_draws_are_no_fault():
    def link(system, precoder):
        gain = functools.cache(lambda: 1 + GENERATORS["numpy"]([]) / 9)
        return lambda n, ebno_db: bpsk(system, precoder, gain=gain())(n, ebno_db)

    results = twr.compare(SYSTEM, TWICE, ebno_db=0, link=link, draws=600)
    assert results["a"]["bit_errors"] == results["b"]["bit_errors"]


def test_draws_that_are_not_paired_get_a_warning():
    def wasteful(system, precoder):
        waste = 5 * (precoder == "zf")
        return bpsk(
            system, precoder, lambda size: GENERATORS["numpy"]([size[0] + waste, 3, 10])[waste:]
        )

    with pytest.warns(UserWarning, match="for each precoder"):
        twr.compare(SYSTEM, ["mmse", "zf"], ebno_db=20, link=wasteful, draws=4)


@pytest.mark.slow
@no_graphs()
def test_channels_enter_through_an_argument_of_a_link_that_derives_its_system():
    def link(system, precoder, channel):
        return short(dataclasses.replace(system, relay_power=2), precoder, channel=channel)

    h = rayleigh(SYSTEM, 11)
    own = twr.compare(SYSTEM, "zf", 9, link=link, channels=h, batch_size=8)
    wanted = twr.compare(twr.System(relay_power=2), "zf", 9, metric="rate", channels=h)
    assert own["zf"]["sum_rate"] == pytest.approx(wanted["zf"]["sum_rate"], rel=1e-5)


def returning(make):
    return lambda system, precoder: lambda n, ebno_db: make(np.ones((int(n), 4)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"link": "coded"}, r"link: expected a function of \(system, precoder\)"),
        ({"link": lambda system: None}, r"got <lambda>\(system\)"),
        ({"link": lambda system, precoder: None}, "returns a model: .* got a NoneType"),
        ({"link": returning(lambda b: b)}, r"the pair \(b, b_hat\), got shape \[8, 4\]"),
        ({"link": returning(lambda b: (b, b[:, 1:]))}, "of one shape"),
        ({"link": returning(lambda b: (b.T, b.T))}, r"\[8, ..., k\], got shape \[4, 8\]"),
        ({"link": returning(lambda b: (b[:, 0], b[:, 0]))}, r"got shape \[8\]"),
        ({"link": returning(lambda b: (-b, b))}, "bits, 0 or 1, as b, got -1"),
        ({"link": returning(lambda b: (b, b / 2))}, "if they are probabilities"),
        ({"link": returning(lambda b: (b, b * np.nan))}, "as b_hat, got NaN"),
        ({"link": returning(lambda b: (b, b * 1j))}, "real numbers as b_hat"),
        ({"link": returning(lambda b: (b, None))}, "real numbers as b_hat, got None"),
        (
            {"link": returning(lambda b: (b, b, {"SINR": b}))},
            r"measures.SINR.: expected one number per draw",
        ),
        ({"link": returning(lambda b: (b, b, {"sinr": b[:, 1:]}))}, r"sinr .* \[8, ..., 4\]"),
        ({"link": returning(lambda b: (b, b, {"sinr": -b}))}, "sinr: expected non-negative"),
        ({"ebno_db": None, "snr_db": 0}, "ebno_db: expected .* not a TwoWayRelayLink"),
        ({"ebno_db": None}, "snr_db: expected some SNRs"),
        ({"metric": "rate"}, "link: expected none unless bits are sent"),
        ({"num_symbols": 8}, "num_symbols: expected none beside a link"),
        ({"vary": {"colour": [1]}}, r"a function of \(system, precoder, colour\)"),
        (
            {"link": lambda *given, channel: bpsk(*given), "channels": rayleigh(SYSTEM, 2)},
            "a link that calls the channel",
        ),
        ({"vary": {"bits": [1]}}, "not also a column"),
        ({"channels": rayleigh(SYSTEM, 2)}, "channels: expected a link with an argument named"),
    ],
)
def test_bad_input(options, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        twr.compare(SYSTEM, "zf", **{"link": bpsk, "ebno_db": 0} | options, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()
