"""Remembering which routes have passed their self-test on this installation."""

from __future__ import annotations

import hashlib
import os
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from gpuedge._backends.cuda.installation import Card, Installation, numba_cuda_version
from gpuedge._backends.cuda.launcher import PACKAGE

PASSED = "passed"
DEFAULT_FOLDER = "~/.cupy/kernel_cache"
"""CuPy's, unless CUPY_CACHE_DIR names another."""
DRIVER_RELEASE = Path("/proc/driver/nvidia/version")
"""CUDA itself gives only the newest version of CUDA that the driver runs."""


class Verdicts:
    """A small file for each route, in a folder for the installation within CuPy's kernel cache.

    Clearing that cache clears them too. If it cannot be written, they last as long as the process.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._known: dict[str, str] = {}

    def get(self, route: str) -> str:
        """Return `PASSED`, or what was wrong; or "" if the route has not been tested."""
        if self._known.get(route) != PASSED:  # `doctor` may since have overturned a failure
            with suppress(OSError):
                self._known[route] = (self._folder / route).read_text("utf-8", "replace")
        return self._known.get(route, "")

    def store(self, route: str, verdict: str) -> None:
        """Keep a verdict, in place of any earlier one."""
        self._known[route] = verdict
        with suppress(OSError):
            self._folder.mkdir(parents=True, exist_ok=True)
            # Processes that share the folder must never read half a verdict.
            draft = self._folder / f"{route}.{os.urandom(8).hex()}"
            draft.write_text(verdict, "utf-8")
            draft.replace(self._folder / route)


@cache
def verdicts_for(cupy: Any, number: int, card: Card) -> Verdicts:
    """Return those for this gpuedge, its libraries and the driver, and for GPU `number`'s model."""
    runtime = cupy.cuda.runtime
    installation = (
        cupy.__version__,
        Installation.here(card).cumls,
        numba_cuda_version(),
        runtime.runtimeGetVersion(),
        runtime.driverGetVersion(),
        DRIVER_RELEASE.read_text() if DRIVER_RELEASE.exists() else None,
        runtime.getDeviceProperties(number)["name"],
    )
    digest = hashlib.sha256(repr(installation).encode())
    # The source, as a checkout changes between release numbers.
    for file in sorted([*PACKAGE.rglob("*.py"), *PACKAGE.rglob("*.cu")]):
        digest.update(file.read_bytes())
    return Verdicts(kernel_cache() / f"gpuedge-{digest.hexdigest()[:16]}")


def kernel_cache() -> Path:
    """Return CuPy's folder of compiled kernels."""
    return Path(os.path.expanduser(os.environ.get("CUPY_CACHE_DIR", DEFAULT_FOLDER)))
