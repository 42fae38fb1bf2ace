"""What results, estimates and designs print."""

import html
import math
import re

import numpy as np
import pytest
from helpers import rayleigh
from own_links import bpsk

import twr_blocks as twr
from twr_blocks.stats.intervals import Estimate

LONG = "max-sum-rate:beams=fixed,max_rounds=3,weights=1,2,1,2,method=local,power_control=false"
CELL = twr.Geometry(radius=200, reference_loss_db=30)
MEASURES = {f"measure_{i}": lambda system, design, h, no: design.sinr[:, 0] for i in range(4)}
SWEEPS = {
    "ber": {"metric": "ber"},
    "ber and outage": {"metric": "ber", "threshold_db": 3},
    "rate": {},
    "outage": {"metric": "outage", "target_rate": 0.5},
    "measures": {"measures": MEASURES},
    "long label": {"precoders": [LONG, "mmse"]},
    "much varied": {
        "vary": dict.fromkeys(["downlink_correlation", "csi_correlation", "residual_si"], (0.5, 1))
        | {"relay_correlation": [0.5], "channels": [twr.Rician(k_factor=4)]}
    },
    "scenario": {"channels": CELL, "snr_db": None, "power_dbm": [10, 20], "noise_dbm": -94},
    "schemes": {"precoders": ["mmse", "four-slot", "df", "cut-set"]},
}


def sweep(**options):
    usual = {"precoders": ["max-min-sinr", "mmse"], "snr_db": [0, 10], "metric": "rate", "draws": 8}
    return twr.compare(twr.System(), **usual | options)


def printed_tables(text):
    """Return each table as its caption, and its rows as dicts by heading."""
    tables = []
    for block in text.partition("\nBrackets hold")[0].split("\n\n"):
        lines = block.splitlines()
        rule = next(i for i, line in enumerate(lines) if line.startswith("---"))
        headers, *rows = (
            re.split(r"\s{2,}", line) for line in [lines[rule - 1], *lines[rule + 1 :]]
        )
        caption = " ".join(line.strip() for line in lines[: rule - 1])
        tables.append((caption, [dict(zip(headers, row, strict=True)) for row in rows]))
    return tables


@pytest.mark.parametrize("options", SWEEPS.values(), ids=SWEEPS)
def test_a_table_fits_100_columns_and_loses_nothing_in_silence(options):
    results = sweep(**options)
    text, (_, wide_rows) = str(results), printed_tables(results.table(wide=True))[0]
    assert max(map(len, text.splitlines())) <= 100 and repr(results) == text

    shown = []  # each row of each table, with the keys from its caption
    for caption, rows in printed_tables(text):
        keys = dict(re.findall(r"(\w+) = (.*?)(?=, \w+ = |$)", caption))
        shown += [keys | row for row in rows]
    left_out = "".join(re.findall(r"wide=True\) adds: (.*)\.", text)).split(", ")
    for whole in wide_rows:
        parts = [row for row in shown if all(whole.get(k) == cell for k, cell in row.items())]
        assert {heading for row in parts for heading in row} == whole.keys() - set(left_out)
    asked_for = {"BER", "outage", "any outage", *MEASURES, "draws", "status"}
    assert not asked_for & set(left_out)


def test_the_least_power_is_shown_where_it_is_the_aim():
    results = sweep(precoders={"a long label for the least power": "min-power"}, snr_db=30)
    cells = {k: v for _, rows in printed_tables(str(results)) for k, v in rows[0].items()}
    (row,), shown = results.rows(), re.findall(r"[\d.]+", cells["power"])
    stored = [row[f"relay_power{end}"] for end in ("", "_low", "_high")]
    assert list(map(float, shown)) == pytest.approx(stored, rel=1e-2)


def test_a_measure_with_the_name_of_a_heading_keeps_its_column():
    results = sweep(measures={"power": lambda system, design, h, no: np.full(len(h), 7.0)})
    assert "7.000 [" in str(results) and results.table(wide=True).count(" power ") == 2


