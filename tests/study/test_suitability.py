"""A precoder that designs for another link than the one that it serves is pointed out."""

import warnings

import numpy as np
import pytest
from own_links import no_graphs

import twr_blocks as twr

SYSTEM = twr.System()
WEIGHTS = [1, 1, 3, 3]


def sweep(precoder, **options):
    return twr.compare(SYSTEM, precoder, 10, draws=4, **options)


def link(precoder, **options):
    return twr.TwoWayRelayLink(SYSTEM, precoder, **options)


def reciprocal(system, h, no):
    return 0.01 * np.eye(system.num_relay_ant)


def two_hops(system, h, no, h_down):
    return reciprocal(system, h, no)


@pytest.mark.parametrize("use", [sweep, link])
@pytest.mark.parametrize("name", ["min-ber", "min-ser", "antenna-selection:criterion=min-ber"])
def test_a_precoder_that_was_given_another_qam(use, name):
    with pytest.warns(UserWarning, match="designs for QPSK, but the link sends 64-QAM"):
        use(twr.precoder(name, num_bits_per_symbol=2), num_bits_per_symbol=6)


@pytest.mark.parametrize("name", ["min-ber", "min-ser", "antenna-selection"])
def test_a_built_precoder_takes_the_modulation_that_it_left_unset(name):
    precoders = {"built": twr.precoder(name), "told": twr.precoder(name, modulation="64qam")}
    built, told = sweep(precoders, num_bits_per_symbol=6).rows()
    assert built["objective"] == told["objective"] > 0.05
    assert link(precoders["built"], modulation="8psk").optimizer.precoder.modulation.bits == 3


@pytest.mark.parametrize("name", ["max-sum-rate", "antenna-selection"])
def test_a_built_precoder_takes_the_weights_that_it_left_unset(name):
    weights = [4, 1, 1, 1]
    precoders = {"built": twr.precoder(name)}
    precoders |= {str(told): twr.precoder(name, weights=told) for told in (weights, 1)}
    results = twr.compare(
        twr.System(2, 3), precoders, 20, metric="rate", weights=weights, draws=100
    )
    built, told, _ = results.rows()
    assert built["objective"] == pytest.approx(built["sum_rate"])
    assert built["sum_rate"] == told["sum_rate"] and results.difference("built", "1").low > 0


@pytest.mark.parametrize(
    ("metric", "criterion"),
    [("ber", "min-ber"), ("rate", "max-sum-rate"), ("outage", "max-min-sinr")],
)
def test_antenna_selection_follows_the_metric(metric, criterion):
    results = sweep("antenna-selection", metric=metric, threshold_db=0)
    assert results.settings["precoders"][0]["options"]["criterion"] == criterion


@pytest.mark.parametrize("use", [sweep, link])
def test_a_function_that_cannot_see_the_downlink(use):
    with pytest.warns(UserWarning, match="reciprocal has no argument h_down"):
        use(reciprocal, downlink_correlation=0)


def test_an_optimizer_that_cannot_see_the_downlink():
    with pytest.warns(UserWarning, match="the optimizer has no argument h_down"):
        link("mmse", optimizer=lambda h, no: None, downlink_correlation=0)


@pytest.mark.parametrize(
    ("precoder", "options"),
    [
        ("min-ber", {"num_bits_per_symbol": 6}),
        (twr.MinBER(num_bits_per_symbol=6), {"num_bits_per_symbol": 6}),
        (twr.MinBER(num_bits_per_symbol=6), {"metric": "rate"}),
        (twr.MinBER(num_bits_per_symbol=6), {"link": lambda s, p: link(p, num_bits_per_symbol=6)}),
        ("max-sum-rate", {"metric": "rate", "weights": WEIGHTS}),
        (twr.MaxSumRate(weights=[1, 1, 1, 1]), {"metric": "rate", "weights": WEIGHTS}),
        (twr.MaxSumRate(), {"metric": "rate", "weights": 2}),
        (reciprocal, {}),
        (two_hops, {"downlink_correlation": 0}),
    ],
)
@no_graphs()
def test_what_fits_or_is_spelled_out_passes_in_silence(precoder, options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        sweep(precoder, **options)
    assert [str(warning.message) for warning in caught if warning.category is UserWarning] == []
