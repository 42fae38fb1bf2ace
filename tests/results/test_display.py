"""Tables and plots."""

import csv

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
