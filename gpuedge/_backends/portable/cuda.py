"""Portable kernels on a GPU. CuPy loads and launches their machine code, which is kept on disk."""

from __future__ import annotations

import math
import os
import tempfile
from collections.abc import Callable
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from gpuedge._backends.cuda import installation
from gpuedge._backends.cuda.backend import CudaBackend
from gpuedge._backends.cuda.launcher import SMALL_BLOCK
from gpuedge._backends.cuda.verdicts import kernel_cache
from gpuedge._backends.portable import Kernel, Launches, ptx
from gpuedge._backends.portable.language import flat_arguments
from gpuedge._backends.portable.sources import versioned_name
from gpuedge._errors import DeviceError

ALL_BLOCKS = 256
"""Of `ptx.MOST_LANES`: about as many as a large GPU runs at once."""
BLOCK_WORK = 2**15
"""Entries that one block should read in about the 18 µs of a launch. This has not been timed."""


class CudaLaunches(Launches):
    """A team is one block, unless it has much work and blocks are left over.

    Blocks cannot wait for each other, so then each round is a launch of its own.
    """

    backend: CudaBackend

    def for_each(self, kernel: Kernel, n: int, *arguments: Any, work: int = 0) -> None:
        if n:  # CUDA refuses an empty grid
            flat = flat_arguments(kernel, arguments)
            self._function(kernel)((math.ceil(n / SMALL_BLOCK),), (SMALL_BLOCK,), (int(n), *flat))

    def in_rounds(
        self, kernel: Kernel, n_teams: int, n_rounds: int, *arguments: Any, work: int
    ) -> None:
        function = self._function(kernel)
        flat = flat_arguments(kernel, arguments)
        block = (ptx.MOST_LANES,)
        n_blocks = ALL_BLOCKS // n_teams
        if work <= BLOCK_WORK or n_blocks < 2:
            function((n_teams,), block, (ptx.MOST_LANES, 0, n_rounds, *flat))
            return
        for round in range(n_rounds):
            leading = (n_blocks * ptx.MOST_LANES, round, round + 1)
            function((n_teams * n_blocks,), block, (*leading, *flat))

    def _function(self, kernel: Kernel) -> Any:
        gpu = self.backend
        path = _machine_code(kernel, gpu.card.capability, gpu.announce_compiling)
        return _load(gpu.xp, path, kernel.__name__)


_paths: dict[tuple[Kernel, int], str] = {}


def _machine_code(kernel: Kernel, capability: int, announce: Callable[[], None]) -> str:
    """Return the file of a kernel's machine code, and compile it if there is none."""
    if (kernel, capability) in _paths:
        return _paths[kernel, capability]
    name = f"{versioned_name(kernel)}-sm_{capability}.cubin"
    file = _folder() / name
    if not file.exists():
        announce()
        code = ptx.assemble(ptx.to_ptx(kernel, capability), capability)
        try:
            _write(file, code)
        except OSError:  # the cache may be full, or read-only
            file = Path(_temporary_folder().name, name)
            _write(file, code)
    _paths[kernel, capability] = str(file)
    return str(file)


@cache
def _folder() -> Path:
    """Machine code does not load under an older CUDA than it was made by."""
    if installation.numba_cuda_version() is None:
        raise DeviceError(
            'the direct algorithm needs numba-cuda on a GPU: pip install "numba-cuda[cu13]", or '
            "[cu12] if CuPy is for CUDA 12"
        )
    return kernel_cache() / f"gpuedge-cuda-{metadata.version('cuda-bindings')}"


@cache
def _temporary_folder() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="gpuedge-")


def _write(file: Path, code: bytes) -> None:
    """Processes that share the folder must never read half a file."""
    file.parent.mkdir(parents=True, exist_ok=True)
    draft = file.with_suffix(f".{os.urandom(8).hex()}")
    draft.write_bytes(code)
    draft.replace(file)


@cache
def _load(cupy: Any, path: str, name: str) -> Any:
    return cupy.RawModule(path=path).get_function(name)
