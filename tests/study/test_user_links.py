"""Sweeps of a user's own model, against closed forms and Sionna's ``sim_ber``."""

import functools
import random

import numpy as np
import pytest
from framework import array, framework_seed, tensor
from helpers import assert_same_rows, counts, rayleigh
from own_links import GENERATORS, TWICE, bpsk, coded, no_graphs, short
from scipy.special import ndtr
from sionna.phy.utils import complex_normal, sim_ber

import twr_blocks as twr
from twr_blocks.blocks import ops
from twr_blocks.study.workers import pool_of

pytestmark = pytest.mark.filterwarnings("error:the model of")
SYSTEM = twr.System()


@pytest.mark.parametrize("name", GENERATORS)
def test_any_generator_is_paired_seeded_and_put_back(name, seeded):
    def start():
        seeded.seed = 1
        random.seed(1), np.random.seed(1), framework_seed(1)  # noqa: NPY002
        return [normal([2]) for normal in GENERATORS.values()]

    def run(seed, precoders=TWICE):
        link = functools.partial(bpsk, normal=GENERATORS[name])
        return twr.compare(SYSTEM, precoders, ebno_db=2, link=link, draws=1500, seed=seed)

    start()
    wanted = [normal([2]) for normal in GENERATORS.values()]
    start()
    results = run(0)
    np.testing.assert_array_equal([normal([2]) for normal in GENERATORS.values()], wanted)
    assert seeded.seed == 1

    zf, again = results.rows()
    assert zf["bit_errors"] == again["bit_errors"] != run(1, "zf")["zf"]["bit_errors"]
    assert run(0, "zf")["zf"]["bit_errors"] == zf["bit_errors"]
    ber = ndtr(-np.sqrt(2 * 10**0.2))
    assert (zf["bits"], zf["blocks"]) == (45_000, 4500)
    assert zf["ber"] == pytest.approx(ber, rel=0.1)
    assert zf["bler"] == pytest.approx(1 - (1 - ber) ** 10, rel=0.1)
    assert np.isnan([zf[column] for column in ("snr_db", "sum_rate", "ser", "ber_user_0")]).all()
    assert "BLER" in str(results) and "nan" not in str(results)


@pytest.mark.slow
def test_a_coded_link_agrees_with_sim_ber(seeded):
    results = twr.compare(SYSTEM, "mmse", ebno_db=[4, 10], link=coded, draws=4000)["mmse"]
    ber, bler = sim_ber(coded(SYSTEM, "mmse"), np.array([4.0, 10.0]), 4000, 2, verbose=False)
    for name, wanted in (("ber", array(ber)), ("bler", array(bler))):
        assert np.all(
            abs(results[name] - wanted) < results[f"{name}_high"] - results[f"{name}_low"]
        )
    np.testing.assert_allclose(results["snr_db"], [4, 10])  # rate 1/2, and QPSK
    np.testing.assert_allclose(sum(results[f"ber_user_{i}"] for i in range(4)) / 4, results["ber"])


def test_counts_are_those_of_sim_ber_on_the_same_bits():
    returned = []

    def model(batch_size, ebno_db):
        returned[:] = GENERATORS["numpy"]([2, int(batch_size), 2, 3, 4]) > 1
        return [tensor(np.float32(bits)) for bits in returned]

    options = {"link": lambda *_: model, "draws": 6, "batch_size": 6}
    (row,) = twr.compare(SYSTEM, "zf", ebno_db=0, **options).rows()
    counted = [tensor(np.float32(bits)) for bits in returned]
    ber, bler = sim_ber(lambda batch_size, ebno_db: counted, np.zeros(1), 6, 1, verbose=False)
    assert (row["ber"], row["bler"]) == pytest.approx((float(ber[0]), float(bler[0])))


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"pilot_power": 0.1}, {"num_bits_per_symbol": 4}])
def test_the_link_as_a_users_own_gives_the_built_in_columns(options):
    system = twr.System(1, 2, 2)
    both = {"precoders": "mmse", "snr_db": 8, "channels": rayleigh(system, 1000), "weights": [1, 2]}
    (own,) = twr.compare(system, link=functools.partial(short, **options), **both).rows()
    (built_in,) = twr.compare(system, num_symbols=8, **options, **both).rows()
    if "pilot_power" in options:  # their pilots meet other noise; rates on the estimate are higher
        assert (
            abs(own["sum_rate"] - built_in["sum_rate"]) < own["sum_rate_high"] - own["sum_rate_low"]
        )
        assert 10 ** (own["min_sinr_db"] / 10) < 0.7 * own["objective"]
    else:
        for name in ("sum_rate", "min_sinr_db", "relay_power", "objective", "ebno_db", "bits"):
            assert own[name] == pytest.approx(built_in[name], rel=1e-5)
    for name in ("ber", "ser", "bler"):
        assert (
            own[f"{name}_low"] < built_in[f"{name}_high"]
            and built_in[f"{name}_low"] < own[f"{name}_high"]
        )
    assert own["design_seconds"] > 0


@pytest.mark.slow
@no_graphs()
def test_design_columns_are_means_over_all_subcarriers_of_a_hidden_optimizer():
    h = rayleigh(SYSTEM, 3)

    def link(system, precoder):
        def channel(batch_size):
            return ops.convert(inner, h, complex_valued=True) + 0 * complex_normal(
                [batch_size, 1, 1, 1, 1]
            )

        inner = short(system, precoder, channel=channel, group_size=3)
        return lambda batch_size, ebno_db: inner(batch_size, ebno_db)

    (row,) = twr.compare(SYSTEM, "max-min-sinr", ebno_db=7, link=link, draws=5, batch_size=8).rows()
    no = 10**-0.7 / 2
    a, u = twr.PrecoderOptimizer(SYSTEM, group_size=3)(h, no)
    sinr = array(twr.UserSINR(SYSTEM)(h, a, u, no))
    assert row["sum_rate"] == pytest.approx(np.log2(1 + sinr).sum(-1).mean() / 2, rel=1e-3)
    assert row["objective"] == pytest.approx(sinr[1].min(), rel=1e-3)
    assert row["blocks"] == 5 * 3 * 4
    assert np.isnan([row["share_optimal"], row["bound"]]).all()  # proven only for the middle one


