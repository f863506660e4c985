"""Compiling and launching the CUDA kernels: the package's ``.cu`` files, as one program."""

from __future__ import annotations

import math
import re
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gpuedge._backends.generic import Operations
from gpuedge._backends.structures import Array

if TYPE_CHECKING:
    from gpuedge._backends.cuda.backend import CudaBackend

PACKAGE = Path(__file__).parents[2]
KERNEL = re.compile(r"(?:// Instances: (.*)\ntemplate .*\n)?__global__ void (\w+)")
"""Every instance of a template has to be named before compiling, so a comment lists them."""
OPTIONS = ("--std=c++17",)
THREADS_PER_BLOCK = 256
SMALL_BLOCK = 128
"""For kernels that often have few items, which then spread over more multiprocessors."""
MAX_BLOCKS = 2**16
"""Far more than any GPU runs at once. Beyond that, each thread loops over several items."""
LANES = 2**16
"""About the threads that a large GPU runs at once. A sum of more values than this adds them up in
this many places first, so that the threads do not all wait at a few addresses."""


@cache
def kernel_source() -> str:
    """Return the text that NVRTC compiles."""
    files = sorted(PACKAGE.rglob("*.cu"), key=lambda file: (file.name != "common.cu", file))
    return "\n".join(file.read_text("utf-8") for file in files)


def kernel_names() -> list[str]:
    """List every kernel, and every instance of a template."""
    names = []
    for instances, name in KERNEL.findall(kernel_source()):
        names += [name + arguments for arguments in re.findall("<.*?>", instances)] or [name]
    return names


def c_type(array: Array) -> str:
    """Name the precision of an array, as a template's argument."""
    return "float" if array.dtype == "float32" else "double"


class Launcher:
    """Launches kernels by name, and compiles them on first use."""

    def __init__(self, cupy: Any) -> None:
        self._module = cupy.RawModule(
            code=kernel_source(), options=OPTIONS, name_expressions=kernel_names()
        )
        self._kernels: dict[str, Any] = {}

    def __call__(
        self, name: str, n_items: int, *arguments: Any, block: int = THREADS_PER_BLOCK
    ) -> None:
        """Run a kernel with about one thread for each item, in blocks of `block` threads.

        CuPy checks no argument. It passes a Python int as 64 bits, a float as a double, and an
        array as a bare pointer, so arrays must be C-ordered.
        """
        if not n_items:  # CUDA refuses an empty grid
            return
        if name not in self._kernels:
            self._kernels[name] = self._module.get_function(name)
        n_blocks = min(math.ceil(n_items / block), MAX_BLOCKS)
        self._kernels[name]((n_blocks,), (block,), arguments)


class Launching(Operations):
    """A group of operations that launches kernels.

    Where a kernel's variant does not read an argument, any array of its type stands in.
    """

    def __init__(self, backend: CudaBackend) -> None:
        super().__init__(backend)
        self.gpu = backend
        self._launch = backend.launch

    def _copies_of_table(self, size: int, n_values: int) -> Array:
        """Return zeros, (n_copies, size), to which `n_values` can be added with few clashes."""
        return self.xp.zeros((max(min(LANES, n_values) // max(size, 1), 1), size))

    def _add_copies(self, table: Array) -> Array:
        """Add up the rows of such a table."""
        if len(table) == 1:
            return table[0]
        sums = self.xp.zeros(table.shape[1])
        self._launch("add_copies", table.size, *table.shape, table, sums)
        return sums

    def _accumulate(self, counts: Array) -> int:
        """Turn some counts, at least one, into their running sums in place. Return the total."""
        self.xp.cumsum(counts, dtype=counts.dtype, out=counts)
        return int(counts[-1])
