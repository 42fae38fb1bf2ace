"""A user's model that would give wrong numbers: they are mended, left out, or refused."""

import contextlib
import dataclasses
import functools
import sys

import numpy as np
import pytest
from framework import TORCH, array, framework_normal, graph, tensor
from helpers import counts, doubts_of, gaussian
from own_links import GENERATORS, bpsk, by_hand, no_graphs, short

import twr_blocks as twr

SYSTEM, PAIR = twr.System(), twr.System(1, 1)
OF_THE_SIGNAL = ("sum_rate", "sum_rate_low", "min_sinr_db", "relay_power")


def mute(y_r, a):
    return 0 * y_r


def wrapped(system, precoder):
    link = short(system, precoder, relay=mute)
    return lambda batch_size, ebno_db: link(batch_size, ebno_db)


class MuteRelay(twr.AFRelay):
    def call(self, y_r, a):
        return mute(y_r, a)


def set_afterwards(system, precoder):
    link = short(system, precoder)
    link.relay = MuteRelay()
    return link


def with_other_channel(system, precoder):
    optimizer = twr.PrecoderOptimizer(system, precoder)
    return short(system, precoder, optimizer=lambda h, no: optimizer(h + 1, no))


def designing_for_ideal_hardware(system, precoder):
    link = mismatched(lambda _: system)
    return link(dataclasses.replace(system, relay_evm=0.9), precoder)


@pytest.mark.parametrize(
    "link",
    [
        wrapped,
        set_afterwards,
        with_other_channel,
        designing_for_ideal_hardware,
        functools.partial(by_hand, relay=mute),
    ],
    ids=range(5),
)
@no_graphs()
def test_columns_that_assume_our_blocks_are_empty_where_those_are_replaced(link):
    results = twr.compare(SYSTEM, "mmse", ebno_db=20, link=link, draws=8, batch_size=8)
    (row,) = results.rows()
    assert row["ber"] > 0.05 and np.isnan([row[name] for name in OF_THE_SIGNAL]).all()
    assert row["objective"] > 0 and row["design_seconds"] > 0
    assert "are left out" in str(results) and "nan" not in str(results)


@pytest.mark.filterwarnings("error::UserWarning")
@no_graphs()
def test_a_model_wired_by_hand_tells_its_own_sinrs(tmp_path):
    link = functools.partial(by_hand, with_sinr=True)
    options = {"ebno_db": 7, "draws": 256}
    results = twr.compare(SYSTEM, "mmse", link=link, batch_size=256, out=tmp_path, **options)
    built_in = twr.compare(SYSTEM, "mmse", **options)
    assert results["mmse"]["sum_rate"] == pytest.approx(built_in["mmse"]["sum_rate"], rel=0.06)
    assert np.isnan(results["mmse"]["relay_power"]) and "nan" not in str(results)
    assert counts(twr.load_results(tmp_path)) == counts(results)


@no_graphs()
def test_a_model_wired_by_hand_has_a_power_and_measures(tmp_path):
    def link(system, precoder):
        inner = by_hand(system, precoder, with_sinr=True)

        def model(batch_size, ebno_db):
            b, b_hat, told = inner(batch_size, ebno_db)
            halved, power = array(told["sinr"]) / 2, np.full(int(batch_size), 0.25)
            return b, b_hat, {"sinr": halved, "relay_power": power, "least": halved.min(1)}

        return model

    measures = {"seen": lambda system, design, h, no: design.sinr.min(1)}
    options = {"ebno_db": 7, "draws": 32, "batch_size": 16, "measures": measures}
    twr.compare(SYSTEM, "mmse", link=link, out=tmp_path, **options)
    (row,) = twr.load_results(tmp_path).rows()
    assert row["relay_power"] == 0.25 and row["least_low"] < row["least"] < row["least_high"]
    assert [row["seen"], row["least"]] == pytest.approx([10 ** (row["min_sinr_db"] / 10)] * 2)
    with pytest.raises(ValueError, match="a name that is not also a column, got 'least'"):
        twr.compare(
            SYSTEM, "mmse", link=link, **options | {"measures": {"least": measures["seen"]}}
        )


def test_sinrs_need_no_optimizer_and_are_averaged_as_rates():
    sinr = np.tile([[1.0, 1.0], [3.0, 15.0]], (8, 1, 1))  # two subcarriers

    def link(system, precoder):
        return lambda n, ebno_db: (*bpsk(system, precoder)(n, ebno_db), {"sinr": sinr})

    options = {"ebno_db": 0, "draws": 8, "batch_size": 8, "threshold_db": 3}
    (row,) = (results := twr.compare(PAIR, "mmse", link=link, **options)).rows()
    assert (row["sum_rate"], row["outage"]) == pytest.approx((2, 0.5))
    assert "nan" not in str(results)


@pytest.mark.slow
@pytest.mark.integration
def test_compiling_hides_no_replaced_block():
    def link(system, precoder):
        return graph(short(system, precoder, relay=mute))

    (row,) = twr.compare(SYSTEM, "mmse", ebno_db=7, link=link, draws=8, batch_size=8).rows()
    assert np.isnan(row["sum_rate"])


