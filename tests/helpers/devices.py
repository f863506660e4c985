"""The device that the tests must run on. Importing this installs the harness, if that is it."""

import os

from tests.cuda import branches, harness

REQUIRED = os.environ.get("GPUEDGE_REQUIRE_CUDA")
if REQUIRED == "shadow":  # now, as collecting the tests imports Dask, which imports CuPy
    from tests.cuda.harness import runtime

    harness.install()
    from tests.cuda.harness import kernels

    kernels.watching_for_races = True
    runtime.extra_options.append("-pch")  # precompiled headers halve NVRTC's time
    branches.record_backends()
