"""The cache, the threads and Ctrl-C: one that misbehaves costs no result."""

import os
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


@pytest.fixture
def compile_small(tmp_path):
    """Compiles or loads a small kernel and a callback in a new process, with a cache of its own."""
    (script := tmp_path / "small.py").write_text(
        "import sys, numba\n"
        "from twr_blocks.solvers.kernels.compiler import callback, entry, shared\n"
        "exec(sys.argv[1])\n"
        "@shared\n"
        "def add(x, y): return x + y\n"
        "@entry\n"
        "def double(x): return add(x, x)\n"
        "def triple(x): return 3 * x\n"
        "triple = callback(triple, 'int64(int64)')\n"
        "print(double(2), triple.ctypes(2), len(double.stats.cache_hits) + triple.cache_hits)\n"
    )

    def run(before=""):
        done = python(script, before, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")})
        return done.stdout.strip(), done.stderr

    return run


@pytest.mark.slow
def test_a_damaged_cache_is_compiled_again(compile_small, tmp_path):
    assert compile_small() == ("4 6 0", "")
    for pattern, damage in (
        ("*.nbi", lambda data: b""),
        ("*.nbc", lambda data: data[:2000] + bytes(500) + data[2500:]),
    ):
        for path in (tmp_path / "cache").rglob(pattern):
            path.write_bytes(damage(path.read_bytes()))
        printed, warned = compile_small()
        assert printed == "4 6 0" and warned.count("is damaged; compiling again") == 1
    assert compile_small() == ("4 6 2", "")


def test_a_cached_caller_finds_a_shared_kernel_that_is_compiled_anew(compile_small, tmp_path):
    compile_small()
    lost = [path.unlink() for path in (tmp_path / "cache").rglob("small.add*")]
    # Numba numbers the functions that it meets, and puts that number in their symbols.
    assert lost and compile_small("numba.njit(lambda: 0)()") == ("4 6 2", "")


def test_a_cache_that_cannot_be_written_is_done_without(compile_small):
    quota = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))"
    printed, warned = compile_small(quota)
    assert printed == "4 6 0" and warned.count("cannot be cached") == 1


def test_a_design_in_a_thread_that_outlives_the_main_one():
    code = """if True:
        import threading, numpy as np, twr_blocks as twr
        def late():
            threading.main_thread().join()
            print(twr.precoder("zf")(twr.System(), np.eye(4)[..., None], 0.1).status)
        threading.Thread(target=late).start()
    """
    assert python("-c", code).stdout == "feasible\n"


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
        time.sleep(1)
        process.send_signal(signal.SIGINT)
        assert process.communicate(timeout=20)[0] == "interrupted\n"
    finally:
        process.kill()


def test_designing_needs_no_framework():
    code = """if True:
        import sys, numpy as np, twr_blocks as twr
        design = twr.precoder("max-min-sinr")(twr.System(1, 1), np.ones((1, 2, 1)), 1.0)
        print(design.status, {"tensorflow", "torch", "sionna"} & set(sys.modules))
    """
    assert python("-c", code).stdout == "optimal set()\n"


@pytest.fixture
def package_copy(tmp_path):
    ignored = shutil.ignore_patterns("__pycache__")
    return shutil.copytree(ROOT / "twr_blocks", tmp_path / "twr_blocks", ignore=ignored)


def test_compiling_needs_no_writable_folder(package_copy):
    blocker = package_copy / "solvers" / "local" / "__pycache__"
    blocker.touch()  # a file in the way of every cache, which stops root too
    environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"}
    environment |= {"HOME": str(blocker), "XDG_CACHE_HOME": str(blocker)}
    code = """if True:
        import numpy as np
        from twr_blocks.precoders.objectives import criteria
        print(criteria.__file__, criteria.SumMSE(np.ones(2)).merit(np.ones((1, 2))) == 0)
    """
    done = python("-c", code, cwd=package_copy.parent, env=environment)
    assert done.stdout.startswith(str(package_copy)) and done.stdout.endswith("[ True]\n")
    assert done.stderr.count("no folder is writable") == 1


@pytest.mark.slow
def test_a_change_to_any_kernel_renames_the_cache(package_copy):
    def cache_names():
        code = """if True:
            from twr_blocks.precoders.fast_path.max_min import _evaluate_all
            from twr_blocks.solvers.local.score import batch_scores
            print(batch_scores.py_func.__qualname__, _evaluate_all.py_func.__qualname__)
        """
        return python("-c", code, cwd=package_copy.parent).stdout.split()

    def renamed_by_editing(path):
        before = cache_names()
        with (package_copy / path).open("a") as file:
            file.write("# changed\n")
        return [old != new for old, new in zip(before, cache_names(), strict=True)]

    assert renamed_by_editing("solvers/relaxation/dual.py") == [True, True]
    assert renamed_by_editing("precoders/fast_path/formulation.py") == [False, True]
    # Kernels in a further folder could call the fast path's, which their digest does not cover.
    with_kernels = [p for p in package_copy.rglob("*.py") if "kernels.compiler" in p.read_text()]
    outside = [path for path in with_kernels if package_copy / "solvers" not in path.parents]
    assert {path.parent.name for path in outside} == {"fast_path"}


def test_compiling_is_announced_once_and_stops_the_clock(tmp_path):
    (script := tmp_path / "small.py").write_text(
        "import time\n"
        "from twr_blocks.solvers.kernels.compiler import announced\n"
        "from twr_blocks.solvers.kernels.waiting import clock\n"
        "@announced('a doubler')\n"
        "def double(x): return 2 * x\n"
        "real, stopped = time.perf_counter(), clock()\n"
        "print(double(2), clock() - stopped < (time.perf_counter() - real) / 2)\n"
    )
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    first, second = (python(script, env=environment) for _ in range(2))
    assert first.stdout == "4 True\n" and first.stderr.count("compiling a doubler") == 1
    assert second.stdout.startswith("4") and not second.stderr


@pytest.mark.slow
def test_the_compile_command_leaves_no_kernel_out():
    code = """if True:
        import gc, numba
        from twr_blocks.cli.commands import twr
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
