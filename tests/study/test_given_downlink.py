"""A given downlink beside a given uplink."""

import numpy as np
import pytest
from helpers import rayleigh
from own_links import no_graphs

import twr_blocks as twr

SYSTEM = twr.System(1, 2)
UP, DOWN = rayleigh(SYSTEM, 64), 3 * rayleigh(SYSTEM, 64, 1)
BOTH = {"channels": UP, "channels_down": DOWN}


def link(system, precoder, **options):
    return twr.TwoWayRelayLink(system, precoder, precision="double", **options)


def sum_rate(h, h_down):
    return np.log2(1 + twr.MMSE()(SYSTEM, h, 0.1, h_down=h_down).sinr).sum(-1).mean() / 2


@pytest.mark.parametrize("options", [{"metric": "rate"}, {}, {"link": link}])
def test_the_designs_and_the_bits_meet_both_hops(options):
    (row,) = twr.compare(SYSTEM, "mmse", 10, **BOTH, **options).rows()
    assert row["sum_rate"] == pytest.approx(sum_rate(UP, DOWN))
    if not options:
        assert row["ber"] == pytest.approx(row["ber_computed"], rel=0.15)
    elif "link" in options:
        assert row["ber"] == pytest.approx(
            twr.compare(SYSTEM, "mmse", 10, **BOTH).rows()[0]["ber_computed"], rel=0.15
        )


def test_the_same_hop_twice_is_a_reciprocal_link():
    twice, once = (
        twr.compare(SYSTEM, "mmse", 10, channels=UP, channels_down=h) for h in (UP, None)
    )
    assert twice["mmse"]["bit_errors"] == once["mmse"]["bit_errors"]


@pytest.mark.parametrize("has_own_link", [False, True])
@no_graphs()
def test_each_hop_ages_with_its_own_path_loss(has_own_link):
    told = []

    def precoder(system, h, no, h_down):
        told[:] = h, h_down
        return twr.MMSE()(system, h, no, h_down=h_down)

    options = {
        "vary": {"csi_correlation": [0.8], "pilot_power": [1e4]},
        "link": link if has_own_link else None,
    }
    twr.compare(
        SYSTEM, precoder, 10, **BOTH, **options, **({"batch_size": 64} if has_own_link else {})
    )
    for known, true in zip(told, (UP, DOWN), strict=True):
        gain = np.mean(abs(true) ** 2)
        assert np.mean(abs(known - 0.8 * true) ** 2) == pytest.approx(0.36 * gain, rel=0.25)


def test_subcarriers_and_a_folder_keep_their_downlink(tmp_path):
    up, down = (h.reshape(16, 4, *SYSTEM.channel_shape) for h in (UP, DOWN))
    options = {"channels": up, "metric": "rate", "out": tmp_path}
    (row,) = twr.compare(SYSTEM, "mmse", 10, channels_down=down, **options).rows()
    assert (row["draws"], row["sum_rate"]) == (16, pytest.approx(sum_rate(UP, DOWN)))
    for other in (None, 2 * down):
        with pytest.raises(ValueError, match=r"other settings \(channels_down"):
            twr.compare(SYSTEM, "mmse", 10, channels_down=other, **options)


def only_uplink(system, precoder, channel):
    return twr.TwoWayRelayLink(system, precoder, channel=lambda size: channel(size))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"channels": twr.Rician(1)}, "channels_down: expected none unless channels is an array"),
        ({"channels_down": DOWN[:5]}, "channels_down: expected the shape of the uplink"),
        ({"channels_down": np.nan * DOWN}, "channels_down: expected finite"),
        ({"downlink_correlation": 0.5}, "downlink_correlation: expected none beside channels_down"),
        ({"link": link, "vary": {"downlink_correlation": [0]}}, "expected 1 beside channels_down"),
        ({"link": only_uplink}, "channels_down: expected a link that gives its channel to"),
    ],
)
def test_what_does_not_combine_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        twr.compare(SYSTEM, "mmse", 10, **BOTH | options)


def test_a_baseline_that_needs_reciprocity_is_refused():
    h = rayleigh(twr.System(2, 4, 3), 2)
    with pytest.raises(ValueError, match=r"channels_down: .* needs reciprocity"):
        twr.compare(
            twr.System(2, 4, 3), "interference-alignment", 10, channels=h, channels_down=2 * h
        )
