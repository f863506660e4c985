"""Choosing a back end, and what happens when a GPU lets us down."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

from gpuedge._backends.base import Backend
from gpuedge._backends.placement import gpu_number, namespace, on_gpu, to_numpy
from gpuedge._backends.structures import Array
from gpuedge._backends.threads import default_threads
from gpuedge._errors import DeviceError, InputError, TooLargeError, WorkerLostError, warn
from gpuedge._graph.graph import Graph
from gpuedge._pipeline import footprint
from gpuedge._pipeline.options import Options

T = TypeVar("T")

COMPILED_EDGES = 20_000
"""From here on, kernels save more time than it takes to load them."""
GPU_EDGES = 250_000
"""Below this a GPU should not repay its start-up. A judgement, not yet measured."""


def cpu_backend(n_edges: int, n_jobs: int | None) -> Backend:
    """Return the host back end that suits a graph of this size."""
    if n_edges < COMPILED_EDGES:
        return Backend()
    from gpuedge._backends.cpu import CpuBackend

    return CpuBackend(n_jobs or default_threads())


def cuda_backend(device: str, data: Array = None) -> Backend:
    """Return the CUDA back end on the device named, or else the one that holds `data`."""
    from gpuedge._backends.cuda import CudaBackend

    number = device.partition(":")[2]
    return CudaBackend(int(number) if number else gpu_number(data))


def run(
    graph: Graph,
    options: Options,
    work: Callable[[Backend], T],
    sound: Callable[[T], bool] = lambda _: True,
) -> tuple[T, Backend]:
    """Do `work` on the device that the options ask for.

    Only ``device="auto"`` ever changes device, with a notice: when the GPU fails, or its
    result is not `sound`.
    """
    need = footprint.to_build(graph.n_edges, graph.n_vertices)
    if options.device.startswith("cuda"):
        backend = cuda_backend(options.device, graph._source)
        return run_on(backend, work, need), backend
    worthwhile = options.device == "auto" and (on_gpu(graph._source) or graph.n_edges >= GPU_EDGES)
    if worthwhile and (gpu := _working_gpu(graph)):
        try:
            if sound(done := run_on(gpu, work, need)):
                return done, gpu
            failure = f"the result from {gpu.device} failed the residual check"
            del done
        except DeviceError as error:
            failure = str(error)
        warn(f"{failure}; finishing on the CPU")
    backend = cpu_backend(graph.n_edges, options.n_jobs)
    return run_on(backend, work, need), backend


def _working_gpu(graph: Graph) -> Backend | None:
    try:
        return cuda_backend("cuda", graph._source)
    except DeviceError:
        return None


def run_on(backend: Backend, work: Callable[[Backend], T], need: int) -> T:
    """Do `work`. On a GPU, first check that `need` bytes are free, and name what goes wrong."""
    try:
        with backend.active():
            footprint.require(backend, need)
            return work(backend)
    except Exception as error:  # GPU libraries have no common base class for their failures
        ours = isinstance(error, InputError | Warning | WorkerLostError) and not isinstance(
            error, TooLargeError
        )
        if ours or backend.device == "cpu":
            raise
        what = "ran out of memory" if isinstance(error, MemoryError) else "failed"
        raise DeviceError(f"{backend.device} {what} ({type(error).__name__}: {error})") from error


def send_home(graph: Graph, x: Array) -> Array:
    """Return an array on the kind of device that the graph came from."""
    if not on_gpu(graph._source):
        return to_numpy(x)
    with graph._source.device:
        return namespace(graph._source).asarray(x)
