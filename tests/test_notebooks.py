"""The tutorial, and how results look in a notebook."""

import re

import nbformat
import pytest
from helpers import ROOT
from nbclient import NotebookClient

import twr_blocks as twr


@pytest.mark.slow
@pytest.mark.integration
def test_the_tutorial(tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")  # so that the kernel chooses its own, as for a user
    notebook = nbformat.read(ROOT / "docs" / "tutorial.ipynb", as_version=4)
    notebook.cells.append(nbformat.v4.new_code_cell("print(deep['mmse']['ber_high'][-1] < 2e-9)"))
    NotebookClient(notebook, timeout=900, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    shown = [output.get("data", {}) for output in outputs]
    pages = [data.get("text/html", "") for data in shown]
    assert sum("image/png" in data for data in shown) == 3
    assert sum("<table" in page for page in pages) == 4
    assert sum(bool(re.search("<progress.* value='100'", page)) for page in pages) == 2
    assert outputs[-1]["text"] == "True\n"
    assert not any("twr_blocks" in (t := o.get("text", "")) and "Warning" in t for o in outputs)


def test_a_plot_draws_itself():
    figure = twr.compare(twr.System(), "mmse", [0, 10], metric="rate", draws=16).plot()
    assert figure._repr_png_().startswith(b"\x89PNG")
