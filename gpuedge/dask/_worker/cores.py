"""How many host threads a worker's task may use."""

from __future__ import annotations

import sys
from collections.abc import Iterable

from distributed import get_worker
from distributed.comm import get_address_host

from gpuedge._backends.threads import allowed_cores


def host_threads(n_threads: int, addresses: Iterable[str]) -> int:
    """Return `n_threads`, which is Dask's number for this worker, unless dask-cuda started it.

    dask-cuda gives each worker one thread so that it runs one task at a time on its GPU. The
    machine's cores are then shared among those of the workers at `addresses` that are on it.
    """
    if "dask_cuda" not in sys.modules:  # its workers preload it
        return n_threads
    hosts = [get_address_host(address) for address in addresses]
    n_here = hosts.count(get_address_host(get_worker().address))
    return max(n_threads, allowed_cores() // max(n_here, 1))
