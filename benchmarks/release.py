"""The code of a release, from this repository's history, for timing beside today's."""

import contextlib
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

ROOT, RELEASE = Path(__file__).parent.parent, "8812f1f"


@contextlib.contextmanager
def released_code(commit: str = RELEASE) -> Iterator[str]:
    """A folder in which Python imports that release, by default 0.1.0."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", commit, "twr_blocks"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        yield folder


def worker(program: str, folder: str | Path) -> subprocess.Popen[str]:
    """A process that runs a program on the code in a folder, and answers each line with one."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    environment = os.environ | {"PYTHONPATH": str(folder)}
    return subprocess.Popen(
        [sys.executable, "-c", program], cwd=folder, env=environment, text=True, **pipes
    )


def ask(process: subprocess.Popen[str], question: str) -> str:
    print(question, file=process.stdin, flush=True)
    return process.stdout.readline()
