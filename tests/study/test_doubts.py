"""A doubtful result is pointed out when it arises: once, and at the user's own line."""

import functools
import warnings

import numpy as np
import pytest
from helpers import doubts_of, rayleigh

import twr_blocks as twr

SYSTEM = twr.System()
ROBUST = "mmse:robust=True"


def rates(system=SYSTEM, precoders="mmse", snr_db=(5, 15), **options):
    return twr.compare(system, precoders, snr_db, **{"metric": "rate", "draws": 600} | options)


def loud(system, h, no):
    return 100 * np.eye(system.num_relay_ant)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"vary": {"user_power": [0.1, 1, 10]}}, "as the varied user_power rises, only the relay"),
        ({"vary": {"user_power": [1, [1, 1, 1, 2]]}}, "only the relay gets weaker"),
        ({"precoders": [ROBUST, "min-ber:robust=True"], "draws": 20}, "robust=True has no effect"),
        ({"csi_correlation": 0.5, "vary": {"csi_correlation": [0.9, 1]}}, "both given and varied"),
        ({"num_symbols": 8}, "num_symbols has no effect on rates"),
        ({"precoders": "min-power:targets=50", "draws": 8}, "misses its targets"),
        ({"precoders": "max-sum-rate:eps=0.001", "draws": 8}, "eps has no effect with the method"),
        ({"precoders": loud}, "exceeds a power limit"),
    ],
)
def test_a_sweep_says_it_once(options, message):
    with pytest.warns(UserWarning, match=message) as caught:
        rates(**options)
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    "options",
    [
        {"vary": {"user_power": [1, [0.5, 1.5, 1, 1]], "relay_power": [1, 2]}},
        {"precoders": ROBUST, "vary": {"csi_correlation": [0.9, 1]}},
        {"precoders": ROBUST, "pilot_power": 1.0, "metric": "ber", "draws": 4},
        {"csi_correlation": 0.9, "vary": {"csi_correlation": [0.9, 1]}},
    ],
)
def test_and_is_silent_otherwise(options):
    assert np.isfinite(rates(**options).rows()[0]["sum_rate"])


@pytest.mark.slow
@pytest.mark.integration
def test_a_workers_doubts_reach_the_caller():
    _, (said,) = doubts_of(rates, precoders=lambda system, h, no: 100 * np.eye(4), workers=2)
    assert "exceeds a power limit" in said


def test_a_row_never_names_antennas_that_are_not_used():
    with pytest.raises(ValueError, match="user_ant: expected none beside a varied num_user_ant"):
        rates(twr.System(2, 4, 2), user_ant=2, vary={"num_user_ant": [2, 4]})


def test_a_robust_link_with_perfect_knowledge_says_so_once():
    link = twr.TwoWayRelayLink(SYSTEM, ROBUST)
    link(2, 5.0)  # an import within the first call would reset Python's record of warnings
    with warnings.catch_warnings(record=True, action="default") as said:
        for _ in range(3):
            link(2, 5.0)
    assert ["robust=True has no effect" in str(warning.message) for warning in said] == [True]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pilot_power": 1.0, "estimator": lambda h, no: (h, no)}, "pilot_power: .* your own est"),
        ({"group_size": 2, "optimizer": lambda h, no: None}, "group_size: .* your own opt"),
        ({"precoder": "max-min-sinr:tol=0.1", "tol": 0.2}, "tol: .* after the name"),
    ],
)
def test_an_argument_of_the_link_that_would_be_overruled(options, message):
    with pytest.raises(ValueError, match=message):
        twr.TwoWayRelayLink(SYSTEM, **options)


def test_a_noise_level_that_could_go_with_either_axis():
    h = rayleigh(SYSTEM, 9).reshape(3, 3, *SYSTEM.channel_shape)
    for call in (functools.partial(twr.MMSE(), SYSTEM), twr.ChannelEstimator(SYSTEM)):
        with pytest.raises(ValueError, match=r"no: .* got \[3\], which fit both"):
            call(h, np.array([0.1, 0.2, 0.3]))
        assert doubts_of(call, h, np.array([[0.1], [0.2], [0.3]]))[1] == []
        assert doubts_of(call, h[:2], np.array([0.1, 0.2, 0.3]))[1] == []


def test_a_sampler_without_a_result():
    with pytest.warns(UserWarning) as caught:
        twr.compare(SYSTEM, "mmse", 30, sampling="importance", draws=16)
    assert "no result that can be trusted in 1 of the rows" in str(caught[-1].message)
