"""The real compiler and the real packages, and the stand-in's own strictness."""

import ast
import inspect
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import gpuedge
from gpuedge._backends.cuda import KERNELS, OPTIONS, kernel_source

pytestmark = pytest.mark.cuda_check
PACKAGE = Path(gpuedge.__file__).parent


@pytest.fixture
def real_cupy():
    return (
        __import__("cupy")
        if os.environ.get("GPUEDGE_REQUIRE_CUDA")
        else pytest.importorskip("cupy")
    )


@pytest.mark.parametrize("architecture", [75, 80, 86, 89, 90, 100, 120])
def test_nvrtc_compiles_every_kernel(real_cupy, architecture):
    from cupy.cuda import nvrtc

    assert {name.partition("<")[0] for name in KERNELS} == set(
        re.findall(r"__global__ void (\w+)", kernel_source())
    )
    program = nvrtc.createProgram(kernel_source(), "kernels.cu", [], [])
    for name in KERNELS:
        nvrtc.addNameExpression(program, name)
    nvrtc.compileProgram(program, [f"-arch=sm_{architecture}", "-ftz=true", *OPTIONS])
    assert not nvrtc.getProgramLog(program).strip("\0\n ")
    binary = nvrtc.getCUBIN(program)
    assert all(nvrtc.getLoweredName(program, name).encode() in binary for name in KERNELS)
    nvrtc.destroyProgram(program)


def test_every_array_function_in_the_source_is_in_cupy(real_cupy):
    """The stand-in checks the calls that tests reach. This checks all that are written."""
    names = {
        name
        for file in PACKAGE.rglob("*.py")
        for name in re.findall(r"\b(?:xp|cupy)\.([a-zA-Z][\w.]*\w)", file.read_text())
    }
    assert len(names) > 40
    for name in names:
        found = real_cupy
        for part in name.split("."):
            found = getattr(found, part)


def test_cuml_and_cudf_have_what_is_used(ledger):
    """Their wheels cannot be imported with no GPU, so their source is read."""
    if not (folder := os.environ.get("GPUEDGE_RAPIDS_SOURCE")):
        pytest.skip("ci/cuda-check unpacks the cuML and cuDF wheels for this")
    from tests.cuda.standin import rapids

    source = Path(folder, "cuml/cluster/kmeans.pyx").read_text()
    keywords = set(
        re.findall(r"(\w+)=", re.search(r"class KMeans.*?def __init__\((.*?)\):", source, re.S)[1])
    )
    assert set(inspect.signature(rapids.KMeans).parameters) <= keywords
    assert "self.labels_ =" in source
    assert re.search(r"import .*\bKMeans\b", Path(folder, "cuml/cluster/__init__.py").read_text())
    trees = [ast.parse(file.read_text()) for file in Path(folder, "cudf/core").glob("*.py")]
    defined = {
        node.name: node
        for tree in trees
        for node in ast.walk(tree)
        if isinstance(node, ast.FunctionDef)
    }
    assert {
        "null_count",
        "isna",
        "to_cupy",
        "to_arrow",
        "to_pandas",
        "factorize",
        "head",
        "unique",
        "concat",
    } <= set(defined)
    assert "ignore_index" in Path(folder, "cudf/core/reshape.py").read_text()


@pytest.mark.parametrize(
    "misuse",
    [
        lambda cp: cp.ones(3) + np.ones(3),
        lambda cp: np.ones(3) * cp.ones(3),
        lambda cp: np.asarray(cp.ones(3)),
        lambda cp: cp.concatenate([cp.ones(3), np.ones(3)]),
        lambda cp: cp.repeat(cp.ones(2), np.array([1, 2])),
        lambda cp: cp.errstate,
        lambda cp: cp.sqrt(cp.ones(3), where=True),
        lambda cp: cp.ones(3).max(initial=0),
        lambda cp: cp.minimum.at(cp.ones(3, "int8"), cp.arange(2), 0),
        lambda cp: cp.asarray(["a"]),
        lambda cp: cp.argsort(cp.ones(3), kind="quicksort"),
        lambda cp: cp.lexsort((cp.ones(3), cp.ones(3))),
        lambda cp: [1, 2][cp.arange(2)[0]],
    ],
)
def test_the_stand_in_rejects_what_cupy_rejects(ledger, misuse):
    with pytest.raises((AssertionError, AttributeError, TypeError, ValueError)):
        misuse(sys.modules["cupy"])


OVERRUN = """
from tests.cuda import standin
with standin.installed() as cupy:
    code = "__global__ void fill(long long n, double* x) { x[n] = 1; }"
    kernel = cupy.RawModule(code=code, name_expressions=["fill"]).get_function("fill")
    kernel((1,), (1,), (500, cupy.zeros(500)))
"""


def test_kernels_under_sanitizers(ledger):
    libraries = [
        subprocess.check_output(["g++", f"-print-file-name=lib{name}.so"], text=True).strip()
        for name in ("asan", "stdc++")
    ]
    settings = {
        "env": os.environ | {"LD_PRELOAD": " ".join(libraries), "ASAN_OPTIONS": "detect_leaks=0"},
        "capture_output": True,
        "text": True,
        "cwd": Path(__file__).parents[2],
    }
    assert (
        "heap-buffer-overflow" in subprocess.run([sys.executable, "-c", OVERRUN], **settings).stderr
    )
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-sq", "tests/test_kernels.py", "-m", "cuda_check"],
        **settings,
    )
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-2000:]
    assert "skipped" not in done.stdout
