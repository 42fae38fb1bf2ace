"""LMMSE estimates and their errors, against the orthogonality principle and plain simulations."""

import functools
import warnings

import numpy as np
import pytest
from framework import array, graph
from helpers import covariance, gaussian, rayleigh
from known_laws import OwnRician
from sionna.phy.channel import KroneckerModel

import twr_blocks as twr
from twr_blocks.model import ChannelState
from twr_blocks.model.estimation import Posterior
from twr_blocks.model.signal_model import model_of
from twr_blocks.model.soft_decisions import power_of_errors

PAIR = twr.System(1, 3, 2)
RELAYS = twr.System(1, 3, 2, distributed=True)
CORRELATED = {"relay_correlation": 0.8j, "user_correlation": 0.6}
PRIORS = {
    "white": (PAIR, twr.Rayleigh()),
    "path gains": (PAIR, twr.Rayleigh(path_gain=[[1, 0.1], [2, 0.3], [0.5, 0.2]])),
    "correlated": (PAIR, twr.Rayleigh(path_gain=[2, 0.3], **CORRELATED)),
    "line of sight": (PAIR, twr.Rician(3, angles=[0.2, -0.9], path_gain=[2, 0.3], **CORRELATED)),
    "from any direction": (PAIR, twr.Rician(5)),
    "not Gaussian": (PAIR, twr.Nakagami(3)),
    "a law of one's own": (PAIR, OwnRician(2.0)),
    "coloured noise": (twr.System(1, 3, 2, relay_noise_cov=covariance((3, 3))), twr.Rayleigh()),
    "positions": (PAIR, twr.Geometry([[1, 0], [0, 1.5]], fading=twr.Rayleigh(**CORRELATED))),
    "distributed": (RELAYS, twr.Rician(2, path_gain=[[1, 0.1], [2, 0.3], [0.5, 0.2]])),
}


def estimate(system, h, **options):
    noise = gaussian((len(h), 3, 4), 5)
    path_gain = options.pop("path_gain", None)
    block = twr.ChannelEstimator(system, 0.25, precision="double", **options)
    return map(array, block(h, 1.0, noise, path_gain=path_gain))


@pytest.mark.parametrize("name", PRIORS)
def test_no_affine_function_of_a_users_pilots_has_less_error(name, seeded):
    system, model = PRIORS[name]
    h = array(twr.FadingChannel(system, model, precision="double")(30_000))
    (observed, _), (h_hat, err_var) = estimate(system, h), estimate(system, h, prior=model)
    noise_powers = 1 if system.relay_noise_cov is None else system.relay_noise_cov.diagonal().real
    for user in range(2):
        true, found = (values[:, :, user].reshape(len(h), -1) for values in (h, h_hat))
        pilots = np.c_[observed[:, :, user].reshape(len(h), -1), np.ones(len(h))]
        best = pilots @ np.linalg.lstsq(pilots, true)[0]
        errors, least = (np.mean(abs(true - values) ** 2, 0) for values in (found, best))
        np.testing.assert_allclose(errors, least, rtol=0.003)
        stated = err_var[0, :, user] * np.reshape(noise_powers, (-1, 1))
        np.testing.assert_allclose(stated.ravel(), errors, rtol=0.03)


@pytest.mark.parametrize("system", [PAIR, RELAYS])
def test_the_prior_has_each_draws_path_loss_and_shadowing(system, seeded):
    cell = twr.Geometry(radius=2, shadowing_db=8)
    h, gains = map(array, twr.FadingChannel(system, cell, precision="double").with_path_gain(4000))
    assert np.mean(abs(h) ** 2 / gains[..., None]) == pytest.approx(1, rel=0.03)
    (observed, _), (h_hat, err_var) = (
        estimate(system, h),
        estimate(system, h, prior=cell, path_gain=gains),
    )
    trust = (gains / (gains + 1))[..., None]
    np.testing.assert_allclose(h_hat, trust * observed)
    np.testing.assert_allclose(err_var, trust * np.ones(h.shape))
    with pytest.raises(ValueError, match="path_gain: expected each draw's own"):
        estimate(system, h, prior=cell)


@pytest.mark.parametrize("blocks", [1, 3])
@pytest.mark.parametrize("is_reciprocal", [True, False])
@pytest.mark.parametrize("options", [{}, {"num_streams": 2}, {"routing": "one-way"}])
def test_the_power_of_the_errors_is_that_of_a_simulation(options, is_reciprocal, blocks):
    model, draws = model_of(twr.System(1, 3, 2, **options)), 60_000
    a, (u, taps) = gaussian((3, 3), 1), gaussian((2, model.streams, 2), 2)
    a, size = a + a.T, 3 // blocks  # a symmetric matrix has the strongest echo
    means, true, posteriors = [], [], []
    for seed in (10, 20)[: 2 - is_reciprocal]:
        directions = gaussian((2, blocks, size, 2, 2 * size), seed)
        variances = abs(gaussian((2, blocks, 2 * size), seed + 1)) / size / 3
        parts = gaussian((draws, *variances.shape), seed + 2) * np.sqrt(variances)
        means.append(gaussian((3, 2, 2), seed + 3))
        true.append(
            means[-1] + np.einsum("urank,burk->braun", directions, parts).reshape(-1, 3, 2, 2)
        )
        posteriors.append(Posterior(means[-1], directions, variances))

    def behind_taps(hops):
        heard = np.einsum("...msn,sn->...sm", hops[-1][..., model.receivers, :], taps) @ a
        arriving = np.einsum("...msn,sn->...ms", hops[0][..., model.senders, :], u)
        return np.concatenate([heard @ arriving, heard], -1)

    simulated = np.mean(np.sum(abs(behind_taps(true) - behind_taps(means)) ** 2, -1), 0)
    found, _ = power_of_errors(
        model.signals(ChannelState(means[0], means[-1]), a, u), taps, posteriors
    )
    np.testing.assert_allclose(found, simulated, rtol=0.025)


