"""Labels, varied names and values stay the text that they are, and mistakes are named."""

import csv

import numpy as np
import pytest
from helpers import doubts_of
from own_links import bpsk

import twr_blocks as twr
from twr_blocks.results.labels import texts_of

SYSTEM = twr.System()


def rates(precoders="mmse", snr_db=10, **options):
    return twr.compare(SYSTEM, precoders, snr_db, **{"metric": "rate", "draws": 4} | options)


def texts_in(figure):
    figure.canvas.draw()
    return [text.get_text() for text in figure.findobj(lambda artist: hasattr(artist, "get_text"))]


@pytest.mark.parametrize(
    ("values", "texts"),
    [
        ([0.9999999, 1.0], ["0.9999999", "1"]),
        ([0.9999999], ["0.9999999"]),
        ([0.1234561, 0.1234562], ["0.1234561", "0.1234562"]),
        ([0.1 + 0.2, 10**-1.5, 1e-9, np.inf], ["0.3", "0.0316228", "1e-09", "inf"]),
        ([0.1 + 0.2, 0.3], ["0.3", "0.3"]),
    ],
)
def test_numbers_as_text(values, texts):
    found = list(texts_of(values).values())
    if len(set(texts)) < len(texts):  # these differ only in their last bit
        assert len(set(found)) == len(values)
    else:
        assert found == texts


@pytest.mark.parametrize("close", [0.99999, 0.99999999])
def test_different_values_read_differently_in_tables_and_plots(close):
    results = rates(snr_db=[10, 10.0000001], vary={"csi_correlation": [close, 1]})
    assert f" {close} " in str(results) and " 10.0000001 " in str(results)
    assert {str(close), "1"} <= set(texts_in(results.plot(x="csi_correlation")))
    for panels in ([], "csi_correlation"):
        assert f"CSI correlation {close}" in texts_in(results.plot(panels=panels))


def test_values_that_would_share_a_tick_are_spaced_evenly():
    (ax,) = rates(vary={"csi_correlation": [1, 0.9, 0.99999]}).plot().axes
    assert list(ax.get_xticks()) == [0, 1, 2]
    assert [label.get_text() for label in ax.get_xticklabels()] == ["0.9", "0.99999", "1"]


def test_values_that_would_read_alike_are_refused():
    with pytest.raises(ValueError, match="differ by name"):
        twr.compare(SYSTEM, "zf", ebno_db=0, link=bpsk, vary={"gain": [1, "1"]})


def test_a_name_or_a_label_stays_text(tmp_path):
    name = "=cmd [dB] a[/b] $x^$ :smile: <b> caf\udce9"

    def link(system, precoder, **varied):
        return bpsk(system, precoder, gain=len(varied[name]))

    options = {"link": link, "vary": {name: [name, "x"]}, "draws": 8, "out": tmp_path}
    results = twr.compare(SYSTEM, {name: "zf"}, ebno_db=[0, 1], **options)
    shown = name.replace("\udce9", "\\udce9")
    assert results.table(wide=True).count(shown) == 1 + 4 + 2
    header, first, *_ = csv.reader((tmp_path / "results.csv").read_text().splitlines())
    assert header[1] == first[0] == first[1] == "'" + shown
    assert twr.load_results(tmp_path).rows()[0][name] == name
    assert shown in texts_in(results.plot(tmp_path / "a.svg", x=name))
    for panels in ([], name):
        assert f"{shown} = {shown}" in texts_in(results.plot(tmp_path / "a.svg", panels=panels))


def test_a_share_that_nothing_proves_is_empty():
    results = rates(["mmse", "max-sum-rate", "max-min-sinr"])
    shares = [row["share_optimal"] for row in results.rows()]
    assert np.isnan(shares[:2]).all() and shares[2] == 1


