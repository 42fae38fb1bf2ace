"""Given channels: which of them count as independent, and the further ones that go with them."""

import functools

import numpy as np
import pytest
from framework import array
from helpers import assert_same_rows, doubts_of, gaussian, rayleigh
from own_links import no_graphs, short
from scipy.signal import lfilter
from scipy.special import ndtr
from sionna.phy.utils import complex_normal

import twr_blocks as twr
from twr_blocks.stats.independence import dependence_in

PAIR = twr.System(1, 1)


@pytest.mark.filterwarnings("error::UserWarning")
def test_subcarriers_that_are_alike_make_no_interval_narrower(tmp_path):
    h = rayleigh(PAIR, 20)
    alike = np.repeat(h[:, None], 64, 1)
    results = twr.compare(PAIR, "mmse", 15, channels=alike, num_symbols=4, out=tmp_path)
    (row,), (once,) = results.rows(), twr.compare(PAIR, "mmse", 15, channels=h).rows()
    assert (row["draws"], row["bits"], row["blocks"]) == (20, 20 * 64 * 2 * 8, 20 * 64 * 2)
    for name in ("sum_rate", "ber_computed"):
        for column in (name, f"{name}_low", f"{name}_high"):
            assert row[column] == pytest.approx(once[column])
    assert row["ber_low"] < 0.7 * row["ber"] and row["ber_high"] > 1.5 * row["ber"]
    assert "Each draw holds 64 channels" in str(results)
    assert_same_rows(twr.load_results(tmp_path).rows(), results.rows())


def test_each_channel_of_a_draw_keeps_the_bits_and_noise_that_it_has_in_a_flat_array(tmp_path):
    h = gaussian((90, 2, 7, 1, 2, 1))
    options = {"precoders": "mmse", "snr_db": 10, "pilot_power": 1.0}
    twr.compare(PAIR, channels=h, draws=50, out=tmp_path, **options)
    (row,) = twr.compare(PAIR, channels=h, out=tmp_path, **options).rows()
    (flat,) = twr.compare(PAIR, channels=h.reshape(-1, 1, 2, 1), **options).rows()
    for column in ("bit_errors", "bits", "ser", "bler", "ber_user_1", "sum_rate", "min_sinr_db"):
        assert row[column] == pytest.approx(flat[column]), column


@pytest.mark.slow
@no_graphs()
def test_a_link_gets_the_axes_within_a_draw():
    h = gaussian((40, 3, 1, 2, 1))
    (own,) = twr.compare(PAIR, "mmse", 10, channels=h, link=short).rows()
    (built_in,) = twr.compare(PAIR, "mmse", 10, channels=h, num_symbols=8).rows()
    for column in ("draws", "bits", "sum_rate", "sum_rate_low"):
        assert own[column] == pytest.approx(built_in[column], rel=1e-5)


def dependent_channels():
    h = gaussian((30, 4, 2, 1))
    turned = h[:, None] * np.exp(1j * gaussian((30, 16, 1, 2, 1), 1).real)
    moving = lfilter([1], [1, -0.9], gaussian((500, 4, 2, 1)), axis=0) * np.sqrt(0.19)
    return {
        "repeated": np.repeat(h, 8, 0),
        "tiled": np.tile(h, (8, 1, 1, 1)),
        "shuffled": np.random.default_rng(0).permutation(np.repeat(h, 2, 0)),
        "subcarriers": (turned + 0.1 * gaussian(turned.shape, 2)).reshape(-1, 4, 2, 1),
        "subcarriers first": (turned + 0.1 * gaussian(turned.shape, 2)).swapaxes(0, 1),
        "flat, subcarriers first": (turned + 0.1 * gaussian(turned.shape, 2))
        .swapaxes(0, 1)
        .reshape(-1, 4, 2, 1),
        "moving": moving,
    }


@pytest.mark.parametrize("name", dependent_channels())
def test_draws_that_depend_on_each_other_are_refused(name, tmp_path):
    options = {
        "metric": "rate",
        "channels": dependent_channels()[name],
        "vary": {"relay_power": [1, 2]},
    }
    with pytest.raises(ValueError, match="channels: expected independent draws"):
        twr.compare(twr.System(1, 4), "mmse", [0, 10], out=tmp_path / "run", **options)
    assert not (tmp_path / "run").exists()


def test_independent_draws_are_not():
    for seed in range(300):
        draws, m = (5, 20, 100, 1000)[seed % 4], (1, 2, 8)[seed % 3]
        h, shadow = (
            gaussian((draws, m, 2, 1), seed),
            np.exp(2 * gaussian((draws, 1, 1, 1), seed + 1).real),
        )
        for channels in (
            h,
            h + 2,
            h * shadow,
            h[:, :1] * np.ones((m, 1, 1)),
            0 * h + 1,
            np.round(2 * h),
        ):
            assert dependence_in(channels) is None


def test_two_hops_are_not_taken_for_draws():
    up, down = rayleigh(PAIR, 50), rayleigh(PAIR, 50, 1)
    for both in ((up, down), [up, down]):
        with pytest.raises(ValueError, match=r"channels: expected one array.*downlink_correlation"):
            twr.compare(PAIR, "mmse", 10, channels=both)
    with pytest.raises(ValueError, match="channel: expected one array"):
        twr.TwoWayRelayLink(PAIR, "mmse", channel=lambda _: (up, down))(50, 10.0)
    with pytest.warns(UserWarning, match="if it stacks an uplink and a downlink"):
        twr.compare(PAIR, "mmse", 10, metric="rate", channels=np.stack([up, down]))
    assert twr.compare(PAIR, "mmse", 10, metric="rate", channels=list(up[:2]))["mmse"]["draws"] == 2


