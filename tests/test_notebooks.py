"""The tutorial, and how results look in a notebook."""

import re

import nbformat
import pytest
from helpers import ROOT
from nbclient import NotebookClient

import twr_blocks as twr

WORD = r"\b(?!feasible)[A-Za-z]{2,}"
TUTORIAL = ROOT / "docs" / "tutorial.ipynb"


@pytest.mark.slow
@pytest.mark.integration
def test_the_tutorial(tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")  # so that the kernel chooses its own, as for a user
    stored, fresh = (nbformat.read(TUTORIAL, as_version=4) for _ in range(2))
    NotebookClient(fresh, timeout=900, resources={"metadata": {"path": tmp_path}}).execute()
    assert shown_in(fresh) == shown_in(stored)
    texts = [output.get("text", "") for cell in fresh.cells for output in cell.get("outputs", [])]
    assert not any("UserWarning" in text and "ipykernel" in text for text in texts)


def shown_in(notebook):
    """Return each output's kinds and words, without the numbers and the designs' statuses, which
    depend on the machine or on the framework's draws."""
    return [
        (sorted(data), re.findall(WORD, output.get("text") or data["text/plain"]))
        for cell in notebook.cells
        for output in cell.get("outputs", [])
        if output.get("name") != "stderr" and (data := output.get("data", {})) is not None
    ]


def test_the_tutorial_is_stored_with_its_outputs():
    notebook = nbformat.read(TUTORIAL, as_version=4)
    _, *cells = (cell for cell in notebook.cells if cell.cell_type == "code")
    assert all(cell.outputs for cell in cells)
    assert sum("image/png" in kinds for kinds, _ in shown_in(notebook)) == 4
    assert not any(output.get("name") == "stderr" for cell in cells for output in cell.outputs)


def test_a_plot_draws_itself():
    figure = twr.compare(twr.System(), "mmse", [0, 10], metric="rate", draws=16).plot()
    assert figure._repr_png_().startswith(b"\x89PNG")
