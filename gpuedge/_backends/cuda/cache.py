"""Whether CuPy has compiled our kernels on this machine before."""

from __future__ import annotations

import hashlib
import os
from contextlib import suppress
from pathlib import Path

from gpuedge._backends.cuda.launcher import kernel_source

DEFAULT_FOLDER = "~/.cupy/kernel_cache"
"""CuPy's, unless CUPY_CACHE_DIR names another."""


class KernelCache:
    """CuPy cannot be asked what it has cached. So a run leaves an empty file among its kernels.

    That file goes when the cache is cleared, and its name changes with whatever makes it stale.
    """

    def __init__(self, cupy_version: str, compute_capability: str) -> None:
        folder = os.path.expanduser(os.environ.get("CUPY_CACHE_DIR", DEFAULT_FOLDER))
        inputs = "\n".join([cupy_version, compute_capability, kernel_source()])
        self._marker = Path(folder, f"gpuedge-{hashlib.sha256(inputs.encode()).hexdigest()}")

    def is_cold(self) -> bool:
        """Tell whether a run would have to compile all its kernels."""
        return not os.path.exists(self._marker)

    def note_warm(self) -> None:
        """Record that a run has ended. CuPy makes the folder, unless it caches nothing there."""
        with suppress(OSError):
            self._marker.touch()
