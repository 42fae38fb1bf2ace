"""Build the manual, the tutorial, a gallery and a reference into site/: make docs

The Markdown is copied as it lies in the repository, so its links serve both. Any warning, as of a
broken link, fails the build.
"""

import ast
import inspect
import re
import shutil
import sys
import tempfile
from pathlib import Path

from sphinx.cmd.build import build_main

import twr_blocks as twr
from twr_blocks.blocks.support.base import CheckedBlock
from twr_blocks.precoders.algorithms.optimizer import Optimizer
from twr_blocks.precoders.table import PRECODERS

HERE = Path(__file__).resolve().parent
ROOT = HERE.parent.parent
FENCE = "```"


def toctree(pages: list[str], *options: str) -> str:
    return "\n".join(["", FENCE + "{toctree}", *options, "", *pages, FENCE, ""])


def front_page() -> str:
    """The README. Its table of pages gives the order of the menu."""
    text = (ROOT / "README.md").read_text()
    pages = re.findall(r"^\| \[.*?\]\((.*?)\.(?:md|ipynb)\)", text.split("## Manual")[1], re.M)
    return text + toctree([*pages, "gallery", "reference"], ":hidden:")


def write_gallery(source: Path) -> None:
    """A page for each flowgraph, with its figures if the manual has them."""
    (source / "flowgraphs").mkdir()
    scripts, rows = sorted((ROOT / "flowgraphs").glob("*.py")), []
    for script in scripts:
        name, code = script.stem, script.read_text()
        about = ast.get_docstring(ast.parse(code)) or ""
        figures = sorted((ROOT / "docs" / "figures").glob(f"{name}*.png"))
        images = "".join(f"![{name}](../docs/figures/{figure.name})\n\n" for figure in figures)
        page = f"# {name}\n\n{about}\n\n{images}{FENCE}python\n{code}{FENCE}\n"
        (source / "flowgraphs" / f"{name}.md").write_text(page)
        thumbnail = "".join(f"![{name}](docs/figures/{figure.name})" for figure in figures[:1])
        rows.append(f"| [{name}](flowgraphs/{name}.md) | {about.splitlines()[0]} {thumbnail} |")
    intro = "Run one as `python flowgraphs/NAME.py`; add `--quick` for a small run."
    table = "\n".join(["| Flowgraph | Shows |", "|---|---|", *rows])
    menu = toctree([f"flowgraphs/{script.stem}" for script in scripts], ":hidden:")
    (source / "gallery.md").write_text(f"# Gallery\n\n{intro}\n\n{table}\n{menu}")


def reference() -> str:
    """Every public name, from its docstring."""
    groups: dict[str, list[str]] = {
        "Systems, designs and sweeps": [],
        "Blocks": [],
        "Precoders": [],
    }
    for name in sorted(twr.__all__, key=str.lower):
        item = getattr(twr, name)
        if not inspect.isclass(item):
            groups["Systems, designs and sweeps"].append(f".. autofunction:: twr_blocks.{name}\n")
            continue
        entry = f".. autoclass:: twr_blocks.{name}\n"
        if item in PRECODERS.values():
            groups["Precoders"].append(entry)
        elif issubclass(item, CheckedBlock):
            groups["Blocks"].append(entry + "   :members:\n   :exclude-members: call, build\n")
        else:
            groups["Systems, designs and sweeps"].append(entry + "   :members:\n")
    shared = f".. autoclass:: {Optimizer.__module__}.Optimizer\n   :members: __call__\n"
    groups["Precoders"].insert(0, shared)
    sections = ("\n".join([title, "-" * len(title), "", *rest]) for title, rest in groups.items())
    return "Reference\n=========\n\n" + "\n".join(sections)


def main() -> int:
    with tempfile.TemporaryDirectory() as folder:
        source, site = Path(folder) / "source", ROOT / "site"
        shutil.copytree(ROOT / "docs", source / "docs", ignore=shutil.ignore_patterns("site", ".*"))
        for name in ("CONTRIBUTING.md", "CHANGELOG.md", "CITATION.cff"):
            shutil.copy(ROOT / name, source)
        (source / "index.md").write_text(front_page())
        (source / "reference.rst").write_text(reference())
        write_gallery(source)
        built, options = Path(folder) / "site", ["-q", "-W", "-c", str(HERE), "-d", folder]
        if status := build_main([*options, *sys.argv[1:], str(source), str(built)]):
            return status
        shutil.rmtree(site, ignore_errors=True)
        shutil.copytree(built, site)
    print(f"Open {site / 'index.html'}")
    return 0


if __name__ == "__main__":
    sys.exit(main())
