"""The package, installed as users do."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig

import pytest
from helpers import ROOT


@pytest.mark.slow
@pytest.mark.integration
def test_installed_beside_sionna(tmp_path):
    """A new environment that sees this one's packages must gain twr_blocks and nothing else."""
    env = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}

    def run(*command):
        done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    copy = tmp_path / "source"
    shutil.copytree(
        ROOT / "twr_blocks", copy / "twr_blocks", ignore=shutil.ignore_patterns("__pycache__")
    )
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, copy)
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.org"]
    for command in (["init"], ["add", "."], [*identity, "commit", "-m", "Copy"]):
        run("git", "-C", copy, *command)

    run(sys.executable, "-m", "venv", "--without-pip", "env")
    (packages,) = tmp_path.glob("env/lib/*/site-packages")
    (outer := tmp_path / "outer").mkdir()
    for entry in os.scandir(sysconfig.get_path("purelib")):
        if "twr_blocks" not in entry.name:
            (outer / entry.name).symlink_to(entry.path)
    (packages / "outer.pth").write_text(str(outer))

    # From a repository, pip builds the wheel and installs that.
    run("env/bin/python", "-m", "pip", "install", "--report", "report.json", f"git+{copy.as_uri()}")
    installed = json.loads((tmp_path / "report.json").read_text())["install"]
    assert [item["metadata"]["name"] for item in installed] == ["twr-blocks"]
    assert (packages / "twr_blocks" / "py.typed").exists()
    assert str(packages) in run(
        "env/bin/python", "-c", "import twr_blocks; print(twr_blocks.__file__)"
    )
    assert "fixed-draws" in run(
        "env/bin/twr", "ber", "--precoder", "mmse", "--snr", "5", "--draws", "8"
    )
