"""Time and memory of text files, up to their size limit: python benchmarks/text_files.py"""

import subprocess
import sys
import tempfile
from pathlib import Path

from twr_blocks.common.tables import plain_table
from twr_blocks.io.text import MAX_BYTES

MEASURE = """
import sys, time
from twr_blocks import load_channels
def megabytes():
    return int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) / 1024
before, started = megabytes(), time.perf_counter()
load_channels(sys.argv[1], sys.argv[2])
print(time.perf_counter() - started, megabytes() - before)
"""
CELL = "-0.1234567890123456+1.234567890123456e-05i"


def table(size: int) -> tuple[str, str]:
    row = ",".join([CELL] * 16) + "\n"
    return row * (size // len(row)), "draw,user/relay=4"


def one_line(size: int) -> tuple[str, str]:
    return f"{CELL} " * 16 * (size // 16 // (len(CELL) + 1)), "draw/user=4/relay=4"


def octave(size: int) -> tuple[str, str]:
    line = " (-0.1234567890123456,1.234567890123456e-05)\n"
    draws = size // 16 // len(line) - 1
    header = f"# name: H\n# type: complex matrix\n# ndims: 3\n 4 4 {draws}\n"
    return header + line * 16 * draws, "relay,user,draw"


def measure(text: str, axes: str) -> list[float]:
    """Seconds, and the rise in peak megabytes on Linux."""
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "channels.txt").write_text(text)
        printed = subprocess.check_output([sys.executable, "-c", MEASURE, path, axes])
    return [float(number) for number in printed.split()]


rows = []
for make in (table, one_line, octave):
    small, large = measure(*make(MAX_BYTES // 8)), measure(*make(MAX_BYTES))
    ratios = [f"{at_limit / eighth:.1f}" for eighth, at_limit in zip(small, large, strict=True)]
    rows.append([make.__name__, f"{large[0]:.0f}", f"{large[1]:.0f}", *ratios])
print(plain_table(["file", "s", "MB", "time over an eighth's", "memory over an eighth's"], rows))
