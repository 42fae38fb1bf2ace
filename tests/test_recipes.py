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
NEEDED = ["measure", "fading law", "impairment", "baseline"]
AGREEMENT = "tests/model/test_agreement.py::test_"
FURTHER_TESTS = {
    "impairment": [
        *(
            f"{AGREEMENT}every_copy_agrees_with_simulated_symbols[{on}]"
            for on in ("phase noise", "all")
        ),
        f"{AGREEMENT}a_design_reports_its_simulated_sinrs_and_a_bound_that_holds[phase noise]",
        f"{AGREEMENT}every_field_of_a_system_is_a_feature",
    ]
}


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


@pytest.mark.parametrize("recipe", dict.fromkeys([*NEEDED, *RECIPES]))
def test_recipe(recipe, tmp_path):
    for folder in ("twr_blocks", "tests"):  # with the cached kernels
        shutil.copytree(ROOT / folder, tmp_path / folder)
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    assert 0 < len(apply(recipe, tmp_path)) <= 3

    checks = "tests/recipe_checks.py::Test" + recipe.title().replace(" ", "")
    line = ["-m", "pytest", "-q", "-x", checks, *FURTHER_TESTS.get(recipe, [])]
    env = os.environ | {"PYTHONPATH": str(tmp_path), "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    done = python(*line, cwd=tmp_path, env=env)
    assert done.returncode == 0, done.stdout + done.stderr
