"""Our kernels under the real compiler, and under sanitizers on the host."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from gpuedge._backends.cuda.launcher import OPTIONS, kernel_names, kernel_source


@pytest.mark.parametrize("architecture", [75, 80, 86, 89, 90, 100, 120])
def test_nvrtc_compiles_every_kernel(ledger, architecture):
    from cupy.cuda import nvrtc

    assert {name.partition("<")[0] for name in kernel_names()} == set(
        re.findall(r"__global__ void (\w+)", kernel_source())
    )
    program = nvrtc.createProgram(kernel_source(), "kernels.cu", [], [])
    for name in kernel_names():
        nvrtc.addNameExpression(program, name)
    nvrtc.compileProgram(program, [f"-arch=sm_{architecture}", "-ftz=true", *OPTIONS])
    assert not nvrtc.getProgramLog(program).strip("\0\n ")
    binary = nvrtc.getCUBIN(program)
    assert all(nvrtc.getLoweredName(program, name).encode() in binary for name in kernel_names())
    nvrtc.destroyProgram(program)


OVERRUN = """
from tests.cuda import harness
cupy = harness.install()
code = "__global__ void fill(long long n, double* x) { x[n] = 1; }"
kernel = cupy.RawModule(code=code, name_expressions=["fill"]).get_function("fill")
kernel((1,), (1,), (500, cupy.zeros(500)))
"""


@pytest.mark.any_cupy
def test_kernels_under_sanitizers(ledger):
    libraries = [
        subprocess.check_output(["g++", f"-print-file-name=lib{name}.so"], text=True).strip()
        for name in ("asan", "stdc++")
    ]
    unmeasured = {name: value for name, value in os.environ.items() if "COVERAGE" not in name}
    # The sanitizer's dlopen does not follow NVRTC's own path to its built-in functions.
    from cuda.pathfinder import load_nvidia_dynamic_lib

    unmeasured["LD_LIBRARY_PATH"] = str(Path(load_nvidia_dynamic_lib("nvrtc").abs_path).parent)
    settings = {
        "env": unmeasured | {"LD_PRELOAD": " ".join(libraries), "ASAN_OPTIONS": "detect_leaks=0"},
        "capture_output": True,
        "text": True,
        "cwd": Path(__file__).parents[2],
    }
    assert (
        "heap-buffer-overflow" in subprocess.run([sys.executable, "-c", OVERRUN], **settings).stderr
    )
    done = subprocess.run(
        [
            sys.executable,
            "-m",
            "pytest",
            "-sq",
            "tests/backends/test_kernels.py",
            "-m",
            "cuda_check",
        ],
        **settings,
    )
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-2000:]
    assert "skipped" not in done.stdout
