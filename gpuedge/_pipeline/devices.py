"""Choosing a back end, and what happens when a GPU fails."""

from __future__ import annotations

import sys
from collections.abc import Callable
from importlib.util import find_spec
from typing import TypeVar

from gpuedge._backends.backend import Backend
from gpuedge._backends.cuda.backend import CudaBackend, gpu_is_present
from gpuedge._backends.cuda.installation import Installation
from gpuedge._backends.host import cpu_backend
from gpuedge._backends.placement import gpu_number, on_gpu
from gpuedge._backends.structures import Array
from gpuedge._errors import DeviceError, InputError, TooLargeError, WorkerLostError, warn
from gpuedge._graph.graph import Graph
from gpuedge._pipeline import footprint
from gpuedge._problem.options import Options
from gpuedge._progress import showing_progress

T = TypeVar("T")

GPU_EDGES = 250_000
"""Below this a GPU should not repay its start-up. A judgement, not yet measured."""

# Waits that a GPU may begin with. Each keeps a CPU busy for that many times `GPU_EDGES`, which take
# it about a quarter of a second. Only the compilation has been measured.
CUPY_IMPORT_FACTOR = 4
CUML_IMPORT_FACTOR = 20
COLD_CACHE_FACTOR = 40

USUAL_CLUSTERS = 16
"""Beyond this, the spectral method's time grows about in proportion to K."""
ASSEMBLED_FACTOR = 20
"""The libraries take the CPU about this many times as long as the default route."""

UNUSABLE = "the CPU was used, as this machine's GPU is not usable: {}. device='cpu' does not try it"
SLOW_IMPORT = (
    "the CPU was used, as importing {} would take longer than this job; after one run with "
    "device='cuda', this process takes the GPU for such jobs"
)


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


def run(
    graph: Graph, options: Options, work: Callable[[Backend], T], runs_kmeans: bool = False
) -> T:
    """Do `work` for a graph, on the device that the options ask for, and return its result.

    The choice of ``device="auto"`` allows for importing cuML if the work `runs_kmeans`.
    """

    def attempt(device: str) -> T:
        gpu: Backend | None = None
        if device == "auto":
            gpu = _gpu_worth_using(graph, options, runs_kmeans)
        elif device != "cpu":
            gpu = cuda_backend(device, graph._source)
        backend = gpu or cpu_backend(graph.n_edges, options.n_jobs)
        return run_on(backend, work, footprint.to_build(graph.n_edges, graph.n_vertices))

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


def _gpu_worth_using(graph: Graph, options: Options, runs_kmeans: bool) -> Backend | None:
    """Return the GPU that ``device="auto"`` takes, if any. If it passes one over, it says why."""
    if on_gpu(graph._source):
        return usable_gpu(graph._source)
    if graph.n_edges < GPU_EDGES:
        return None
    effort = _cpu_effort(graph, options)
    needs_cuml = runs_kmeans and not _is_imported("cuml") and find_spec("cuml") is not None
    cuml_factor = CUML_IMPORT_FACTOR if needs_cuml else 0

    if not _is_imported("cupy") and effort < (CUPY_IMPORT_FACTOR + cuml_factor) * GPU_EDGES:
        if gpu_is_present():
            warn(_why_cupy_was_not_imported())
        return None
    gpu = usable_gpu()
    # cuML is imported while the kernels compile, so only the longer wait counts.
    if gpu and gpu.kernel_cache.is_cold() and effort < COLD_CACHE_FACTOR * GPU_EDGES:
        warn(
            f"the CPU was used, as compiling the kernels for {gpu.device} would take longer than "
            "this job; run once with device='cuda', or run `gpuedge doctor`, to compile them"
        )
        return None
    if gpu and effort < cuml_factor * GPU_EDGES:
        warn(SLOW_IMPORT.format("cuML"))
        return None
    return gpu


def _cpu_effort(graph: Graph, options: Options) -> float:
    """Return the edges that would keep the CPU busy for as long, at default settings and K = 16."""
    if options.algorithm == "direct":  # its time hardly depends on K
        return graph.n_edges
    route_factor = ASSEMBLED_FACTOR if options.assembles else 1
    return graph.n_edges * route_factor * max(options.most_clusters / USUAL_CLUSTERS, 1)


def _is_imported(module: str) -> bool:
    return sys.modules.get(module) is not None


def _why_cupy_was_not_imported() -> str:
    """Name a fault that shows without importing it, as that matters more than the time."""
    here = Installation.here()
    faults = here.faults() if here.cupys else ["CuPy is not installed"]
    if not faults:
        return SLOW_IMPORT.format("the GPU's libraries")
    return UNUSABLE.format(f"{'; '.join(faults)}; {here.advice()}")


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
