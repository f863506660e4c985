"""Compiling and launching the kernels of ``kernels/kernels.cu``."""

from __future__ import annotations

import math
from importlib.resources import files
from typing import Any

KERNELS = (
    "scale_rows<false>",
    "scale_rows<true>",
    "add_product<false, false>",
    "add_product<true, false>",
    "add_product<false, true>",
    "spread",
    "lift",
    "assemble<false>",
    "assemble<true>",
    "tally",
    "move_costs<false>",
    "move_costs<true>",
)
"""Every instance of a template that is used has to be named before compiling."""
OPTIONS = ("--std=c++17",)
THREADS_PER_BLOCK = 256
MAX_BLOCKS = 2**16
"""Far more than any GPU runs at once. Beyond that, each thread loops over several items."""


def kernel_source() -> str:
    """Return the text that NVRTC compiles."""
    return files("gpuedge._backends.kernels").joinpath("kernels.cu").read_text("utf-8")


class Launcher:
    """Launches kernels by name, and compiles them on first use."""

    def __init__(self, cupy: Any) -> None:
        self._module = cupy.RawModule(
            code=kernel_source(), options=OPTIONS, name_expressions=KERNELS
        )
        self._kernels: dict[str, Any] = {}

    def __call__(self, name: str, n_items: int, *arguments: Any) -> None:
        """Run a kernel with about one thread for each item.

        CuPy checks no argument. It passes a Python int as 64 bits, a float as a double, and an
        array as a bare pointer, so arrays must be C-ordered.
        """
        if not n_items:  # CUDA refuses an empty grid
            return
        if name not in self._kernels:
            self._kernels[name] = self._module.get_function(name)
        n_blocks = min(math.ceil(n_items / THREADS_PER_BLOCK), MAX_BLOCKS)
        self._kernels[name]((n_blocks,), (THREADS_PER_BLOCK,), arguments)
