"""Tables and plots."""

import csv

import pytest
from matplotlib.figure import Figure

import twr_blocks as twr

SYSTEM = twr.System()


def test_labels_stay_text(tmp_path):
    labels = ["=1+1", "_hidden", r"$\oops$ [bold]", "1e3", 'a,"b"']
    results = twr.compare(
        SYSTEM, dict.fromkeys(labels, "zf"), [0, 5], metric="rate", draws=4, out=tmp_path
    )
    stored = [
        row["precoder"]
        for row in csv.DictReader((tmp_path / "results.csv").read_text().splitlines())
    ]
    assert stored[::2] == ["'=1+1", "_hidden", labels[2], "'1e3", labels[4]]
    assert twr.load_results(tmp_path).labels == labels
    assert all(label in str(results) for label in labels)
    legend = results.plot(tmp_path / "plot.svg").axes[0].get_legend()
    assert [text.get_text() for text in legend.get_texts()] == labels


def test_several_results_share_the_axes_of_a_subfigure(tmp_path):
    figure = Figure()
    ax = figure.subfigures(1, 2)[1].subplots()
    ax.plot([0, 80], [0.1, 0.01], label="theory")
    for label in ("_first", "second"):
        results = twr.compare(SYSTEM, {label: "zf"}, [0, 80], draws=4)
        assert results.plot(tmp_path / "both.png", ax=ax) is figure
    texts = [text.get_text() for text in ax.get_legend().get_texts()]
    assert texts == ["_first", "second", "theory", "no errors: upper limit"]
    assert (tmp_path / "both.png").is_file()


def test_a_sweep_without_a_draw_can_be_shown(tmp_path):
    results = twr.compare(SYSTEM, "zf", [0, 5], max_time=1e-9)
    assert str(results).count("skipped") == 2
    assert results.plot(tmp_path / "empty.png").axes[0].get_yscale() == "log"


@pytest.fixture(scope="module")
def varied():
    vary = {"num_relay_ant": [2, 4, 8], "distributed": [False, True]}
    return twr.compare(
        SYSTEM, ["mmse", "scaled-identity"], [0, 10], vary=vary, metric="rate", draws=4
    )


def curves(ax):
    return [line for line in ax.lines if len(line.get_xdata())]


def test_varied_quantities_become_line_styles_and_panels(varied):
    figure = varied.plot()
    assert [ax.get_title() for ax in figure.axes] == ["distributed = False", "distributed = True"]
    legend = [text.get_text() for text in figure.legends[0].get_texts()]
    assert legend == ["mmse", "scaled-identity", "M = 2", "M = 4", "M = 8"]
    lines = curves(figure.axes[1])
    assert [line.get_linestyle() for line in lines] == ["-", "--", ":"] * 2
    assert len({line.get_color() for line in lines[:3]}) == 1
    assert list(lines[2].get_ydata()) == list(varied["mmse"]["sum_rate"][-2:])


def test_any_varied_quantity_goes_on_the_x_axis(varied):
    figure = varied.plot(x="num_relay_ant", panels=["distributed", "snr_db"])
    ax, rates = figure.axes[1], varied["mmse"]["sum_rate"]
    assert (ax.get_title(), ax.get_xscale()) == ("distributed = False, SNR = 10 dB", "log")
    assert list(curves(ax)[0].get_xydata().ravel()) == [2, rates[1], 4, rates[5], 8, rates[9]]
    (ax,) = varied.plot(x="distributed", ax=Figure().subplots()).axes
    assert [label.get_text() for label in ax.get_xticklabels()] == ["False", "True"]
    assert len(curves(ax)) == 2 * 6
    with pytest.raises(ValueError, match="panels: expected one of num_relay_ant, distributed"):
        varied.plot(panels="snr_db")


def test_a_lone_point_shows_its_interval():
    results = twr.compare(SYSTEM, "zf", 10, metric="rate", draws=9)
    (bar,) = results.plot().axes[0].collections[-1].get_segments()
    assert list(bar[:, 1]) == [results.rows()[0][f"sum_rate_{end}"] for end in ("low", "high")]


def test_a_file_that_cannot_be_saved_names_its_own_path(varied, tmp_path):
    with pytest.raises(FileNotFoundError, match=r"nowhere/all\.csv'$"):
        varied.save(tmp_path / "nowhere" / "all.csv")
