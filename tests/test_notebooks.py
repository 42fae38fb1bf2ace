"""The tutorial, and how results look in a notebook."""

import re

import nbformat
import pytest
from helpers import ROOT
from nbclient import NotebookClient

import twr_blocks as twr

WORD = r"\b(?!feasible)[A-Za-z]{2,}"
FAR_DOWN = """
deep = twr.compare(system, "mmse", 46, sampling="importance", draws=50_000, progress=True)
print(deep["mmse"]["ber_high"][-1] < 2e-9)
"""
TUTORIAL = ROOT / "docs" / "tutorial.ipynb"


@pytest.mark.slow
@pytest.mark.integration
def test_the_tutorial(tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")  # so that the kernel chooses its own, as for a user
    stored, fresh = (nbformat.read(TUTORIAL, as_version=4) for _ in range(2))
    fresh.cells.append(nbformat.v4.new_code_cell(FAR_DOWN))
    NotebookClient(fresh, timeout=900, resources={"metadata": {"path": tmp_path}}).execute()
    *bars, last = fresh.cells.pop().outputs
    pages = [output.get("data", {}).get("text/html", "") for output in bars]
    assert sum(bool(re.search("<progress.* value='100'", page)) for page in pages) == 1
    assert last["text"] == "True\n"

    assert shown_in(fresh) == shown_in(stored)
    texts = [output.get("text", "") for cell in fresh.cells for output in cell.get("outputs", [])]
    assert not any("UserWarning" in text and "ipykernel" in text for text in texts)


def shown_in(notebook):
    """Return each output's kinds and words, without the numbers and the designs' statuses, which
    depend on the machine or on the framework's draws."""
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    shown = [o.get("data") or {"text/plain": o.text} for o in outputs if o.get("name") != "stderr"]
    return [(sorted(data), re.findall(WORD, data["text/plain"])) for data in shown]


def test_the_tutorial_is_stored_with_its_outputs():
    notebook = nbformat.read(TUTORIAL, as_version=4)
    _, *cells = (cell for cell in notebook.cells if cell.cell_type == "code")
    assert all(cell.outputs for cell in cells)
    assert sum("image/png" in kinds for kinds, _ in shown_in(notebook)) == 4
    assert not any(output.get("name") == "stderr" for cell in cells for output in cell.outputs)


def test_a_plot_draws_itself():
    figure = twr.compare(twr.System(), "mmse", [0, 10], metric="rate", draws=16).plot()
    assert figure._repr_png_().startswith(b"\x89PNG")