def mismatched(ideal):
    """The optimizer designs for ``ideal(system)``, and the signal meets the given system."""
    return lambda s, p: short(s, p, optimizer=twr.PrecoderOptimizer(ideal(s), p))


def own_design(system, h, no):
    return twr.MMSE()(system, h, no)


def seeding_itself(system, precoder):
    return lambda n, ebno_db: bpsk(0, 0, np.random.default_rng(1).standard_normal)(n, ebno_db)


def with_generator(*seed):
    return lambda s, p: bpsk(s, p, np.random.default_rng(*seed).standard_normal)


DISTORTING = twr.System(relay_evm=0.3)


@pytest.mark.parametrize(
    ("link", "options", "message"),
    [
        (lambda s, _: short(s, "mmse"), {}, "its precoder, .* designs with mmse"),
        (lambda s, _: short(s, own_design), {}, "its precoder, .* designs with own_design"),
        (lambda s, _: short(s, "zfnc"), {"precoders": ["zfnc", "zfnc:balance=False"]}, "precoder"),
        (bpsk, {"precoders": ["zf", "mmse"]}, "its precoder, got bpsk, which never calls it"),
        (lambda s, p, **_: bpsk(s, p), {"vary": {"gain": [1, 2]}}, "the varied gain"),
        (lambda *_: lambda n, _: bpsk(0, 0)(n, 0.0), {"ebno_db": [0, 5]}, "uses its ebno_db"),
        (lambda _, p: short(twr.System(1, 2), p), {}, "its System, .* another of its own"),
        (lambda _, p: by_hand(SYSTEM, p), {"system": DISTORTING}, "its System"),
        (lambda s, p: short(twr.System(s.num_pairs), p), {"system": DISTORTING}, "its relay_evm"),
        (mismatched(lambda _: twr.System(relay_power=9)), {}, "the powers of another"),
        (bpsk, {"vary": {"relay_power": [1, 2]}}, "never reads its relay_power"),
        (bpsk, {"vary": {"system": {"a": SYSTEM, "b": DISTORTING}}}, "never reads its relay_evm"),
        (lambda _, p: short(SYSTEM, p), {"noise_dbm": 0}, "the same at every point"),
        (by_hand, {"system": twr.System(user_power=[1, 1, 0, 1])}, "the 3 streams that have power"),
        (seeding_itself, {}, "the same draws for different seeds"),
        (with_generator(), {}, "does not repeat its draws"),
        (with_generator(1), {}, "does not repeat its draws"),
    ],
)
@no_graphs()
def test_a_link_with_wrong_results_is_refused_before_any_is_stored(
    link, options, message, tmp_path
):
    options = {"system": SYSTEM, "precoders": "zf", "ebno_db": 0, "batch_size": 8} | options
    with pytest.raises(ValueError, match=f"link: .*{message}"):
        twr.compare(link=link, out=tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def sharing_power(system, precoder, share):
    return short(dataclasses.replace(system, user_power=share, relay_power=1 - share), precoder)


def in_numpy(system, precoder):
    built = twr.precoder(precoder)
    return short(system, "mmse", optimizer=lambda h, no: designed(built, system, h, no))


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    ("link", "options"),
    [
        (mismatched(lambda s: dataclasses.replace(s, relay_evm=0)), {"system": DISTORTING}),
        (mismatched(lambda s: twr.System(s.num_pairs)), {"system": DISTORTING}),
        (sharing_power, {"vary": {"share": [0.2, 0.6]}}),
        (in_numpy, {"system": PAIR, "precoders": ["mmse", "scaled-identity"]}),
        (bpsk, {"vary": {"gain": [1, 1 + 1e-9]}}),
        (lambda *_: lambda n, _: bpsk(0, 0)(n, 0.0), {}),
        (lambda s, p: short(s, p, relay=mute), {"ebno_db": [0, 5]}),
        (lambda *_: lambda n, _: [np.ones((int(n), 4))] * 2, {}),
    ],
    ids=["mismatch", "sizes", "powers", "equal designs", "tiny", "one level", "dead", "perfect"],
)
@no_graphs()
def test_a_link_that_only_looks_wrong_runs(link, options):
    options = {"system": SYSTEM, "precoders": "mmse", "ebno_db": 0, "batch_size": 8} | options
    assert twr.compare(link=link, draws=8, **options).rows()[0]["draws"] == 8


def fading_link(draw, reported):
    """One relay antenna. ``draw`` gives the channels of a batch, from its size."""

    def link(system, precoder):
        own = twr.MMSE()
        parts = {} if reported else {"optimizer": lambda h, no: designed(own, system, h, no)}
        return twr.TwoWayRelayLink(system, precoder, channel=lambda n: draw(int(n)), **parts)

    return link


def designed(precoder, system, h, no):
    design = precoder(system, array(h), array(no))
    return design.a, design.u


def fresh(*shape):
    return GENERATORS["numpy"]([*shape, 1, 2, 1, 2]) @ [1, 1j] / np.sqrt(2)


