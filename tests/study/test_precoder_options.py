"""Varying the options of precoders, also of a user's own."""

from dataclasses import dataclass

import numpy as np
import pytest
from helpers import assert_same_rows, doubts_of
from own_links import no_graphs, short

import twr_blocks as twr

SYSTEM, RATE = twr.System(1, 2), {"metric": "rate", "draws": 10}


def backed_off(system, h, no, alpha):
    return twr.MMSE()(system, h, no).a / alpha


@dataclass
class BackedOff:
    alpha: float = 1.0

    def __call__(self, system, h, no):
        return backed_off(system, h, no, self.alpha)


@pytest.mark.parametrize(
    "own", [backed_off, BackedOff(), f"{__name__}.backed_off", twr.precoder(backed_off, alpha=9)]
)
def test_a_users_option_is_varied_beside_a_precoder_without_it(own):
    results = twr.compare(SYSTEM, {"own": own, "mmse": "mmse"}, 10, vary={"alpha": [1, 2]}, **RATE)
    np.testing.assert_allclose(results["own"]["relay_power"], [1, 0.25])
    np.testing.assert_allclose(results["mmse"]["relay_power"], [1, 1])


@pytest.mark.parametrize(
    "options",
    [
        {"modulation": "8psk"},
        {"link": lambda s, p: short(s, p, modulation="8psk"), "batch_size": 10},
    ],
)
@no_graphs()
def test_a_name_keeps_its_other_options_and_gets_the_links_modulation(options):
    def run(name, **more):
        return twr.compare(SYSTEM, {"ours": name}, 10, draws=10, **options, **more).rows()

    varied = run("min-ber:method=brb", vary={"eps": [0.3, 0.01]})
    assert_same_rows(varied, run("min-ber:method=brb,eps=0.3") + run("min-ber:method=brb"))


def test_a_built_precoder_and_values_that_are_no_text():
    vary = {"targets": [np.array([1, 1]), np.array([1, 4])]}
    built, named = (
        twr.compare(SYSTEM, {"a": p}, 10, vary=vary, **RATE)
        for p in (twr.MaxMinSINR(), "max-min-sinr")
    )
    assert_same_rows(built.rows(), named.rows())
    assert built["a"]["rate_user_1"][1] > built["a"]["rate_user_1"][0]
    found = twr.compare(SYSTEM, "max-utility", 10, vary={"utility": [np.log1p]}, **RATE).rows()[0]
    assert found["objective"] == pytest.approx(found["sum_rate"] * np.log(4))


def test_varied_weights_are_those_of_the_design_and_of_the_sum_rate():
    found = twr.compare(SYSTEM, "max-sum-rate", 10, vary={"weights": [[1, 0], [0, 2]]}, **RATE)[
        "max-sum-rate"
    ]
    np.testing.assert_allclose(found["objective"], found["sum_rate"])
    np.testing.assert_allclose(
        found["sum_rate"], [found["rate_user_0"][0], 2 * found["rate_user_1"][1]]
    )


def test_a_folder_gains_values_and_refuses_to_drop_one(tmp_path):
    twr.compare(SYSTEM, {"a": twr.precoder(backed_off, alpha=2)}, 10, out=tmp_path, **RATE)
    options = {"precoders": {"a": backed_off}, "snr_db": 10, **RATE}
    grown = twr.compare(SYSTEM, **options, vary={"alpha": [3, 2]}, out=tmp_path)
    assert_same_rows(grown.rows(), twr.compare(SYSTEM, **options, vary={"alpha": [3, 2]}).rows())
    with pytest.raises(ValueError, match="alpha = 3 is there, and not here"):
        twr.compare(SYSTEM, **options, vary={"alpha": [2]}, out=tmp_path)


def test_the_command_takes_a_users_options_and_measures(command):
    own, measure = f"{__name__}.backed_off", "--measures e=test_distributions.efficiency"
    assert command(f"rate --snr 10 --draws 9 --precoder {own}:alpha=2 {measure} --out a")[0] == 0
    assert command(f"rate --snr 10 --draws 9 --precoder {own} --vary alpha=1,2 --out b")[0] == 0
    (fixed,), varied = twr.load_results("a").rows(), twr.load_results("b").rows()
    assert fixed["sum_rate"] == varied[1]["sum_rate"] == pytest.approx(1.25 * fixed["e"])


@pytest.mark.parametrize(
    ("precoder", "vary", "message"),
    [
        ("mmse", {"tol": [0.1]}, "vary: expected one of .*robust, got 'tol'"),
        ("max-min-sinr", {"tol": [0.1, -1]}, r"tol: expected .* \(where vary has tol = -1\)"),
        (f"{__name__}.backed_off:alfa=2", None, "did you mean alpha"),
        ("max-min-sinr:tol=0.1", {"tol": [0.01]}, "no tol beside .* 'max-min-sinr:tol"),
        (backed_off, None, "precoder: expected a function of"),
    ],
)
def test_a_bad_option_is_named(precoder, vary, message):
    with pytest.raises(ValueError, match=message):
        twr.compare(SYSTEM, precoder, 10, vary=vary, **RATE)


def test_a_dataclass_keeps_and_varies_the_arguments_of_its_call():
    @dataclass
    class Both:
        alpha: float = 1.0

        def __call__(self, system, h, no, beta=1):
            return backed_off(system, h, no, self.alpha * beta)

    def powers(own, **vary):
        return list(twr.compare(SYSTEM, {"a": own}, 10, vary=vary, **RATE)["a"]["relay_power"])

    assert powers(twr.precoder(Both(), beta=2), alpha=[1, 2]) == pytest.approx([1 / 4, 1 / 16])
    assert powers(Both(2), beta=[1, 2]) == pytest.approx([1 / 4, 1 / 16])


@no_graphs()
def test_a_name_with_another_owner_is_not_passed_over_in_silence():
    def own(system, h, no, threshold_db=0, min_rate=0):
        return twr.MMSE()(system, h, no)

    def link(system, precoder, **options):
        return twr.TwoWayRelayLink(system, precoder)

    vary = {"threshold_db": [0, 9]}
    with pytest.raises(ValueError, match="not to your precoder's argument of that name"):
        twr.compare(SYSTEM, own, 10, vary=vary, **RATE)
    with pytest.raises(ValueError, match="vary: expected the name of an argument that is not also"):
        twr.compare(SYSTEM, own, 10, vary={"min_rate": [1]}, **RATE)
    with pytest.raises(ValueError, match="link: expected one that uses the varied threshold_db"):
        twr.compare(SYSTEM, "mmse", 10, vary=vary, link=link, draws=4)
    options = {"vary": vary, "threshold_db": 0, "link": link, "draws": 32, "batch_size": 32}
    found, said = doubts_of(twr.compare, SYSTEM, "mmse", 10, **options)
    assert not said and found["mmse"]["outage"][0] < found["mmse"]["outage"][1]


def test_an_option_that_is_a_dict_is_stored_whole():
    own = twr.precoder(lambda system, h, no, table: np.eye(2) * table["a"], table={"a": 0.01})
    results = twr.compare(SYSTEM, {"own": own}, 10, **RATE)
    assert results.settings["precoders"][0]["options"] == {"table": {"a": 0.01}}
