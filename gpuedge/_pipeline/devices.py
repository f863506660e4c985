"""Choosing a back end, and what happens when a GPU fails."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

from gpuedge._backends.backend import Backend
from gpuedge._backends.cuda.backend import CudaBackend, gpu_is_present
from gpuedge._backends.host import cpu_backend
from gpuedge._backends.placement import gpu_number, on_gpu
from gpuedge._backends.structures import Array
from gpuedge._errors import DeviceError, InputError, TooLargeError, WorkerLostError, warn
from gpuedge._graph.graph import Graph, any_end
from gpuedge._pipeline import footprint
from gpuedge._problem.options import Options
from gpuedge._progress import showing_progress

T = TypeVar("T")

GPU_EDGES = 1_000_000
"""From here on, ``device="auto"`` takes a GPU. Beside an H100, importing CuPy and making a context
took 0.77 s, in which the host's sixteen threads clustered about this many edges."""

UNUSABLE = "the CPU was used, as this machine's GPU is not usable: {}. device='cpu' does not try it"


def cuda_backend(device: str, data: Array = None) -> CudaBackend:
    """Return the back end for "cuda:N". Plain "cuda" is the GPU of `data`, or the current one."""
    _, _, number = device.partition(":")
    return CudaBackend(int(number) if number else gpu_number(data))


def usable_gpu(data: Array = None) -> CudaBackend | None:
    """Return the back end for "cuda", or None if this machine cannot offer it.

    That gets a notice, unless there is no GPU at all.
    """
    try:
        return cuda_backend("cuda", data)
    except DeviceError as error:
        if gpu_is_present():
            warn(UNUSABLE.format(error))
        return None


def run(graph: Graph, options: Options, work: Callable[[Backend], T]) -> T:
    """Do `work` for a graph, on the device that the options ask for, and return its result."""

    def attempt(device: str) -> T:
        gpu: Backend | None = None
        if device.startswith("cuda"):
            gpu = cuda_backend(device, any_end(graph))
        elif device == "auto" and (on_gpu(any_end(graph)) or graph.n_edges >= GPU_EDGES):
            gpu = usable_gpu(any_end(graph))
        backend = gpu or cpu_backend(graph.n_edges, options.n_jobs)
        return run_on(backend, work, footprint.to_build(graph.n_edges))

    with showing_progress(options.verbose):
        return with_fallback(attempt, options.device)


def with_fallback(
    attempt: Callable[[str], T], device: str, give_notice: Callable[[str], None] = warn
) -> T:
    """Make an attempt on a device. Only "auto" ever goes on from a failing GPU to the CPU."""
    try:
        return attempt(device)
    except DeviceError as error:
        if device != "auto":
            raise
        failure = str(error)
    # Outside the handler, so that the GPU's memory is not held by the traceback.
    give_notice(f"{failure}; finishing on the CPU")
    return attempt("cpu")


def run_on(backend: Backend, work: Callable[[Backend], T], need: int) -> T:
    """Do `work` with the back end active.

    On a GPU, first check that `need` bytes are free, and turn any failure that is the device's
    into a `DeviceError`.
    """
    try:
        with backend.active(), backend.running_a_job():
            footprint.require(backend, need)
            return work(backend)
    except Exception as error:  # GPU libraries have no common base class for their failures
        if backend.device == "cpu" or _would_happen_anywhere(error):
            raise
        what = "ran out of memory" if isinstance(error, MemoryError) else "failed"
        raise DeviceError(f"{backend.device} {what} ({type(error).__name__}: {error})") from error


def _would_happen_anywhere(error: Exception) -> bool:
    if isinstance(error, TooLargeError):  # the host may have more memory
        return False
    return isinstance(error, InputError | Warning | WorkerLostError)
