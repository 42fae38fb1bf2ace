"""The manual's structure: nothing is unlisted, and what stands twice is the same."""

import re

import nbformat
from helpers import ROOT

DOCS = ROOT / "docs"
ONE_SCREEN = 55  # lines


def linked_from(*pages):
    links = ((p, link) for p in pages for link in re.findall(r"\]\(([^)#]+)", p.read_text()))
    return {(page.parent / link).resolve() for page, link in links}


def test_the_contents_list_every_page():
    pages = {page.resolve() for page in DOCS.glob("*/*.md")}
    assert pages and pages <= linked_from(DOCS / "README.md")


def test_the_gallery_has_every_flowgraph_and_each_published_figure_fits_a_screen():
    scripts = {script.resolve() for script in ROOT.glob("flowgraphs/*.py")}
    others = linked_from(DOCS / "gallery" / "flowgraphs.md")
    assert scripts <= linked_from(*DOCS.glob("gallery/*.md"))
    for script in scripts - others:
        assert len(script.read_text().splitlines()) <= ONE_SCREEN, script
        assert list(DOCS.glob(f"figures/{script.stem}*.png")), script


def test_the_template_of_a_precoder_is_the_tested_one_everywhere():
    script = (ROOT / "flowgraphs" / "own_precoder.py").read_text()
    template = script[script.index("def inverse") : script.index("if __name__")].strip()
    tutorial = nbformat.read(DOCS / "tutorial.ipynb", as_version=4)
    assert template in (DOCS / "how-to" / "own-precoder.md").read_text()
    assert any(template in cell.source for cell in tutorial.cells)
