"""Every flowgraph in its quick mode, and every Python example in the README and the docs."""

import os
import re
import runpy
import subprocess
import sys

import matplotlib.pyplot as plt
import pytest
from framework import TORCH
from helpers import ROOT

pytestmark = pytest.mark.integration
OTHERS = ("ray_traced_city", "_keras" if TORCH else "_torch")
SCRIPTS = [path for path in sorted(ROOT.glob("flowgraphs/*.py")) if not path.stem.endswith(OTHERS)]
WITH_FORMULAS = ("hardware_floors", "nakagami_outage", "one_way_mimo", "schemes")
WITH_FORMULAS += ("cooperative_outage", "relay_selection", "surface_scaling", "full_duplex")
EXAMPLE = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [
    path
    for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
    if EXAMPLE.search(path.read_text())
]


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch, seeded):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


def marked(script):
    is_slow = script.stem.startswith(("learned", "urban", "coded", "ofdm", "relay"))
    return pytest.param(script, marks=[pytest.mark.slow] if is_slow else [])


@pytest.mark.parametrize("script", [marked(s) for s in SCRIPTS], ids=lambda path: path.stem)
def test_flowgraph(script, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [str(script), "--quick"])
    names = runpy.run_path(str(script), run_name="__main__")
    printed = capsys.readouterr().out
    assert re.search(r"\d\.\d", printed) and "nan" not in printed
    assert bool(list(tmp_path.glob("*.png"))) == (".png" in script.read_text())
    agreements = re.findall(r"the formula is inside (\d+) of (\d+) intervals", printed)
    assert bool(agreements) == (script.stem in WITH_FORMULAS)
    assert all(inside == points for inside, points in agreements)
    if "losses" in names:
        assert sum(names["losses"][-10:]) < sum(names["losses"][:10])


@pytest.mark.skipif(
    "DRJIT_LIBLLVM_PATH" not in os.environ,
    reason="the ray tracer needs DRJIT_LIBLLVM_PATH set to LLVM 19",
)
@pytest.mark.slow
def test_ray_traced_city():
    script = ROOT / "flowgraphs" / "ray_traced_city.py"
    done = subprocess.run([sys.executable, script, "--quick"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert re.search(r"Path gains:( -\d\d+ dB,?){4}\n", done.stdout)
    assert done.stdout.count("fixed-draws") == 9


@pytest.mark.parametrize("page", PAGES, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_examples(page):
    """A page's examples run as one program, and print what their `# ->` comments say."""
    of_other = "# With TensorFlow:" if TORCH else "# With PyTorch:"
    code = "\n".join(x for x in EXAMPLE.findall(page.read_text()) if not x.startswith(of_other))
    printed = []
    exec(code, {"print": lambda *values: printed.append(" ".join(map(str, values)))})
    promised = re.findall(r"# -> (.*)", code)
    if page == ROOT / "README.md":  # its five lines have no room for such a comment
        assert printed[0].count("fixed-draws") == 8 and os.path.isfile("ber.png")
    else:
        assert promised and set(promised) <= set(printed)