def test_an_unknown_column_lists_the_columns():
    results = rates()
    for table in (results["mmse"], results.rows()[0]):
        with pytest.raises(KeyError, match=r"one of precoder, snr_db, .*sum_rate.*; got 'rate'"):
            table["rate"]
    assert "mmse" in results and list(results) == ["mmse"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: twr.System(10**9), "num_pairs: expected at most"),
        (lambda: twr.System(1, 10**9), "num_relay_ant: expected at most"),
        (lambda: twr.System(1, 1, 10**9), "num_user_ant: expected at most"),
        (lambda: twr.RayleighChannel(twr.System(20_000)), "num_pairs: expected at most 32768"),
        (lambda: rates(snr_db=range(10**9)), "snr_db: expected at most"),
        (lambda: rates(vary={"num_pairs": range(10**9)}), "vary: expected at most"),
        (
            lambda: twr.TwoWayRelayLink(SYSTEM, "mmse", num_symbol=3),
            "an option of TwoWayRelayLink .* got 'num_symbol'; did you mean num_symbols",
        ),
        (lambda: twr.TwoWayRelayLink(SYSTEM, twr.MMSE(), reley=print), "did you mean relay"),
        (lambda: twr.PrecoderOptimizer(SYSTEM, group=2), "PrecoderOptimizer .* mean group_size"),
        (lambda: twr.precoder("min-power", target=2), "did you mean targets"),
        (lambda: rates(lambda h, no: h), r"a function of \(system, h, no\), got <lambda>\(h, no\)"),
        (lambda: rates(lambda system, h, no, alpha: h), r"got <lambda>\(system, h, no, alpha\)"),
        (lambda: twr.MaxUtility(utility=lambda a, b: a), r"utility: expected a function of \(sinr"),
        (lambda: twr.TwoWayRelayLink(SYSTEM, relay=lambda y: y), r"relay: .* of \(y_r, a\)"),
    ],
)
def test_a_mistake_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_repeated_list_flag_is_joined(command):
    line = "rate --precoder mmse --snr 10 --snr 20,10 --draws 4 --out run"
    status, *_ = command(line)
    results = twr.load_results("run")
    assert status == 0 and list(results.snr_db) == [10, 20] and results.rows()[0]["draws"] == 4


@pytest.mark.parametrize(
    ("flag", "given", "values"),
    [
        ("user-ant", 2, "2,4"),
        ("user-ant", 3, "1,2"),
        ("pairs", 3, "1,2"),
        ("csi-correlation", 1.0, "0.9,0.99"),
        ("csi-correlation", 0.5, "0.9,1"),
    ],
)
def test_an_option_that_is_given_and_varied_has_its_varied_values(flag, given, values, command):
    line = f"rate --precoder mmse --snr 10 --draws 9 --vary {flag}={values} --brief"
    (_, printed, _), said = doubts_of(command, f"{line} --{flag} {given}")
    assert printed == command(line)[1]
    assert len(said) == (str(given) not in values) and all("given and varied" in s for s in said)


def test_a_label_that_is_not_utf_8_is_saved(command):
    assert command("rate --precoder zf --label caf\udce9 --snr 0 --draws 2 --out run")[0] == 0
    assert twr.load_results("run").labels == ["caf\udce9"]


@pytest.mark.parametrize(
    ("name", "first", "second", "ticks", "places"),
    [
        ("num_relay_ant", [4, 8, 16, 64], [4, 6, 8], ["4", "6", "8", "16", "64"], [4, 6, 8]),
        (
            "routing",
            ["two-way", "ring"],
            ["ring", "one-way"],
            ["two-way", "ring", "one-way"],
            [1, 2],
        ),
    ],
)
def test_sweeps_on_the_same_axes_share_their_ticks(name, first, second, ticks, places):
    ax = rates(vary={name: first}).plot().axes[0]
    rates(vary={name: second}).plot(ax=ax)
    assert [label.get_text() for label in ax.get_xticklabels()] == ticks
    assert list(ax.lines[-1].get_xdata()) == places


def test_a_link_without_pilots_is_not_called_one_without_pilot_power():
    results = rates(snr_db=[10, 20], metric="ber", vary={"pilot_power": [None, 1]})
    assert "no estimation error" in texts_in(results.plot())