def test_the_command_prints_a_wide_table_on_request(command):
    line = "rate --snr 0 --draws 4 --vary downlink-correlation=0.5"
    assert "--wide adds: " in command(line)[1]
    assert re.search("least SINR dB +power", command(f"{line} --wide")[1])


def test_a_notebook_shows_what_is_printed():
    results = sweep(precoders={"a<b>": "mmse"}, threshold_db=0)
    rows = re.findall("<tr>(.*?)</tr>", results._repr_html_())
    cells = [list(map(html.unescape, re.findall(r"<t[hd] [^>]*>(.*?)</t[hd]>", r))) for r in rows]
    printed = printed_tables(str(results))
    assert "<b>" not in results._repr_html_()
    assert cells == [line for _, r in printed for line in [[*r[0]], *([*x.values()] for x in r)]]


@pytest.mark.parametrize(
    ("estimate", "text"),
    [
        (Estimate(2.34567, 2.3019, 2.3891), "2.346 [2.301, 2.390]"),
        (Estimate(1.234e-9, 1.119e-9, 1.351e-9), "1.23e-09 [1.11e-09, 1.36e-09]"),
        (Estimate(0.0, 0.0, 3e-4), "0.00e+00 [0.00e+00, 3.00e-04]"),
        (Estimate(-1.0, -2.0, math.inf), "-1.000 [-2.000, inf]"),
        (Estimate(math.nan, math.nan, math.nan), "nan [nan, nan]"),
    ],
)
def test_an_estimate_prints_with_its_interval_rounded_outwards(estimate, text):
    assert str(estimate) == f"{estimate}" == text


def design_of(leading, precoder="max-min-sinr"):
    system = twr.System()
    h = rayleigh(system, math.prod(leading)).reshape(*leading, 4, 4, 1)
    return twr.precoder(precoder)(system, h, 0.1)


def test_a_design_of_many_draws_prints_a_summary():
    design = design_of((30, 4))
    text = repr(design)
    assert len(text.splitlines()) < 10 and "Design of 120 draws: " in text
    assert f"{np.sum(design.status == 'optimal')} optimal" in text and "a [30, 4, 4, 4]" in text
    shown = [float(cell) for cell in re.search(r"objective +(\S+) +(\S+)", text).groups()]
    assert shown == pytest.approx([design.objective.min(), design.objective.max()], rel=1e-3)
    assert f">{design.objective.max():.4g}<" in design._repr_html_()


def test_a_design_of_one_draw_or_none():
    design = design_of((), "mmse")
    assert "1 draw: feasible\nobjective  bound  gap" in str(design)
    assert re.search(rf"\n{design.objective:.4g} +- +- ", str(design))
    assert str(design_of((0,))).startswith("Design of 0 draws\n")


def test_a_sweep_that_ran_out_of_time_says_so():
    assert "Time ran out" in str(sweep(draws=10**7, max_time=0.01))
    assert "Time ran out" not in str(sweep())


@pytest.mark.parametrize("order", [1, -1])
def test_hops_are_shown_where_only_some_models_have_path_loss(order):
    models = {"near": twr.Geometry(radius=2), "plain": twr.Rayleigh()}
    text = str(sweep(vary={"channels": dict(list(models.items())[::order])}))
    _, rows = printed_tables(text)[-1]
    plain = [row["uplink SNR dB"] for row in rows if row["channels"] == "plain"]
    assert plain == ["0.0", "10.0"]


def test_a_model_that_returns_its_sinr_shows_its_rates_and_no_design():
    def link(system, precoder):
        def model(batch_size, ebno_db):
            return *bpsk(system, precoder)(batch_size, ebno_db), {"sinr": sinr[:batch_size]}

        sinr = np.full((512, 4), 3.0)
        return model

    told, untold = (
        twr.compare(twr.System(), "zf", ebno_db=0, link=one, draws=16) for one in (link, bpsk)
    )
    assert "4.000 [" in str(told) and "left out" not in str(told) and "left out" in str(untold)
    assert "design ms" not in told.table(wide=True)
