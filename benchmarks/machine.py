"""The hardware and software of a measurement. ``python -m benchmarks.machine DEVICE`` prints it."""

from __future__ import annotations

import json
import platform
import re
import sys
from importlib import metadata
from pathlib import Path
from typing import Any

import psutil

from gpuedge._backends.threads import default_threads
from gpuedge._pipeline.devices import cuda_backend

PACKAGES = (
    r"gpuedge|numpy|scipy|scikit-learn|numba|cvxopt|pyamg|pymetis|mtkahypar|kaminpar|"
    r"pyarrow|distributed|cupy.*|cuml.*"
)


def machine(device: str) -> dict[str, Any]:
    """Describe the host, and the `device` if it is a GPU."""
    info = Path("/proc/cpuinfo").read_text() if Path("/proc/cpuinfo").exists() else ""
    model = re.search(r"model name\s*: (.*)", info)
    found = {
        "cpu": model[1] if model else platform.processor(),
        "threads": default_threads(),
        "memory": psutil.virtual_memory().total,
        "system": platform.system(),
        "python": platform.python_version(),
    }
    if device != "cpu":
        found |= _gpu(device)
    installed = metadata.distributions()
    found["versions"] = {d.name: d.version for d in installed if re.fullmatch(PACKAGES, d.name)}
    return found


def _gpu(device: str) -> dict[str, Any]:
    gpu = cuda_backend(device)
    cuda = gpu.xp.cuda
    with gpu.active():
        current = cuda.Device()
        free, total = current.mem_info
        return {
            "gpu": cuda.runtime.getDeviceProperties(current.id)["name"].decode(),
            "gpu_architecture": f"sm_{current.compute_capability}",
            "gpu_memory": total,
            "gpu_free_memory": free,
            "cuda_driver": cuda.runtime.driverGetVersion(),
            "cuda_runtime": cuda.runtime.runtimeGetVersion(),
        }


if __name__ == "__main__":
    print(json.dumps(machine(sys.argv[1])))
