"""One GPU: finding it, its memory, and the groups of operations that run on it."""

from __future__ import annotations

import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from gpuedge._backends.backend import Backend
from gpuedge._backends.cuda.allocator import Allocator
from gpuedge._backends.cuda.arrays import CudaTasks, Cupyx
from gpuedge._backends.cuda.blocks import CudaBlocks
from gpuedge._backends.cuda.cache import KernelCache
from gpuedge._backends.cuda.elimination import CudaElimination
from gpuedge._backends.cuda.indexing import CudaIndexing
from gpuedge._backends.cuda.kmeans import CudaKMeans
from gpuedge._backends.cuda.labels import CudaLabels
from gpuedge._backends.cuda.launcher import Launcher
from gpuedge._backends.cuda.products import CudaProducts
from gpuedge._backends.structures import Array
from gpuedge._backends.threads import serial_blas
from gpuedge._errors import INSTALL_CUDA, DeviceError
from gpuedge._progress import announce_compiling

OLDEST_CUPY = (14, 2)
"""The first with `csr_array`."""


class CudaBackend(Backend):
    """The GPU of this `number`, or CuPy's current one.

    Raises
    ------
    DeviceError
        If CuPy, the driver or that GPU is missing.
    """

    def __init__(self, number: int | None = None) -> None:
        self.xp = _import_cupy()
        self._gpu = _find_gpu(self.xp, number)
        self.device = f"cuda:{self._gpu.id}"
        super().__init__()
        self.kernel_cache = KernelCache(self.xp.__version__, self._gpu.compute_capability)
        launch = Launcher(self.xp)
        self.tasks = CudaTasks(self)
        self.indexing = CudaIndexing(self, launch)
        self.blocks = CudaBlocks(self, launch)
        self.products = CudaProducts(self, launch)
        self.elimination = CudaElimination(self, launch)
        self.kmeans = CudaKMeans(self, launch)
        self.labels = CudaLabels(self, launch)
        self.library = Cupyx()

    @contextmanager
    def active(self) -> Iterator[None]:
        # A new Device object, as one cannot be entered from two threads at once.
        with serial_blas(), self.xp.cuda.Device(self._gpu.id), Allocator(self.xp).in_use() as pool:
            self._allocator = pool
            yield

    @contextmanager
    def using_most_kernels(self) -> Iterator[None]:
        if self.kernel_cache.is_cold():
            announce_compiling()
        yield
        self.kernel_cache.note_warm()

    def asarray(self, x: Any, dtype: Any = None) -> Array:
        return self.xp.asarray(x, dtype=dtype, order="C")

    def to_host(self, x: Array) -> np.ndarray:
        return self.xp.asnumpy(x)

    def synchronize(self) -> None:
        self._gpu.synchronize()

    def free_bytes(self, enough: int) -> int:
        return self._allocator.free_bytes(enough)

    def trim(self) -> None:
        self._allocator.release_idle_blocks()


def _import_cupy() -> Any:
    try:
        cupy = importlib.import_module("cupy")
    except ImportError as error:
        raise DeviceError(
            f"device='cuda' needs CuPy, which could not be imported: {INSTALL_CUDA}"
        ) from error
    major, minor, *_ = cupy.__version__.split(".")
    if (int(major), int(minor)) < OLDEST_CUPY:
        needed = ".".join(map(str, OLDEST_CUPY))
        raise DeviceError(
            f"CuPy {cupy.__version__} is too old, as {needed} is needed: {INSTALL_CUDA}"
        )
    return cupy


def _find_gpu(cupy: Any, number: int | None) -> Any:
    try:
        count = cupy.cuda.runtime.getDeviceCount()
        gpu = cupy.cuda.Device(number)
    except RuntimeError as error:
        raise DeviceError(
            f"no CUDA GPU is usable ({error}): check that nvidia-smi lists one, and that the "
            f"driver is as new as CuPy's CUDA; {INSTALL_CUDA}"
        ) from error
    if gpu.id >= count:
        raise DeviceError(f"there is no cuda:{gpu.id}: {count} GPUs are visible")
    return gpu