@pytest.mark.slow
@pytest.mark.parametrize("reported", [True, False])
@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (fresh, None),
        (lambda n: np.ones((n, 1, 2, 1)), None),
        (lambda n: gaussian((n, 1, 2, 1)), "several batches meet the same channels"),
        (lambda n: np.repeat(fresh(1), n, 0), "of one batch share their channels"),
        (lambda n: np.repeat(fresh(n // 8), 8, 0), "of one batch share their channels"),
        (lambda n: fresh(n).cumsum(0) / 6, "not independent"),
    ],
    ids=["fresh", "fixed", "every batch alike", "one per batch", "in runs", "drifting"],
)
@no_graphs()
def test_dependent_draws_are_refused_whatever_the_cause(draw, message, reported, tmp_path):
    options = {"link": fading_link(draw, reported), "draws": 384, "batch_size": 64, "out": tmp_path}
    with pytest.raises(ValueError, match=message) if message else contextlib.nullcontext():
        assert doubts_of(twr.compare, PAIR, "mmse", 5, **options)[1] == []
    assert bool(list(tmp_path.glob("results.*"))) == (message is None)


@pytest.mark.parametrize("reported", [True, False])
@no_graphs()
def test_one_channel_per_batch_is_refused_in_a_sweep_of_one_batch(reported):
    link = fading_link(lambda n: np.repeat(fresh(1), n, 0), reported)
    with pytest.raises(ValueError, match="share their channels"):
        twr.compare(PAIR, "mmse", 5, link=link, draws=16, batch_size=16)


def same_for_each_batch(size):
    """The first eight draws are fresh, so that no trial call shows the fault."""
    return tensor(np.r_[GENERATORS["numpy"]([8, *size[1:]]), gaussian(size).real[8:]])


def test_a_folder_gains_no_draws_that_prove_dependent(tmp_path):
    def link(system, precoder):
        return on_rayleigh_fading(same_for_each_batch, framework_normal)

    options = {"ebno_db": 0, "link": link, "batch_size": 64, "out": tmp_path}
    first = twr.compare(PAIR, "mmse", draws=64, **options)
    with pytest.raises(ValueError, match="several batches meet the same channels"):
        twr.compare(PAIR, "mmse", draws=6400, **options)
    assert counts(twr.load_results(tmp_path)) == counts(first)


def test_a_meter_gives_no_interval_for_dependent_draws():
    meter, model = twr.BERMeter(), on_rayleigh_fading(same_for_each_batch, framework_normal)
    for _ in range(20):
        meter(*(part[:, None] for part in model(64, 0)))
    with pytest.raises(ValueError, match="interval: expected independent draws"):
        meter.interval()
    assert 0 < meter.ber < 0.5


def on_rayleigh_fading(fade, normal):
    """BPSK. ``fade`` and ``normal`` each give standard normal numbers."""

    def model(batch_size, ebno_db):
        gain = np.sqrt((array(fade([int(batch_size), 1, 2])) ** 2).mean(-1))
        noise = array(normal([int(batch_size), 20])) / np.sqrt(2 * 10 ** (float(ebno_db) / 10))
        return np.ones(noise.shape), gain + noise

    return model


def check_fresh_and_seeded(link):
    def run(seed, draws=400):
        options = {"link": link, "draws": draws, "batch_size": 400, "seed": seed}
        return twr.compare(PAIR, "mmse", ebno_db=10, **options)

    (row,) = run(1, 6400).rows()
    assert row["ber_low"] < (1 - np.sqrt(10 / 11)) / 2 < row["ber_high"]
    assert counts(run(1)) == counts(run(1)) != counts(run(2))


@pytest.mark.slow
@pytest.mark.skipif(TORCH, reason="it is about TensorFlow's seeds")
@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("eager_too", [True, False])
def test_tf_random_inside_a_function_gives_fresh_draws(eager_too):
    import tensorflow as tf

    compiled = tf.function(lambda shape: tf.random.normal(shape))
    noise = tf.random.normal if eager_too else compiled
    check_fresh_and_seeded(lambda *_: on_rayleigh_fading(compiled, noise))


@pytest.mark.slow
@pytest.mark.skipif(TORCH, reason="Keras comes with TensorFlow")
@pytest.mark.filterwarnings("error::UserWarning")
def test_keras_random_is_seeded_and_put_back():
    import keras

    keras.random.normal([1])
    state = sys.modules["keras.src.random.seed_generator"].global_seed_generator().state
    before = np.array(state.numpy())
    check_fresh_and_seeded(lambda *_: on_rayleigh_fading(keras.random.normal, keras.random.normal))
    np.testing.assert_array_equal(state.numpy(), before)


def test_decisions_in_bfloat16_are_counted():
    def halved(values):
        values = tensor(np.float32(values))
        if TORCH:
            return values.bfloat16()
        return sys.modules["tensorflow"].cast(values, "bfloat16")

    def link(system, precoder):
        return lambda n, ebno_db: tuple(map(halved, bpsk(system, precoder)(n, ebno_db)))

    found, wanted = (twr.compare(SYSTEM, "zf", ebno_db=0, link=f, draws=50) for f in (link, bpsk))
    assert found["zf"]["bit_errors"] == wanted["zf"]["bit_errors"] > 0
