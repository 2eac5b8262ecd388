import os
import subprocess
import sys

import pytest

PROGRAM = """
import ctypes, numba
from separatrix.runtime.jit import compile_source
from separatrix.runtime.vector_math import sincos
source = "def generated(x): return sincos(x)[0] * {factor}"
compiled = compile_source(source, "float64(float64)", dict(sincos=sincos))
print(compiled.ctypes(1e6), compiled.cache_hits)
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
