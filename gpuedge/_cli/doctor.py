"""`gpuedge doctor`: what is installed, and whether a GPU gives the CPU's answers."""

from __future__ import annotations

import platform
import time
import traceback
from collections.abc import Callable
from importlib import metadata
from pathlib import PurePath

import numpy as np

import gpuedge
from gpuedge._backends import memory
from gpuedge._backends.backend import Backend
from gpuedge._backends.cuda.backend import CudaBackend, gpu_is_present
from gpuedge._backends.cuda.installation import CUPY_WHEELS, OTHER_CUPY, Installation
from gpuedge._backends.cuda.verdicts import PASSED
from gpuedge._backends.threads import default_threads
from gpuedge._cli.gpu_checks import Check, all_checks
from gpuedge._errors import DeviceError
from gpuedge._pipeline import self_test
from gpuedge._pipeline.devices import cuda_backend, run_on
from gpuedge._problem.options import Options

PACKAGES = (
    "numpy",
    "scipy",
    "numba",
    "scikit-learn",
    "pyarrow",
    "pandas",
    "matplotlib",
    "networkx",
    "igraph",
    "python-calamine",
    "mat-io",
    "osmium",
    "geopandas",
    "pyogrio",
    "shapely",
    "pyproj",
    "distributed",
    "dask-cuda",
    *CUPY_WHEELS,
    OTHER_CUPY,
    *(f"{name}-cu{major}" for name in ("cuml", "cudf", "rmm") for major in (12, 13)),
)
FRAMES_SHOWN = 4
"""The innermost calls that a failure is reported with."""


def examine(device: str, show: Callable[[str], None]) -> bool:
    """Run the checks, and end with a block for a bug report.

    Parameters
    ----------
    device : str
        "cpu" checks nothing. With "auto", a missing GPU or a missing CuPy is no failure.
    show : callable
        Prints one line.

    Returns
    -------
    bool
        Whether all is well.
    """
    device = Options(device=device).device
    report = _describe_host()
    healthy = True
    if device != "cpu":
        installation = Installation.here()
        faults = installation.faults()
        report += [f"FAIL  installation: {fault}; {installation.advice()}" for fault in faults]
        try:
            gpu = cuda_backend(device)
        except DeviceError as error:
            is_present = gpu_is_present()
            report.append(f"GPU: {'not usable' if is_present else 'none'}. {error}")
            healthy = device == "auto" and not (is_present and installation.cupys)
        else:
            healthy = _compare(gpu, report, show)
        healthy = healthy and not faults
    for line in ("For a bug report, paste this block:", "```", *report, "```"):
        show(line)
    return healthy


def _compare(gpu: CudaBackend, report: list[str], show: Callable[[str], None]) -> bool:
    """Run every check on a GPU, and add to the `report`. Tell whether all passed."""
    report += _describe_gpu(gpu)
    show(f"Comparing {gpu.device} with the CPU. Times include compilation.")
    # The self-tests come first, as a verdict of failure would refuse the checks their GPU.
    outcomes = [_run_self_test(name, gpu, show) for name in self_test.ROUTES]
    outcomes += [_run(check, gpu, show) for check in all_checks()]
    failures = [failure for failure in outcomes if failure]
    report.append(f"{len(outcomes) - len(failures)} of {len(outcomes)} checks passed")
    report += [*gpu.notices, *failures]
    show("")
    return not failures


def _describe_host() -> list[str]:
    python = platform.python_version()
    lines = [f"gpuedge {gpuedge.__version__}, Python {python}, {platform.platform()}"]
    for name in PACKAGES:
        versions = [found.version for found in metadata.distributions(name=name)]
        lines.append(f"  {name:<16} {versions[0] if versions else 'not installed'}")
    lines.append(f"CPU: {default_threads()} threads, {memory.pretty(memory.available())} free")
    return lines


def _describe_gpu(gpu: Backend) -> list[str]:
    cuda = gpu.xp.cuda
    allocator = cuda.get_allocator()
    with gpu.active():
        current = cuda.Device()
        name = cuda.runtime.getDeviceProperties(current.id)["name"].decode()
        free, total = current.mem_info
        return [
            f"GPU: {gpu.device} of {cuda.runtime.getDeviceCount()}, {name}, "
            f"sm_{current.compute_capability}, "
            f"{memory.pretty(free)} of {memory.pretty(total)} free",
            f"CUDA: driver {cuda.runtime.driverGetVersion()}, runtime "
            f"{cuda.runtime.runtimeGetVersion()}; allocator "
            f"{getattr(allocator, '__qualname__', type(allocator).__name__)}",
        ]


def _run_self_test(name: str, gpu: CudaBackend, show: Callable[[str], None]) -> str | None:
    """Test a route again, whatever its verdict was, and otherwise do as `_run` does."""
    try:
        verdict = run_on(gpu, lambda _: self_test.judge(gpu, name), need=0)
    except DeviceError as error:
        verdict = str(error)
    if verdict == PASSED:
        show(f"pass  self-test, {name}")
        return None
    line = f"FAIL  self-test, {name}: {verdict}"
    show(line)
    return line


def _run(check: Check, gpu: Backend, show: Callable[[str], None]) -> str | None:
    """Show how one check went. If it failed, return what a bug report needs."""
    try:
        wanted, cpu_seconds = _timed(check, Backend())
        found, gpu_seconds = _timed(check, gpu)
        difference = float(abs(found - wanted).max() / abs(wanted).max())
    except Exception as error:  # the point is to report it and go on
        line = f"FAIL  {check.name}: {type(error).__name__}: {error}"
        show(line)
        return "\n".join([line, *_innermost_calls(error)])
    passed = difference <= check.limit
    line = (
        f"{'pass' if passed else 'FAIL'}  {check.name:<34} difference {difference:.1e}  "
        f"CPU {cpu_seconds:.3f} s  GPU {gpu_seconds:.3f} s"
    )
    show(line)
    return None if passed else line


def _timed(check: Check, backend: Backend) -> tuple[np.ndarray, float]:
    start = time.perf_counter()
    values = np.asarray(check.compute(backend), float)
    return values, time.perf_counter() - start


def _innermost_calls(error: BaseException) -> list[str]:
    """Say where the first cause arose, without the folders above it: they can name the user."""
    while error.__cause__:
        error = error.__cause__
    frames = traceback.extract_tb(error.__traceback__)[-FRAMES_SHOWN:]
    return [
        f"      {'/'.join(PurePath(frame.filename).parts[-2:])}:{frame.lineno} in {frame.name}"
        for frame in frames
    ]
