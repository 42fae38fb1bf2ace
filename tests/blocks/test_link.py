import inspect

import numpy as np
import pytest
from framework import TORCH, array, compiled, graph, tensor
from scipy.special import ndtr
from sionna.phy.utils import PlotBER, sim_ber

import twr_blocks as twr
from twr_blocks.blocks import ops

pytestmark = pytest.mark.usefixtures("seeded")
SYSTEM = twr.System()


@pytest.mark.parametrize("mode", [None, "compiled"])
def test_sim_ber_measures_the_closed_form_for_the_stated_ebno(mode, fresh_compiler):
    system = twr.System(1, 1, user_power=2.0, relay_power=3.0)
    channel = tensor(np.ones((100, 1, 2, 1), np.complex64))
    link = twr.TwoWayRelayLink(system, num_symbols=500, channel=lambda batch_size: channel)
    options = {"compile_mode": mode and "default"} if TORCH else {"graph_mode": mode and "graph"}
    ebno_db = np.array([0.0, 6.0])
    ber, _ = sim_ber(link, tensor(ebno_db), 100, max_mc_iter=2, verbose=False, **options)
    no = 2.0 / (2 * 10 ** (ebno_db / 10))
    gain = 3.0 / (4.0 + no)
    np.testing.assert_allclose(array(ber), ndtr(-np.sqrt(2 * gain / (gain * no + no))), rtol=0.04)


def test_plot_ber_drives_the_link():
    plot = PlotBER()
    link = twr.TwoWayRelayLink(SYSTEM, "mmse", num_bits_per_symbol=4)
    ber, _ = plot.simulate(link, np.array([0.0, 15.0]), 50, max_mc_iter=1, verbose=False)
    assert 0.5 > ber[0] > ber[1] > 0


def test_one_seed_repeats_a_run(seeded):
    link, runs = twr.TwoWayRelayLink(SYSTEM, pilot_power=1.0, hard_out=False), []
    for seed in (3, 3, 4):
        seeded.seed = seed
        runs.append(np.stack([array(output) for output in link(4, 5.0)]))
    np.testing.assert_array_equal(runs[0], runs[1])
    assert (runs[0] != runs[2]).any((1, 2, 3)).all()


@pytest.mark.slow
@pytest.mark.integration
def test_the_link_compiles_whole_once_the_optimizer_is_replaced():
    system = twr.System(1, 2)
    scaler, a, u = (
        twr.RelayPowerScaler(system),
        tensor(np.eye(2, dtype="f")),
        tensor(np.ones((2, 1), "f")),
    )
    link, meter = (
        twr.TwoWayRelayLink(system, optimizer=lambda h, no: (scaler(h, a, u, no), u)),
        twr.BERMeter(),
    )
    run = compiled(lambda ebno_db: meter(*link(500, ebno_db)))
    first, second = (float(run(tensor(np.float32(7)))) for _ in range(2))
    wanted = twr.compare(system, "scaled-identity", 10, draws=2000)["scaled-identity"]["ber"][0]
    assert first != second
    assert meter.ber == pytest.approx(wanted, rel=0.15)


def test_an_assigned_part_acts_as_one_that_was_given(seeded):
    options = {"pilot_power": 0.1, "csi_correlation": 0.9, "hard_out": False}
    parts = {"channel": twr.Rician(3, path_gain=2), "relay": lambda y_r, a: 0.5 * a @ y_r}
    given, assigned = (twr.TwoWayRelayLink(SYSTEM, "mmse", **options, **p) for p in (parts, {}))
    for name, part in parts.items():
        setattr(assigned, name, part)
    llrs = []
    for link in (given, assigned):
        seeded.seed = 1
        llrs.append(array(link(4, 5.0)[1]))
    np.testing.assert_array_equal(*llrs)
    with pytest.raises(ValueError, match="relay: expected none beside df"):
        twr.TwoWayRelayLink(SYSTEM, "df").relay = parts["relay"]


def test_a_traced_link_prints_nothing_and_a_part_may_branch_on_a_tensor(capfd, caplog):
    def relay(y_r, a):
        if ops.total(abs(a)) > 0:
            return a @ y_r
        return y_r

    options = {"pilot_power": 1e9, "downlink_correlation": 0.9, "relay": relay}
    b, b_hat = map(array, graph(twr.TwoWayRelayLink(SYSTEM, "mmse", **options))(4, 80.0))
    np.testing.assert_array_equal(b, b_hat)
    assert capfd.readouterr() == ("", "") and (TORCH or not caplog.text)


def test_weak_pilots_cost_errors():
    def ber(pilot_power):
        b, b_hat = twr.TwoWayRelayLink(SYSTEM, "mmse", pilot_power=pilot_power)(1000, 10.0)
        return (array(b) != array(b_hat)).mean()

    perfect = ber(None)
    assert ber(1e4) == pytest.approx(perfect, rel=0.3)
    assert ber(0.1) > 3 * perfect


def test_error_rate_criteria_get_the_links_modulation():
    link = twr.TwoWayRelayLink(SYSTEM, "min-ser:method=brb", num_bits_per_symbol=4)
    assert (link.optimizer.precoder.num_bits_per_symbol, link.optimizer.precoder.method) == (
        4,
        "brb",
    )


@pytest.mark.skipif(TORCH, reason="XLA belongs to TensorFlow")
def test_xla_says_what_to_do_instead():
    link = twr.TwoWayRelayLink(SYSTEM, "mmse")
    with pytest.raises(ValueError, match="without jit_compile"):
        compiled(lambda: link(2, 5.0))()


@pytest.mark.skipif(TORCH, reason="only TensorFlow traces unknown sizes")
@pytest.mark.slow
def test_a_graph_with_unknown_batch_size():
    import tensorflow as tf

    link, meter = twr.TwoWayRelayLink(SYSTEM, "mmse", pilot_power=1.0), twr.BERMeter()
    run = tf.function(lambda size: meter(*link(size, 5.0)), [tf.TensorSpec([], tf.int32)])
    run(3), run(5)
    assert list(meter.counts["blocks"]) == [8] * 4


@pytest.mark.skipif(TORCH, reason="AutoGraph belongs to TensorFlow")
@pytest.mark.parametrize("branches", [False, True])
def test_a_sweeps_graph_is_rewritten_only_if_it_branches_on_a_tensor(branches):
    callers = []

    def relay(y_r, a):
        callers.append(inspect.currentframe().f_code.co_filename)
        if branches and ops.total(abs(a)) < 0:
            return y_r
        return a @ y_r

    run = ops.graph_runner(twr.TwoWayRelayLink(twr.System(1, 2), "mmse", relay=relay))
    for size in (2, 3):
        np.testing.assert_array_equal(*map(array, run(size, 80.0)))
    assert [name == __file__ for name in callers] == [True] + [False] * branches
