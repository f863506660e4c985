"""Choosing between the two back ends of the CPU."""

from __future__ import annotations

from gpuedge._backends.backend import Backend
from gpuedge._backends.threads import default_threads

COMPILED_EDGES = 20_000
"""From here on, kernels save more time than it takes to load them."""


def cpu_backend(n_edges: int, n_jobs: int | None) -> Backend:
    """Return the host back end that suits a graph of this size, with `n_jobs` threads or all."""
    if n_edges < COMPILED_EDGES:
        return Backend()
    from gpuedge._backends.cpu import CpuBackend  # this imports Numba, which is slow

    return CpuBackend(n_jobs or default_threads())
