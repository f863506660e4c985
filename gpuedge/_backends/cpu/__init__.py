"""The CPU back end for large graphs: Numba kernels on a pool of threads."""

from gpuedge._backends import memory
from gpuedge._backends.backend import Backend
from gpuedge._backends.cpu.blocks import CpuBlocks
from gpuedge._backends.cpu.elimination import CpuElimination
from gpuedge._backends.cpu.indexing import CpuIndexing
from gpuedge._backends.cpu.products import CpuProducts
from gpuedge._backends.cpu.tasks import ThreadedTasks


class CpuBackend(Backend):
    """Fused kernels for what profiles hot. No result depends on `n_threads`."""

    kind = "numba"

    def __init__(self, n_threads: int) -> None:
        super().__init__()
        memory.reuse_freed()
        self.tasks = ThreadedTasks(self, n_threads)
        self.indexing = CpuIndexing(self)
        self.blocks = CpuBlocks(self)
        self.products = CpuProducts(self)
        self.elimination = CpuElimination(self)
