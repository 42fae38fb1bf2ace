"""Run the tutorial, and store its outputs in it: python docs/site/run_tutorial.py"""

import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient

TUTORIAL = Path(__file__).resolve().parent.parent / "tutorial.ipynb"

notebook = nbformat.read(TUTORIAL, as_version=4)
with tempfile.TemporaryDirectory() as folder:
    options = {"timeout": 900, "record_timing": False, "resources": {"metadata": {"path": folder}}}
    NotebookClient(notebook, **options).execute()
for cell in notebook.cells:
    if cell.cell_type == "code":  # leave out the frameworks' start-up messages
        cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
nbformat.write(notebook, TUTORIAL)
