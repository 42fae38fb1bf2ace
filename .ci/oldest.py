"""Prints the lower bounds of pyproject.toml as exact pins, for the framework that is named.

Sionna 2 raises the bounds of several shared packages. So those are pinned with TensorFlow alone.
"""

import re
import sys
import tomllib
from pathlib import Path

framework = sys.argv[1]
project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text())["project"]
shared = project["dependencies"] if framework == "tensorflow" else []
for requirement in shared + project["optional-dependencies"][framework]:
    if not (bound := re.match(r"([\w-]+)(?:\[.*\])?>=([\w.]+)", requirement)):
        sys.exit(f"pyproject.toml: {requirement} states no lower bound")
    print(f"{bound[1]}=={bound[2]}")
