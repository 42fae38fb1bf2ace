"""The cache, the threads and Ctrl-C: one that misbehaves costs no result."""

import os
import re
import shutil
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import ROOT, python, rayleigh

import twr_blocks as twr
from twr_blocks.solvers.kernels import cache
from twr_blocks.solvers.kernels.threads import spread

SMALL = """
import sys, time, numba
from twr_blocks.solvers.kernels.compiler import announced, callback, clock, shared
exec(sys.argv[1])
@shared
def add(x, y): return x + y
@announced("a doubler")
def double(x): return add(x, x)
def triple(x): return 3 * x
real, stopped = time.perf_counter(), clock()
triple = callback(triple, "int64(int64)")
print(double(2), triple.ctypes(2), len(double.stats.cache_hits) + triple.cache_hits)
assert clock() - stopped < (time.perf_counter() - real) / 2
"""


@pytest.fixture
def compile_small(tmp_path):
    """Compiles or loads a small kernel and a callback in a new process, with a cache of its own.
    Returns both results and the number of cache hits, and what went to standard error."""
    (script := tmp_path / "small.py").write_text(SMALL)

    def run(before=""):
        done = python(script, before, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")})
        assert done.returncode == 0, done.stderr
        return done.stdout.strip(), done.stderr

    return run


@pytest.mark.slow
def test_compiling_is_announced_and_a_damaged_cache_is_mended(compile_small, tmp_path):
    def cached(pattern):
        (path,) = (tmp_path / "cache").rglob(pattern)
        return path

    printed, said = compile_small()
    assert printed == "4 6 0" and said.count("\n") == said.count("compiling a doubler") == 1

    cached("small.double*.nbi").write_bytes(b"")
    code = cached("small.triple*.nbc").read_bytes()
    cached("small.triple*.nbc").write_bytes(code[:2000] + bytes(500) + code[2500:])
    printed, said = compile_small()
    assert printed == "4 6 0" and said.count("is damaged; compiling again") == 1

    # A cached caller must find a shared kernel that is compiled anew, and so has another symbol:
    # Numba numbers the functions that it meets.
    cached("small.add*.nbi").unlink()
    cached("small.add*.nbc").unlink()
    assert compile_small("numba.njit(lambda: 0)()") == ("4 6 2", "")


def test_a_cache_that_cannot_be_written_is_done_without(compile_small):
    quota = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))"
    printed, warned = compile_small(quota)
    assert printed == "4 6 0" and warned.count("cannot be cached") == 1


def test_designing_needs_no_framework_and_no_main_thread():
    code = """if True:
        import sys, threading, numpy as np, twr_blocks as twr
        def late():
            threading.main_thread().join()
            design = twr.precoder("max-min-sinr")(twr.System(1, 1), np.ones((1, 2, 1)), 1.0)
            print(design.status, {"tensorflow", "torch", "sionna"} & set(sys.modules))
        threading.Thread(target=late).start()
    """
    assert python("-c", code).stdout == "optimal set()\n"


def test_the_error_of_the_first_item_is_raised_whichever_came_first(monkeypatch):
    def fail(seconds):
        time.sleep(seconds)
        raise ValueError(f"after {seconds}")

    monkeypatch.setenv("NUMBA_NUM_THREADS", "2")
    with pytest.raises(ValueError, match=r"after 0\.05"):
        spread(fail, [0.05, 0])


def test_a_design_where_no_thread_can_start(monkeypatch):
    def refuse(thread):
        raise RuntimeError("can't start new thread")

    h = np.ones((9, 1, 2, 1))
    monkeypatch.setattr(threading.Thread, "start", refuse)
    np.testing.assert_allclose(twr.precoder("mmse")(twr.System(1, 1), h, 1.0).sinr, 0.25)


def test_calls_from_several_threads():
    system = twr.System(2, 4, 2)
    h, names = rayleigh(system, 8), ["max-min-sinr", "min-ber", "min-power", "mmse"] * 2
    with ThreadPoolExecutor(8) as pool:
        together = list(pool.map(lambda name: twr.precoder(name)(system, h, 0.1), names))
    for name, design in zip(names, together, strict=True):
        np.testing.assert_array_equal(design.a, twr.precoder(name)(system, h, 0.1).a)


