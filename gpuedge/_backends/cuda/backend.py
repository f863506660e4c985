"""One GPU: finding it, its memory, and the groups of operations that run on it."""

from __future__ import annotations

import importlib
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from gpuedge._backends.backend import Backend
from gpuedge._backends.copying import download, upload
from gpuedge._backends.cuda import installation
from gpuedge._backends.cuda.allocator import Allocator
from gpuedge._backends.cuda.arrays import CudaTasks, Cupyx
from gpuedge._backends.cuda.blocks import CudaBlocks
from gpuedge._backends.cuda.compilation import (
    outlast_a_full_disk,
    watching_the_compiler,
)
from gpuedge._backends.cuda.cuml_kmeans import Cuml
from gpuedge._backends.cuda.elimination import CudaElimination
from gpuedge._backends.cuda.indexing import CudaIndexing
from gpuedge._backends.cuda.installation import Card, Installation
from gpuedge._backends.cuda.launcher import Launcher
from gpuedge._backends.cuda.products import CudaProducts
from gpuedge._backends.cuda.verdicts import Verdicts, verdicts_for
from gpuedge._backends.structures import Array
from gpuedge._backends.threads import serial_blas
from gpuedge._errors import DeviceError
from gpuedge._progress import announce_compiling

VERSION_UNIT = 1000
"""CUDA gives its version as 1000 major + 10 minor."""


class CudaBackend(Backend):
    """The GPU of this `number`, or CuPy's current one.

    Raises
    ------
    DeviceError
        If CuPy, the driver or that GPU is missing, or they do not go together.
    """

    kind = "cuda"

    def __init__(self, number: int | None = None) -> None:
        self.xp = _import_cupy()
        self._gpu = _find_gpu(self.xp, number)
        self.card = _check_card(self.xp, self._gpu)
        self.device = f"cuda:{self._gpu.id}"
        super().__init__()
        outlast_a_full_disk()
        self._has_announced_compiling = False
        self.cuml = Cuml(self.xp, self._gpu.id)
        self.launch = Launcher(self.xp)
        self.tasks = CudaTasks(self)
        self.indexing = CudaIndexing(self)
        self.blocks = CudaBlocks(self)
        self.products = CudaProducts(self)
        self.elimination = CudaElimination(self)
        self.library = Cupyx()

    @contextmanager
    def active(self) -> Iterator[None]:
        # A new Device object, as one cannot be entered from two threads at once.
        with serial_blas(), self.xp.cuda.Device(self._gpu.id), Allocator(self.xp).in_use() as pool:
            self._allocator = pool
            yield

    @contextmanager
    def running_a_job(self) -> Iterator[None]:
        try:
            with watching_the_compiler(self.announce_compiling):
                yield
        finally:
            if not isinstance(sys.exception(), KeyboardInterrupt):  # that must not wait
                self.cuml.finish_import()

    @property
    def verdicts(self) -> Verdicts:
        """Which routes have passed their self-test on this installation."""
        return verdicts_for(self.xp, self._gpu.id, self.card)

    def announce_compiling(self) -> None:
        """Explain the wait, once for each job."""
        if not self._has_announced_compiling:
            self._has_announced_compiling = True
            announce_compiling()

    def asarray(self, x: Any, dtype: Any = None) -> Array:
        return upload(self.xp, x, dtype)

    def to_host(self, x: Array) -> np.ndarray:
        return download(self.xp, x)

    def synchronize(self) -> None:
        self._gpu.synchronize()

    def free_bytes(self, enough: int) -> int:
        return self._allocator.free_bytes(enough)

    def trim(self) -> None:
        self._allocator.release_idle_blocks()


def _import_cupy() -> Any:
    try:
        cupy = importlib.import_module("cupy")
    except Exception as error:  # a broken installation fails in many ways
        raise _unusable(f"the GPU needs CuPy, which could not be imported ({error})") from error
    if fault := installation.why_too_old(cupy.__version__):
        raise _unusable(fault)
    return cupy


def _find_gpu(cupy: Any, number: int | None) -> Any:
    try:
        count = cupy.cuda.runtime.getDeviceCount()
        gpu = cupy.cuda.Device(number)
    except RuntimeError as error:
        raise _unusable(
            f"no CUDA GPU is usable ({error}): check that nvidia-smi lists one, and that the "
            "driver is as new as CuPy's CUDA"
        ) from error
    if gpu.id >= count:
        raise DeviceError(f"there is no cuda:{gpu.id}: {count} GPUs are visible")
    return gpu


def _check_card(cupy: Any, gpu: Any) -> Card:
    """Refuse a card that this CuPy cannot compile for. Otherwise its first kernel would fail."""
    runtime = cupy.cuda.runtime
    cupys_cuda = runtime.runtimeGetVersion() // VERSION_UNIT
    # CuPy has found the card, so the driver runs CuPy's CUDA, even if it is older by number.
    driver_cuda = max(runtime.driverGetVersion() // VERSION_UNIT, cupys_cuda)
    card = Card(int(gpu.compute_capability), driver_cuda)
    if cupys_cuda >= 13 and (fault := installation.why_cuda13_fails(card.capability)):
        raise _unusable(fault, card)
    return card


def _unusable(cause: str, card: Card | None = None) -> DeviceError:
    return DeviceError(f"{cause}; {Installation.here(card).advice()}")


def gpu_is_present() -> bool:
    """Tell whether there is a GPU, usable or not, without importing CuPy."""
    with suppress(AttributeError, KeyError, RuntimeError):  # there is no CuPy yet, or no driver
        return bool(sys.modules["cupy"].cuda.runtime.getDeviceCount())
    return installation.driver_has_a_gpu()