@functools.cache
def independent_hops_ber(gains):
    """QPSK at 20 dB through one relay antenna, from the SINR's formula on a million draws."""
    up, down = np.random.default_rng(1).exponential(gains, (2, 10**6, 2)) * 100
    sinr = down * up[:, ::-1] / (down + up.sum(1, keepdims=True) + 1)
    return ndtr(-np.sqrt(sinr)).mean()


@pytest.mark.slow
@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("gains", [(1, 1), (4, 0.25)])
@pytest.mark.parametrize("way", ["sweep", "sweep of a link", "link"])
def test_a_downlink_keeps_the_path_loss_and_not_the_fade(gains, way, seeded):
    amplitudes, draws = np.sqrt(gains)[:, None], 30_000
    options = {"downlink_correlation": 0}
    if way == "link":

        def channel(batch_size):
            return array(complex_normal([batch_size, 1, 2, 1])) * amplitudes

        link = short(PAIR, "scaled-identity", channel=channel, **options)
        found = np.mean(np.not_equal(*map(array, link(draws, 20 - 10 * np.log10(2)))))
    else:
        if "link" in way:
            options = {"link": functools.partial(short, **options), "batch_size": 5000}
        else:
            options["num_symbols"] = 8
        h = rayleigh(PAIR, draws) * amplitudes
        found = twr.compare(PAIR, "scaled-identity", 20, channels=h, **options).rows()[0]["ber"]
    assert found == pytest.approx(independent_hops_ber(gains), rel=0.05)


@pytest.mark.parametrize("distributed", [False, True])
def test_each_antenna_keeps_its_gain_and_an_absent_user_stays_so(distributed):
    seen = []

    def listening(system, h, no, h_down):
        seen.append(h_down)
        return 1e-3 * np.eye(2)

    gains = np.array([[1, 0.01], [0.1, 10]])[..., None]
    h = gaussian((4000, 2, 2, 1)) * np.sqrt(gains)
    absent = np.random.default_rng(0).random(len(h)) < 0.5
    h[absent, :, 1] = 0
    options = {"metric": "rate", "channels": h, "downlink_correlation": 0}
    with pytest.warns(UserWarning, match="have no channel for a user") as caught:
        twr.compare(twr.System(1, 2, distributed=distributed), listening, 10, **options)
    assert len(caught) == 1
    down = np.abs(np.concatenate(seen)) ** 2
    np.testing.assert_allclose(down[~absent].mean(0), gains, rtol=0.1)
    assert not down[absent, :, 1].any()
    assert abs(np.corrcoef(down[:, 0, 0, 0], np.abs(h[:, 0, 0, 0]) ** 2)[0, 1]) < 0.06


@pytest.mark.parametrize(
    ("h", "message"),
    [
        (
            gaussian((500, 1, 2, 1)) * np.exp(2 * gaussian((500, 1, 2, 1), 1).real),
            "vary more than Rayleigh",
        ),
        (gaussian((7, 1, 2, 1)), "7 draws|8 different draws"),
        (np.ones((40, 1, 2, 1)), "one channel in every draw|8 different draws"),
    ],
)
def test_channels_that_do_not_tell_their_law_get_no_further_ones(h, message):
    options = {"metric": "rate", "channels": h}
    assert doubts_of(twr.compare, PAIR, "mmse", [0, 9], **options)[1] == []
    with pytest.raises(ValueError, match=f"csi_correlation: .*({message})"):
        twr.compare(PAIR, "mmse", [0, 9], csi_correlation=0.5, **options)
    link = short(PAIR, "mmse", channel=lambda _: h, downlink_correlation=0.5)
    with pytest.raises(ValueError, match=f"downlink_correlation: .*({message})"):
        link(len(h), 5.0)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("way", ["given", "given to a link", "a link's own"])
@pytest.mark.parametrize(("name", "rho"), [("downlink_correlation", 0), ("csi_correlation", -0.4)])
@no_graphs()
def test_further_channels_have_the_mean_and_the_covariance_of_the_given_ones(name, rho, way):
    seen = []

    def listening(system, h, no, h_down):
        seen.append(h_down)
        return 1e-3 * np.eye(2)

    mean, root = np.array([1, 2j, -1, 0.5]), gaussian((4, 4), 1)
    h = mean + gaussian((4096, 4)) @ root.T
    system, channels, options = twr.System(1, 2), h.reshape(-1, 2, 2, 1), {name: rho}
    if way == "a link's own":
        short(system, listening, channel=lambda _: channels, **options)(len(h), 5.0)
    else:
        with_link = {"link": functools.partial(short, **options), "batch_size": 2048}
        options = with_link if "link" in way else options | {"metric": "rate"}
        twr.compare(system, listening, 10, channels=channels, **options)
    further = np.concatenate(seen)[-len(h) :].reshape(-1, 4) - mean
    covariance = root @ root.conj().T
    assert np.abs(further.mean(0)).max() < 0.15
    for other, wanted in ((further, covariance), (h - mean, rho * covariance)):
        found = further.T @ other.conj() / len(h)
        assert np.linalg.norm(found - wanted) < 0.07 * np.linalg.norm(covariance)