@pytest.mark.parametrize("function, kind", [(np.abs, complex), (np.exp, float), (np.log1p, float)])
def test_numpy_rounds_alike_wherever_its_result_lies(function, kind):
    """Designs repeat to the bit only if it does. Before 2.0.2, a result that lay right behind its
    operand came from a scalar loop, which rounds otherwise than the vector one."""
    size, memory = 256, np.random.default_rng(0).random(2048)
    operand = memory.view(kind)[:size]
    behind = memory[operand.nbytes // memory.itemsize :][:size]
    function(operand, out=behind)
    np.testing.assert_array_equal(behind, function(operand, out=memory[-size:]))


@pytest.mark.slow
def test_ctrl_c_stops_an_endless_design():
    """It would run for minutes, in one compiled call."""
    code = """
import signal, numpy as np, twr_blocks as twr
signal.signal(signal.SIGINT, signal.default_int_handler)
system = twr.System(5, 10)
h = np.random.default_rng(0).normal(size=(4, 10, 10, 1))
twr.precoder("min-ber", method="brb", max_iter=1)(system, h, 0.1)
try:
    print("ready", flush=True)
    twr.precoder("min-ber", method="brb", max_iter=10**6, eps=1e-6)(system, h, 0.1)
except KeyboardInterrupt:
    print("interrupted")
"""
    process = subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE, text=True)
    try:
        assert process.stdout.readline() == "ready\n"
        time.sleep(0.5)
        process.send_signal(signal.SIGINT)
        assert process.communicate(timeout=20)[0] == "interrupted\n"
    finally:
        process.kill()


def test_compiling_needs_no_writable_folder(tmp_path):
    ignored = shutil.ignore_patterns("__pycache__")
    package_copy = shutil.copytree(ROOT / "twr_blocks", tmp_path / "twr_blocks", ignore=ignored)
    blocker = package_copy / "solvers" / "local" / "__pycache__"
    blocker.touch()  # a file in the way of every cache, which stops root too
    environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"}
    environment |= {"HOME": str(blocker), "XDG_CACHE_HOME": str(blocker)}
    code = """if True:
        import numpy as np
        from twr_blocks.solvers.local import score
        mse = score.Score(score.address_of(score.log_mse), np.ones(2))
        print(score.__file__, score.batch_scores(mse, np.ones((1, 2))) == 0)
    """
    done = python("-c", code, cwd=package_copy.parent, env=environment)
    assert done.stdout.startswith(str(package_copy)) and done.stdout.endswith("[ True]\n")
    assert done.stderr.count("no folder is writable") == 1


def test_a_change_to_any_kernel_renames_the_cache(tmp_path, monkeypatch):
    files = ["solvers/local/a.py", "solvers/relaxation/b.py", "fast_path/c.py", "fast_path/d.py"]
    inside, other_solver, outside, its_neighbour = paths = [tmp_path / name for name in files]
    for path in paths:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
    monkeypatch.setattr(cache, "_SOLVERS", tmp_path / "solvers")

    def cache_names():
        cache._digest.cache_clear()  # noqa: SLF001
        kernels = [eval(compile("lambda: 0", path, "eval")) for path in (inside, outside)]
        for kernel in kernels:
            cache.cache_for(kernel)
        return [kernel.__qualname__ for kernel in kernels]

    def renamed_by_editing(path):
        before = cache_names()
        path.write_text("# changed\n")
        return [old != new for old, new in zip(before, cache_names(), strict=True)]

    assert renamed_by_editing(other_solver) == [True, True]
    assert renamed_by_editing(its_neighbour) == [False, True]


def test_kernels_outside_the_solvers_lie_in_one_folder():
    """Those of another could call them, and its digest would not cover that."""
    package = ROOT / "twr_blocks"
    compiling = re.compile(r"^@(kernel|leaf|entry|shared|announced)", re.MULTILINE)
    with_kernels = [path for path in package.rglob("*.py") if compiling.search(path.read_text())]
    assert len({p.parent for p in with_kernels if package / "solvers" not in p.parents}) == 1


@pytest.mark.slow
def test_the_compile_command_leaves_no_kernel_out():
    code = """if True:
        import gc, numba
        from twr_blocks.cli import twr
        twr.main(["compile"], standalone_mode=False)
        compiled = (f for f in gc.get_objects() if type(f) is numba.core.registry.CPUDispatcher)
        entries = [f for f in compiled if "twr" in f.__module__ and f.targetoptions.get("nogil")]
        print(len(entries) > 10, [f for f in entries if len(f.signatures) != 1])
    """
    assert python("-c", code).stdout == "Every solver is compiled and cached.\nTrue []\n"


def test_the_compile_command_fails_if_nothing_is_kept(command, monkeypatch):
    monkeypatch.setattr("twr_blocks.solvers.kernels.cache._warned", {"save"})
    status, _, error = command("compile")
    assert status == 2 and "set NUMBA_CACHE_DIR" in error
