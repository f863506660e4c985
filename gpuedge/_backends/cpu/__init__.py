"""The CPU back end for large graphs: Numba kernels on a pool of threads."""

from gpuedge._backends.backend import Backend
from gpuedge._backends.cpu.blocks import CpuBlocks
from gpuedge._backends.cpu.contraction import CpuContraction
from gpuedge._backends.cpu.elimination import CpuElimination
from gpuedge._backends.cpu.indexing import CpuIndexing
from gpuedge._backends.cpu.kmeans import CpuKMeans
from gpuedge._backends.cpu.labels import CpuLabels
from gpuedge._backends.cpu.products import CpuProducts
from gpuedge._backends.cpu.tasks import ThreadedTasks


class CpuBackend(Backend):
    """Fused kernels for what profiles hot. No result depends on `n_threads`."""

    def __init__(self, n_threads: int) -> None:
        super().__init__()
        threads = ThreadedTasks(self, n_threads)
        self.tasks = threads
        self.indexing = CpuIndexing(self)
        self.blocks = CpuBlocks(self, threads)
        self.products = CpuProducts(self, threads)
        self.elimination = CpuElimination(self, threads)
        self.contraction = CpuContraction(self, threads)
        self.kmeans = CpuKMeans(self, threads)
        self.labels = CpuLabels(self, threads)
