"""The CPU back end for large graphs: Numba kernels on a pool of threads."""

from gpuedge._backends.cpu.blocks import Blocks
from gpuedge._backends.cpu.labels import Labels
from gpuedge._backends.cpu.products import Products
from gpuedge._backends.cpu.structure import Structure


class CpuBackend(Structure, Blocks, Products, Labels):
    """Fused kernels for what profiles hot. No result depends on `n_threads`."""
