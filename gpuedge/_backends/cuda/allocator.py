"""Where a run's device memory comes from, and how much of it is free.

A run allocates tens of thousands of arrays, and a bare ``cudaMalloc`` waits for the device, so it
needs a pool. CuPy has one by default. But importing cuML or cuDF replaces it, for the whole
process, by RMM, which pools only if the user has set that up.
"""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

RMM_POOLS = {
    "PoolMemoryResource",
    "ArenaMemoryResource",
    "BinningMemoryResource",
    "FixedSizeMemoryResource",
    "CudaAsyncMemoryResource",
    "CudaAsyncViewMemoryResource",
}
"""The memory resources of RMM that keep freed blocks for reuse."""
TRIAL_BLOCKS = 16
"""A trial allocation comes in this many blocks, as a pool's free memory may lie in pieces."""
CUDA_OUT_OF_MEMORY = 2
"""``cudaErrorMemoryAllocation``."""


class Allocator:
    """The allocator of a run on the current device, chosen by what the process has set up.

    ======================================  =======================  =====================
    The process's allocator                 The run uses             Free memory is
    ======================================  =======================  =====================
    A CuPy pool                             That                     The driver's + idle
    None, or RMM's default                  A pool of ours over it   The driver's + idle
    RMM with no pool: managed, limited...   A pool of ours over it   Found by trial
    An RMM pool, or any other function      That                     Found by trial
    ======================================  =======================  =====================

    Parameters
    ----------
    cupy : module
    """

    def __init__(self, cupy: Any) -> None:
        self._cupy = cupy
        found = cupy.cuda.get_allocator()
        owner = getattr(found, "__self__", None)
        resources = _rmm_resources(found)
        bare = found is cupy.cuda.memory._malloc or resources == ["CudaMemoryResource"]

        self._pool: Any = None
        self._pool_is_ours = False
        self._driver_knows = bare
        if isinstance(owner, cupy.cuda.MemoryPool | cupy.cuda.MemoryAsyncPool):
            self._pool = owner
            self._driver_knows = True
        elif bare or (resources and RMM_POOLS.isdisjoint(resources)):
            self._pool = _pool_over(cupy, found)
            self._pool_is_ours = True
        self._malloc = found if self._pool is None else self._pool.malloc

    @contextmanager
    def in_use(self) -> Iterator[Allocator]:
        """Allocate from here, on this thread alone. The process's allocator is not touched."""
        default_pool = self._cupy.get_default_memory_pool()
        if self._pool is not default_pool:
            default_pool.free_all_blocks()  # what idles there is out of this run's reach
        try:
            with self._cupy.cuda.using_allocator(self._malloc):
                yield self
        except MemoryError:
            self.release_idle_blocks()
            raise
        finally:
            if self._pool_is_ours:
                self.release_idle_blocks()

    def release_idle_blocks(self) -> None:
        """Hand the pool's unused blocks back to the driver."""
        if self._pool is not None:
            self._pool.free_all_blocks()

    def free_bytes(self, enough: int) -> int:
        """Return the bytes that can still be allocated. Counting may stop at `enough`."""
        if not self._driver_knows:
            return self._free_bytes_by_trial(enough)
        driver_free, _ = self._cupy.cuda.Device().mem_info
        free = driver_free + self._pool.free_bytes()
        limit = self._pool.get_limit()
        if limit:
            free = min(free, limit - self._pool.used_bytes())
        return int(free)

    def _free_bytes_by_trial(self, enough: int) -> int:
        """To the driver, all of an RMM pool is in use, and RMM does not say how much really is."""
        block_bytes = enough // TRIAL_BLOCKS + 1
        held = []
        try:
            for _ in range(TRIAL_BLOCKS):
                held.append(self._malloc(block_bytes))
        except MemoryError:
            pass
        return len(held) * block_bytes


def _rmm_resources(allocator: Callable[[int], Any]) -> list[str]:
    """Name the chain of memory resources behind `allocator`, outermost first, if it is RMM's."""
    rmm_for_cupy = sys.modules.get("rmm.allocators.cupy")
    if rmm_for_cupy is None or allocator is not rmm_for_cupy.rmm_cupy_allocator:
        return []
    from rmm.mr import get_current_device_resource

    resource = get_current_device_resource()
    names = [type(resource).__name__]
    while hasattr(resource, "get_upstream"):
        resource = resource.get_upstream()
        names.append(type(resource).__name__)
    return names


@cache
def _pool_over(cupy: Any, allocator: Callable[[int], Any]) -> Any:
    """Return our pool over a bare allocator.

    It is kept for good: results outlive their run, and a CuPy pool that is dropped while some of
    its blocks are in use never frees them.
    """

    def malloc(n_bytes: int) -> Any:
        try:
            return allocator(n_bytes)
        except MemoryError as error:
            # The pool frees its idle blocks and tries again, but only on CUDA's own error.
            raise cupy.cuda.runtime.CUDARuntimeError(CUDA_OUT_OF_MEMORY) from error

    return cupy.cuda.MemoryPool(malloc)
