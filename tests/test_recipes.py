"""The recipes of CONTRIBUTING.md. Each is applied to a copy of the package, on which its checks in
recipe_checks.py then run."""

import os
import re
import shutil

import pytest
from helpers import ROOT, python

pytestmark = [pytest.mark.slow, pytest.mark.integration]
GUIDE = (ROOT / "CONTRIBUTING.md").read_text()
RECIPES = dict(re.findall(r"^## Adding an? (.*)\n((?:(?!## ).*\n)*)", GUIDE, re.MULTILINE))
MOST_FILES = {"metric": 1, "disturbance": 2}
FURTHER_TESTS = {"disturbance": ["tests/model/test_agreement.py"]}


def apply(recipe, folder):
    """Apply its diffs, and return the files' names. A diff matches one place, or appends."""
    diffs = re.findall(r"^--- (\S+)\n((?:[-+ ](?!-- ).*\n)+)", RECIPES[recipe], re.MULTILINE)
    for name, diff in diffs:
        path, lines = folder / name, diff.splitlines(keepends=True)
        old, new = ("".join(line[1:] for line in lines if line[0] != sign) for sign in "+-")
        text = path.read_text() if path.exists() else ""
        assert not old or text.count(old) == 1, f"{name} does not hold {old}"
        path.write_text(text.replace(old, new) if old else text + new)
    return {name for name, _ in diffs}


@pytest.mark.parametrize("recipe", dict.fromkeys([*MOST_FILES, *RECIPES]))
def test_recipe(recipe, tmp_path):
    for folder in ("twr_blocks", "tests"):  # with the cached kernels
        shutil.copytree(ROOT / folder, tmp_path / folder)
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    changed = [name for name in apply(recipe, tmp_path) if name.startswith("twr_blocks")]
    assert 0 < len(changed) <= MOST_FILES.get(recipe, 5)

    checks = "tests/recipe_checks.py::Test" + recipe.title().replace(" ", "")
    line = ["-m", "pytest", "-q", "-x", checks, *FURTHER_TESTS.get(recipe, [])]
    done = python(*line, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(tmp_path)})
    assert done.returncode == 0, done.stdout + done.stderr
