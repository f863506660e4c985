"""The back-end interface: one device's memory, and the shared groups of operations on it."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from gpuedge._backends import memory
from gpuedge._backends.generic.blocks import Blocks
from gpuedge._backends.generic.elimination import Elimination
from gpuedge._backends.generic.indexing import Indexing
from gpuedge._backends.generic.library import SparseLibrary
from gpuedge._backends.generic.products import Products
from gpuedge._backends.generic.tasks import Tasks
from gpuedge._backends.placement import to_numpy
from gpuedge._backends.structures import Array
from gpuedge._backends.threads import serial_blas


class Backend:
    """NumPy and SciPy on one thread, which serves small graphs as it compiles nothing.

    A back end for another device overrides the members of this class, and supplies its own
    `library` and `products`: the generic ones are for the host. The other groups need only `xp`,
    so they work as they are, and are replaced only for speed.

    Attributes
    ----------
    xp : module
        The array namespace. Only what both NumPy and CuPy have may be used.
    kind : {"numpy", "numba", "cuda"}
        Whose kernels it runs: see `Operations.on`.
    device : str
        The device's name, as the user gives it.
    notices : list of str
        What the user should hear about how this back end worked.
    tasks : Tasks
        Cutting work into pieces, and running them.
    indexing : Indexing
        Counting, grouping and selecting by integer keys.
    blocks : Blocks
        Dense algebra on tall, thin arrays.
    products : Products
        Sparse matrix times dense block.
    elimination : Elimination
        The steps of a sparse factorisation.
    library : SparseLibrary
        SciPy's sparse matrices and eigensolvers, or their counterparts.
    """

    xp: Any = np
    kind = "numpy"
    device = "cpu"

    def __init__(self) -> None:
        self.notices: list[str] = []
        self.tasks = Tasks(self)
        self.indexing = Indexing(self)
        self.blocks = Blocks(self)
        self.products = Products(self)
        self.elimination = Elimination(self)
        self.library = SparseLibrary()

    @contextmanager
    def active(self) -> Iterator[None]:
        """Hold whatever settings a run needs. All work on this back end happens inside."""
        with serial_blas():
            yield

    @contextmanager
    def running_a_job(self) -> Iterator[None]:
        """Surround one call of the user's, to explain long waits and to end work on the side."""
        yield

    def asarray(self, x: Any, dtype: Any = None) -> Array:
        """Bring an array to this device, C-ordered. It is copied only if it has to be."""
        # Numba would compile every kernel a second time for a read-only array.
        return np.require(to_numpy(x), dtype, ["C_CONTIGUOUS", "WRITEABLE"])

    def to_host(self, x: Array) -> np.ndarray:
        """Bring an array of this device to the host."""
        return np.asarray(x)

    def synchronize(self) -> None:
        """Wait for queued work."""

    def free_bytes(self, enough: int) -> int:
        """Return the memory that can still be had. Counting may stop at `enough`."""
        return memory.available()

    def trim(self) -> None:
        """Give back memory that has been freed, before a stage that needs much."""
        memory.trim()
