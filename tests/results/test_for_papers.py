"""The IEEE style, the fonts of every format, and the files for MATLAB, pgfplots and LaTeX."""

import itertools
import shutil
import subprocess

import numpy as np
import pytest
from matplotlib.text import Text
from scipy.io import loadmat

import twr_blocks as twr
from twr_blocks.results.labels import as_latex

GREEK = "\N{GREEK SMALL LETTER ETA}", "\N{GREEK SMALL LETTER XI}"
SIGNS = "\u2265 \u221e \u2248 x\u2081 \u2212 \u03f5 \u00e9 \u00f0 \u4e2d"
needs_latex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="it needs pdflatex")
LABELS = ["_a & b_1 #5%", "$x$ \\ {y}^~ \N{GREEK SMALL LETTER ALPHA}<1", "[1e3]"]


@pytest.fixture(scope="module")
def results():
    precoders = dict(zip(LABELS, ["mmse", "zf", "scaled-identity"], strict=True))
    options = {"metric": "outage", "threshold_db": 0, "vary": {"num_relay_ant": [4, 6]}}
    return twr.compare(twr.System(), precoders, [20, 0, 10], draws=100, **options)


@pytest.mark.parametrize("options", [{}, {"kind": "cdf"}, {"panels": "num_relay_ant"}])
def test_the_ieee_style_fits_a_column_with_text_of_8_points(options, results):
    figure = results.plot(style="ieee", **options)
    assert figure.get_figwidth() == 3.5
    texts = [text for text in figure.findobj(Text) if text.get_text() and text.get_visible()]
    assert {(text.get_fontsize(), text.get_fontname()) for text in texts} == {(8, "STIXGeneral")}
    box = figure.legends[0].get_window_extent()
    assert 0 <= box.x0 < box.x1 <= figure.bbox.width
    for ax in figure.axes:
        curves = [line for line in ax.lines if line.get_marker() not in ("v", "None")]
        assert len({(c.get_marker(), c.get_linestyle()) for c in curves}) == len(curves) >= 3


def test_every_font_is_embedded_and_scalable(results, tmp_path, caplog):
    for suffix, style in (("pdf", "ieee"), ("eps", None), ("svg", None)):
        figure = results.plot(tmp_path / f"a.{suffix}", style=style, where={"num_relay_ant": 4})
    pdf, eps = (tmp_path / "a.pdf").read_bytes(), (tmp_path / "a.eps").read_bytes()
    assert b"/FontFile2" in pdf and b"/Type3" not in pdf and b"/MediaBox [ 0 0 252 " in pdf
    assert (
        b"/FontType 42" in eps and b"/FontType 3 " not in eps and "transparency" not in caplog.text
    )
    assert "_a &amp; b_1 #5%</text>" in (tmp_path / "a.svg").read_text()
    assert figure.axes[0].collections and not results.plot(bands=False).axes[0].collections


def test_every_numeric_column_can_be_plotted(results):
    row = results.rows()[0]
    columns = [n for n, value in row.items() if not isinstance(value, str) and not np.isnan(value)]
    assert {"min_sinr_db", "design_seconds", "rate_user_3_low", "draws"} < set(columns)
    for name in columns[::4]:
        ax = results.plot(quantity=name, where={"num_relay_ant": 4}).axes[0]
        wanted = results[LABELS[0]][name][[1, 2, 0]].astype(float)
        wanted[(wanted == 0) & (ax.get_yscale() == "log")] = np.nan
        np.testing.assert_array_equal(ax.lines[0].get_ydata(), wanted)


def test_a_mat_file_has_a_column_for_each_precoder(results, tmp_path):
    results.save(tmp_path / "a.mat")
    stored = loadmat(tmp_path / "a.mat", simplify_cells=True)
    assert [label.rstrip() for label in stored["precoder"]] == LABELS and stored[
        "status"
    ].shape == (6, 3)
    np.testing.assert_array_equal(stored["snr_db"], [20, 0, 10] * 2)
    np.testing.assert_array_equal(stored["outage_high"][:, 1], results[LABELS[1]]["outage_high"])


def test_a_dat_file_has_a_column_for_each_curve(results, tmp_path):
    results.save(tmp_path / "a.dat", "sum_rate")
    table = np.genfromtxt(tmp_path / "a.dat", names=True)
    assert list(table["snr_db"]) == [0, 10, 20] and len(table.dtype.names) == 1 + 6 * 3
    for end in ("", "_low"):
        wanted = results[LABELS[0]][f"sum_rate{end}"][[4, 5, 3]]
        np.testing.assert_array_equal(table[f"a_b_1_5_M_6{end}"], wanted)
    assert f"# a_b_1_5_M_4: {LABELS[0]}, M = 4" in (tmp_path / "a.dat").read_text()


def test_every_name_in_a_dat_file_can_be_told(tmp_path):
    words = {"mmse low": "mmse_low_2", "mmse": "mmse", "mmse+": "mmse_plus", "5 dB": "x5_dB"}
    words |= {"\N{MINUS SIGN}5 dB": "minus_5_dB", "-6 dB": "minus_6_dB", "snr db": "snr_db_2"}
    names = dict(zip(words, ["zf", *["mmse"] * 6], strict=True))
    results = twr.compare(twr.System(), names, [0, 10], metric="rate", draws=4)
    results.save(tmp_path / "a.dat")
    table = np.genfromtxt(tmp_path / "a.dat", names=True, encoding="utf-8")
    for (label, word), end in itertools.product(words.items(), ("", "_low", "_high")):
        np.testing.assert_array_equal(table[word + end], results[label]["sum_rate" + end])


