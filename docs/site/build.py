"""Build the manual, with the flowgraphs and the docstrings, into site/: make docs

The Markdown is copied as it lies in the repository, so its links serve both. Any warning, as of a
broken link, fails the build.
"""

import inspect
import os
import re
import shutil
import sys
import tempfile
from pathlib import Path

from sphinx.cmd.build import build_main

import twr_blocks as twr
from twr_blocks.blocks.base import CheckedBlock
from twr_blocks.precoders.catalog import PRECODERS

HERE = Path(__file__).resolve().parent
ROOT = HERE.parent.parent
FENCE = "```"


def toctree(pages: list[str], *options: str) -> str:
    return "\n".join(["", FENCE + "{toctree}", *options, "", *pages, FENCE, ""])


def front_page() -> str:
    """The README, with a menu that follows the sections and links of the manual's contents."""
    menu = toctree(["docs/README"], ":hidden:")
    for section in (ROOT / "docs" / "README.md").read_text().split("\n## ")[1:]:
        title = section.partition("\n")[0]
        links = re.findall(r"\]\((.*?)\.(?:md|ipynb)\)", section)
        pages = [os.path.normpath(f"docs/{link}") for link in links]
        menu += toctree(pages + ["api"] * (title == "Reference"), ":hidden:", f":caption: {title}")
    return (ROOT / "README.md").read_text() + menu


def write_flowgraphs(source: Path) -> None:
    """A page for each flowgraph, with its figures. Links to a script lead to that page."""
    (source / "flowgraphs").mkdir()
    for script in (ROOT / "flowgraphs").glob("*.py"):
        name = script.stem
        figures = sorted((ROOT / "docs" / "figures").glob(f"{name}*.png"))
        images = "".join(f"![{name}](../docs/figures/{figure.name})\n\n" for figure in figures)
        code = f"{FENCE}python\n{script.read_text()}{FENCE}\n"
        page = f"---\norphan: true\n---\n# {script.name}\n\n{images}{code}"
        (source / "flowgraphs" / f"{name}.md").write_text(page)
    for path in (source / "docs").rglob("*.md"):
        path.write_text(re.sub(r"(/flowgraphs/\w+)\.py\)", r"\1.md)", path.read_text()))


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
    shared = ".. automethod:: twr_blocks.precoders.base.Precoder.__call__\n\n"
    shared += ".. autoclass:: twr_blocks.precoders.optimizer.Optimizing\n"
    groups["Precoders"].insert(0, shared)
    sections = ("\n".join([title, "-" * len(title), "", *rest]) for title, rest in groups.items())
    return "Classes and functions\n=====================\n\n" + "\n".join(sections)


def main() -> int:
    with tempfile.TemporaryDirectory() as folder:
        source, site = Path(folder) / "source", ROOT / "site"
        shutil.copytree(ROOT / "docs", source / "docs", ignore=shutil.ignore_patterns("site", ".*"))
        for name in ("CONTRIBUTING.md", "CHANGELOG.md", "CITATION.cff"):
            shutil.copy(ROOT / name, source)
        (source / "index.md").write_text(front_page())
        (source / "api.rst").write_text(reference())
        write_flowgraphs(source)
        built, options = Path(folder) / "site", ["-q", "-W", "-c", str(HERE), "-d", folder]
        if status := build_main([*options, *sys.argv[1:], str(source), str(built)]):
            return status
        shutil.rmtree(site, ignore_errors=True)
        shutil.copytree(built, site)
    print(f"Open {site / 'index.html'}")
    return 0


if __name__ == "__main__":
    sys.exit(main())
