"""Real CuPy with no GPU.

CuPy and cupyx run unchanged: their argument checks, type rules, layouts, memory pool, solvers and
NVRTC builds are the real ones. Only what needs a device is replaced.

=============  ==========================================================================
`runtime`      The CUDA runtime and driver: two GPUs whose memory is the host's
`libraries`    cuBLAS, cuSOLVER, cuSPARSE, Thrust and CUB: what a call would cost
`shadow`       The values of each operation, from NumPy, and a check that the two agree
`twins`        The NumPy code for each operation
`differences`  Where CuPy's values are not NumPy's, and which operations have been compared
`kernels`      Our own kernels, run on the host as g++ builds them
`portable`     Our Python kernels: checked against their PTX, and run in a shuffled order
`ptx_cache`    Their PTX, which numba-cuda compiles with no GPU
`races`        Which of a launch's threads touched each element, and whether they conflict
`rapids`       cuML's k-means, and a little of cuDF and RMM
`ledger`       Counts of all that happened, and the faults found
=============  ==========================================================================

It says nothing of the replaced libraries themselves, or of speed.
"""

import gc
import os
import sys
from functools import cache
from pathlib import Path

EVERYWHERE = Path(__file__).with_name("everywhere")
"""On PYTHONPATH, with the checkout, this installs the harness in new interpreters."""


@cache
def install():
    """Take over this process for good, and return `cupy`. Nothing may have imported it yet."""
    if "cupy" in sys.modules:
        raise RuntimeError("the harness must be installed before CuPy is imported")
    from tests.cuda.harness import libraries, runtime

    runtime.install()
    libraries.install_closed_libraries()

    import cupy

    from tests.cuda.harness import kernels, ptx_cache, rapids, twins

    runtime.time_the_compiler()
    libraries.install_thrust_and_cub()
    twins.install()

    def raw_module(*, path=None, **options):
        if path is None:
            return kernels.RawModule(**options)
        from tests.cuda.harness import portable  # Numba is slow to import

        return portable.RawModule(path)

    cupy.RawModule = raw_module
    ptx_cache.install()
    if not os.environ.get("GPUEDGE_WITHOUT_RAPIDS"):
        sys.meta_path.insert(0, rapids.Importer())
    return cupy


def reset():
    """Return the devices, the allocator and the ledger to how a new process finds them."""
    cupy = install()
    from gpuedge._backends.cuda.allocator import _pool_over
    from tests.cuda.harness import rapids, runtime
    from tests.cuda.harness.ledger import ledger

    rapids.forget()
    pool = cupy.get_default_memory_pool()
    cupy.cuda.set_allocator(pool.malloc)
    gc.collect()
    for device in range(runtime.N_DEVICES):
        with cupy.cuda.Device(device):
            for allocator in (cupy.cuda.memory._malloc, rapids.rmm_cupy_allocator):
                _pool_over(cupy, allocator).free_all_blocks()
            pool.set_limit(0)
            pool.free_all_blocks()
        runtime.capacity[device] = runtime.CAPACITY
        runtime.left_over[device] = runtime.allocated[device]
    ledger.faults.clear()
    ledger.reset()