def test_a_mat_file_keeps_the_names_of_measures(tmp_path):
    words = dict(zip([*GREEK, "a b", "a_b"], ["eta", "xi", "a_b_2", "a_b"], strict=True))
    measures = {name: lambda s, d, h, no, k=k: d.sinr[:, k] for k, name in enumerate(words)}
    results = twr.compare(twr.System(), "zf", 0, metric="rate", draws=4, measures=measures)
    results.save(tmp_path / "a.mat")
    stored, (row,) = loadmat(tmp_path / "a.mat", simplify_cells=True), results.rows()
    columns = {word: name.rstrip() for word, name in stored["column_names"]}
    assert list(columns.values()) == list(row)
    for name, word in words.items():
        assert columns[word] == name and stored[f"{word}_low"] == row[f"{name}_low"]


def test_a_pgf_file_needs_latex(results, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", "")
    with pytest.raises(ValueError, match="'pgf', which needs pdflatex"):
        results.plot(tmp_path / "a.pgf")


def test_a_table_has_each_value_above_its_interval(results, tmp_path):
    results.save(tmp_path / "a.tex", "sum_rate", where={"num_relay_ant": 4})
    text, row = (tmp_path / "a.tex").read_text(), results.rows()[1]
    assert (
        r"SNR (dB) & \_a \& b\_1 \#5\% & " in text and f"$0$ & ${row['sum_rate']:.3f}$ & " in text
    )
    assert f"[{np.floor(1000 * row['sum_rate_low']) / 1000:.3f}, " in text


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: r.save("a.xls"), "suffix: expected one of mat, dat, tex, csv"),
        (lambda r: r.save("a.mat", "outage"), "quantity: expected none for .mat"),
        (lambda r: r.save("a.dat", "status"), "quantity: expected one of .* got 'status'"),
        (lambda r: r.plot(quantity="ber"), "'ber', which needs a BER sweep"),
        (lambda r: r.plot(style="acm"), "style: expected one of ieee"),
        (lambda r: r.plot(style="ieee", ax=r.plot().axes[0]), "style: expected none beside an ax"),
    ],
)
def test_bad_input(call, message, results):
    with pytest.raises(ValueError, match=message):
        call(results)


def test_the_commands(command, tmp_path):
    status, printed, _ = command(
        "outage --threshold-db 3 --snr 0,5,10 --draws 200 --target-outage 0.5 --out run"
    )
    assert status == 0 and "at an outage of 0.5: " in printed
    assert "Diversity order of mmse" in printed
    for line in (
        "plot run --style ieee --no-bands --format svg",
        "plot run --kind cdf --quantity min_rate --where snr=5",
        "save run a.csv",
        "save run a.dat --quantity outage_any",
    ):
        assert command(line)[0] == 0
    assert {"outage.png", "outage.svg", "min_rate_cdf.png"} < {
        p.name for p in tmp_path.glob("run/*")
    }
    assert (tmp_path / "a.csv").read_bytes() == (tmp_path / "run" / "results.csv").read_bytes()


@pytest.mark.integration
@needs_latex
def test_latex_compiles_the_figure_the_data_and_the_table(results, tmp_path):
    results.plot(tmp_path / "a.pgf", style="ieee")
    results.save(tmp_path / "a.dat"), results.save(tmp_path / "a.tex")
    vary = {"channels": {f"{SIGNS} $a_%$": twr.Rayleigh(), "b_1": twr.Rician(1)}}
    signs = twr.compare(twr.System(), {SIGNS: "zf"}, 0, vary=vary, metric="rate", draws=4)
    legend = signs.plot(tmp_path / "b.pgf").axes[0].get_legend()
    assert legend.get_texts()[0].get_text() == SIGNS
    signs.save(tmp_path / "b.tex")
    for name in ("b.pgf", "b.tex"):
        assert (tmp_path / name).read_text().count(as_latex(SIGNS)) == 2
    assert r"\ensuremath{\geq} \ensuremath{\infty}" in as_latex(SIGNS)
    body = (
        as_latex(" ".join(map(chr, range(0x2300)))).replace(" ", "\n")
        + r"\input{b.pgf}\input{b.tex}"
    )
    body += r"\input{a.pgf}\par\input{a.tex}\par\begin{tikzpicture}\begin{semilogyaxis}"
    body += r"\addplot table[y=a_b_1_5_M_4] {a.dat};\end{semilogyaxis}\end{tikzpicture}"
    start = r"\documentclass{article}\usepackage{pgfplots}\begin{document}"
    (tmp_path / "paper.tex").write_text(start + body + r"\end{document}")
    line = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "paper.tex"]
    done = subprocess.run(line, cwd=tmp_path, capture_output=True, errors="replace")
    assert done.returncode == 0, done.stdout


@pytest.mark.integration
@pytest.mark.skipif(not shutil.which("octave-cli"), reason="it needs Octave")
def test_octave_opens_the_mat_file(results, tmp_path):
    results.save(tmp_path / "a.mat")
    line = ["octave-cli", "--eval", "load a.mat; printf('%s|%.9f', precoder{2}, sum_rate(2, 3))"]
    done = subprocess.run(line, cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout == f"{LABELS[1]}|{results[LABELS[2]]['sum_rate'][1]:.9f}"