@pytest.mark.slow
def test_a_precoder_that_draws_random_numbers_shifts_no_noise():
    def plain(system, h, no):
        return twr.precoder("mmse")(system, h, no).a

    def drawing(system, h, no):
        complex_normal([100])
        return plain(system, h, no)

    results = twr.compare(SYSTEM, [plain, drawing], 5, link=short, draws=600)
    assert results["plain"]["bit_errors"] == results["drawing"]["bit_errors"]


@pytest.mark.slow
@no_graphs()
def test_names_get_the_links_qam_and_the_sweeps_weights():
    built = []

    def link(system, precoder):
        built.append((model := short(system, precoder, num_bits_per_symbol=4)).optimizer.precoder)
        return model

    twr.compare(
        SYSTEM,
        ["min-ber", "max-sum-rate"],
        5,
        link=link,
        draws=2,
        batch_size=8,
        weights=[1, 2, 3, 4],
    )
    assert built[0].num_bits_per_symbol == 4 and list(built[-1].weights) == [1, 2, 3, 4]


@pytest.mark.slow
@pytest.mark.integration
def test_workers_get_the_callers_precision_and_give_the_same_counts(seeded):
    def link(system, precoder):
        fading = complex_normal([1])  # drawn once, as a network's weights are
        return twr.TwoWayRelayLink(
            system, precoder, relay=lambda y_r, a: (a @ y_r) * (1 + fading / 9)
        )

    sweep = functools.partial(twr.compare, SYSTEM, ["mmse", "zf"], [0, 20, 40], rel_width=0.25)
    with pool_of(2, None) as pool:  # one cluster, since each worker takes seconds to load Sionna
        assert counts(sweep(max_draws=2000, client=pool.client)) == counts(sweep(max_draws=2000))
        seeded.precision = "double"
        options = {"link": link, "batch_size": 128, "max_draws": 512, "stop_ber": 0.05}
        here = sweep(**options)
        assert "skipped" in here["zf"]["status"]
        assert counts(sweep(client=pool.client, **options)) == counts(here)


def test_a_folder_grows_and_refuses_a_changed_model(tmp_path):
    def run(out=tmp_path, gain=1.0, **changes):
        options = {"precoders": ["zf"], "ebno_db": [12], "draws": 700} | changes
        return twr.compare(SYSTEM, link=functools.partial(bpsk, gain=gain), out=out, **options)

    assert run()["zf"]["bit_errors"] == 0
    with pytest.raises(ValueError, match="link: the model gives other results now"):
        run(gain=0.7)
    with pytest.raises(ValueError, match="batch_size: 512 there, 100 here"):
        run(batch_size=100)
    with pytest.raises(ValueError, match=r"other settings \(.*link"):
        twr.compare(SYSTEM, "zf", ebno_db=12, draws=700, out=tmp_path)
    more = {"precoders": {"again": "zf", "zf": "zf"}, "ebno_db": [3, 12], "draws": 800}
    run(**more)
    assert_same_rows(
        run(**more | {"draws": 1100}).rows(), run(None, **more | {"draws": 1100}).rows()
    )


def test_a_link_is_refused_if_a_file_that_it_reads_changes_only_rare_errors(tmp_path):
    def link(system, precoder):
        return bpsk(system, precoder, gain=float((tmp_path / "gain").read_text()))

    options = {"precoders": "zf", "ebno_db": 12, "link": link, "out": tmp_path / "run"}
    (tmp_path / "gain").write_text("1")
    twr.compare(SYSTEM, draws=2000, **options)
    (tmp_path / "gain").write_text("0.7")
    assert twr.compare(SYSTEM, draws=64, **options | {"out": None})["zf"]["bit_errors"] == 0
    with pytest.raises(ValueError, match="link: the model gives other results now"):
        twr.compare(SYSTEM, draws=3000, **options)


def test_the_links_arguments_can_be_varied(tmp_path):
    options = {"precoders": "zf", "ebno_db": [0, 3], "draws": 50}
    twr.compare(SYSTEM, link=bpsk, out=tmp_path, **options)  # its gain of 1 is the default
    results = twr.compare(
        SYSTEM, link=bpsk, vary={"gain": [1, 0.5, np.inf]}, out=tmp_path, **options
    )
    own = twr.compare(SYSTEM, link=functools.partial(bpsk, gain=0.5), **options)
    assert_same_rows(results.rows()[2:4], own.rows())
    assert counts(stored := twr.load_results(tmp_path)) == counts(results)
    assert list(stored["zf"]["gain"][::2]) == [1, 0.5, np.inf]
    assert stored.plot(x="gain").axes[0].get_xticklabels()[-1].get_text() == "inf"


def test_the_gain_at_a_block_error_rate():
    def link(system, precoder):
        return bpsk(system, precoder, gain=1.0 if precoder == "mmse" else 10 ** (-2.25 / 20))

    results = twr.compare(
        SYSTEM, ["mmse", "zf"], ebno_db=np.arange(3, 8, 0.5), link=link, draws=3000
    )
    gain = results.gain("mmse", "zf", bler=0.1)
    assert gain.low < 2.25 < gain.high < gain.low + 0.3
