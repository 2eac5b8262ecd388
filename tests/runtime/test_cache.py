import os
import subprocess
import sys

import pytest

from separatrix.runtime.fingerprint import fingerprint

PROGRAM = """
import ctypes
from separatrix.runtime.jit import compile_function
from separatrix.runtime.lanes import REAL, Function, Rows
from separatrix.runtime.vector_math import sine_and_cosine
function = Function([REAL.as_pointer()])
lanes = Rows(function.arguments[0], width=4)
lanes[0] = sine_and_cosine(lanes[0])[0] * {factor}
compiled, values = compile_function(function.finish()), (ctypes.c_double * 4)(0, 0, 0, 1e6)
ctypes.CFUNCTYPE(None, ctypes.c_void_p)(compiled.address)(values)
print(values[3], int(compiled.from_cache))
"""
SINE = -0.34999350217129294


def start(cache, factor=1, **environment):
    command = [sys.executable, "-c", PROGRAM.format(factor=factor)]
    variables = {**os.environ, "SEPARATRIX_CACHE": str(cache), **environment}
    return subprocess.Popen(command, env=variables, stdout=subprocess.PIPE, text=True)


def hits(process, factor=1):
    value, count = process.communicate()[0].split()
    assert float(value) == pytest.approx(factor * SINE, abs=1e-15)
    return int(count)


def test_one_folder_serves_concurrent_processes_new_source_and_another_processor(tmp_path):
    generic = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    for process in [start(tmp_path), start(tmp_path)]:
        hits(process)
    assert hits(start(tmp_path, **generic)) == 0
    assert hits(start(tmp_path, factor=2), factor=2) == 0
    assert hits(start(tmp_path)) == 1

    for entry in tmp_path.iterdir():
        entry.write_bytes(entry.read_bytes()[:-100])
    assert hits(start(tmp_path)) == 0


def test_a_cache_that_cannot_be_written_is_done_without(tmp_path):
    (tmp_path / "file").touch()
    assert hits(start(tmp_path / "file" / "cache")) == 0


KERNELS = """
from numba import types
from numba.extending import intrinsic
from separatrix.runtime.jit import kernel

SCALE = 1.0

class Emitter:
    def emit(self, context, builder, signature, arguments):
        return builder.fadd(arguments[0], context.get_constant(types.float64, 20.0))

@intrinsic
def shifted(typing, x):
    return types.float64(types.float64), Emitter().emit

@kernel
def inner(x):
    return SCALE * shifted(x) + 300.0

@kernel
def outer(x):
    return inner(x) + 4000.0
"""
PULLING = """
import pathlib, sys, separatrix
separatrix.__path__.append(sys.argv[1])
from separatrix import probe
pathlib.Path(probe.__file__).write_text(sys.argv[2])
print(probe.outer(0.0), sum(probe.outer.stats.cache_hits.values()))
"""


def test_a_source_that_changes_after_the_import_poisons_nothing(tmp_path):
    def run_and_then_pull(source):
        command = [sys.executable, "-B", "-c", PULLING, tmp_path, source]
        variables = {**os.environ, "SEPARATRIX_CACHE": str(tmp_path / "cache")}
        return subprocess.run(command, env=variables, capture_output=True, text=True).stdout.split()

    (tmp_path / "probe.py").write_text(KERNELS)
    changed = KERNELS.replace("4000.0", "5000.0")
    assert run_and_then_pull(changed) == ["4320.0", "0"]
    assert run_and_then_pull("# a comment" + changed) == ["5320.0", "0"]
    assert run_and_then_pull(changed) == ["5320.0", "1"]


def loaded(source):
    namespace = {"__name__": "separatrix.probe"}
    exec(source, namespace)
    return namespace


@pytest.mark.parametrize(
    "change",
    [
        ("= 1.0", "= 2.0"),
        ("fadd", "fsub"),
        ("300.0", "301.0"),
        ("l\ndef inner", "l(fastmath=True)\ndef inner"),
    ],
)
def test_the_name_of_a_kernel_follows_all_that_is_compiled_into_it(change):
    sources = (KERNELS, KERNELS, KERNELS.replace(*change))
    first, again, changed = (fingerprint(loaded(source)["outer"].py_func, {}) for source in sources)
    assert first == again != changed


def test_a_reloaded_constant_does_not_rename_code_that_is_compiled_already():
    old, new = loaded(KERNELS), loaded(KERNELS.replace("= 1.0", "= 2.0"))
    fingerprint(old["outer"].py_func, {})
    old["SCALE"] = 2.0
    assert fingerprint(old["outer"].py_func, {}) != fingerprint(new["outer"].py_func, {})


def test_a_disabled_compiler_is_named(tmp_path):
    command = [sys.executable, "-m", "separatrix", "lyapunov", "KickedRotor", "K=1"]
    command += ["--start", "0.1,0", "--duration", "10", "--out", tmp_path]
    run = subprocess.run(
        command, env={**os.environ, "NUMBA_DISABLE_JIT": "1"}, capture_output=True, text=True
    )
    assert run.returncode == 2
    assert run.stderr.startswith("error: NUMBA_DISABLE_JIT is set")