def counted_and_predicted(bits, llr):
    bits, llr = array(bits), array(llr).astype(float)
    return np.mean((llr > 0) != bits), np.mean(1 / (1 + np.exp(np.minimum(abs(llr), 100))))


@pytest.mark.parametrize(
    "options",
    [
        {"pilot_power": 0.01},
        {"pilot_power": 0.3},
        {"pilot_power": 0.01, "estimate": "ls"},
        {"pilot_power": 0.03, "modulation": "16qam", "downlink_correlation": 0},
        {"pilot_power": 0.03, "channel": twr.Rayleigh(relay_correlation=0.7, path_gain=[2, 1] * 2)},
        {"pilot_power": 0.03, "channel": twr.Geometry(radius=1.5, shadowing_db=4)},
        {"pilot_power": 0.01, "channel": lambda draws: 3 * rayleigh(twr.System(), draws)},
    ],
)
def test_llrs_predict_their_own_errors(options, seeded):
    link = twr.TwoWayRelayLink(twr.System(), "mmse", num_symbols=8, hard_out=False, **options)
    counted, predicted = counted_and_predicted(*link(2000, 10.0))
    assert counted > 0.03 and predicted == pytest.approx(counted, rel=0.08)


@functools.cache
def traced_receiver():
    return graph(twr.UserReceiver(twr.System()))


@pytest.mark.parametrize("prior", [twr.Rayleigh(), None])
@pytest.mark.parametrize("pilot_power", [0.005, 0.03])
def test_so_do_those_of_blocks_wired_by_hand(pilot_power, prior, seeded):
    system, no = twr.System(), 0.05
    estimator = twr.ChannelEstimator(system, pilot_power, prior=prior)
    h, bits = twr.RayleighChannel(system)(2000), (gaussian((2000, 4, 16)).real > 0) * np.float32(1)
    h_hat, err_var = estimator(h, no)
    a, u = twr.PrecoderOptimizer(system, "mmse", robust=True)(h_hat, no, err_var=err_var)
    a = twr.RelayPowerScaler(system)(h, a, u, no)
    x, s = twr.UserTransmitter(system)(bits, u)
    y = twr.Downlink(system)(twr.AFRelay()(twr.Uplink(system)(x, h, no), a), h, no)
    llr = traced_receiver()(y, s, h_hat, a, u, no, err_var)
    counted, predicted = counted_and_predicted(twr.from_partner(0 * llr + bits), llr)
    assert predicted == pytest.approx(counted, rel=0.08)


@pytest.mark.parametrize("source", ["model", "Sionna's correlation"])
def test_the_link_estimates_with_the_covariance_of_its_channel(source, seeded):
    """The estimate's power is the channel's, less the error of each eigenvector's own estimate."""
    matrix, system, seen = 0.9 ** abs(np.arange(4)[:, None] - np.arange(4)), twr.System(1, 4), []
    channel = twr.Rayleigh(relay_correlation=matrix)
    if source != "model":
        sionnas = KroneckerModel(None, twr.AFRelay()._complex(matrix))  # noqa: SLF001
        channel = twr.RayleighChannel(system, sionnas)

    def listening(system, h, no, err_var):
        seen.extend([np.mean(abs(h) ** 2), err_var])
        return np.zeros((4, 4))

    twr.TwoWayRelayLink(system, listening, channel=channel, pilot_power=0.25)(8000, 0.0)
    error = np.mean(1 - 1 / (1 + np.linalg.eigvalsh(matrix)))
    assert seen[0] == pytest.approx(1 - error, rel=0.04)
    np.testing.assert_allclose(seen[1], np.full(8000, error), rtol=1e-5)


@pytest.mark.parametrize("estimate", ["lmmse", "ls"])
@pytest.mark.parametrize(
    ("gains", "ebno_db"),
    [([1, 0, 1, 1], [10]), (1e-13, [140, 0]), (1, [400, -100]), ([1, 1e-12] * 2, [120])],
)
def test_llrs_stay_finite_at_the_extremes(gains, ebno_db, estimate, precision):
    system = twr.System(2, 4, 2)
    channel = twr.RayleighChannel(system, path_gain=gains, user_ant=[1, 2, 2, 1])
    options = {"pilot_power": 0.1, "estimate": estimate, "hard_out": False, "num_symbols": 2}
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # of the absurd SNRs
        link = twr.TwoWayRelayLink(system, "mmse", channel=channel, **options)
        _, llr = link(20 * len(ebno_db), np.repeat(np.float32(ebno_db), 20))
    assert np.isfinite(array(llr)).all()
