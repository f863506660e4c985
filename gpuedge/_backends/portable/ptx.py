"""Compiling a portable kernel for a GPU: to PTX by numba-cuda, and from that by nvJitLink."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np
from numba import types

from gpuedge._backends.portable import Kernel
from gpuedge._backends.portable.language import Lane, has_rounds, parameters_of

MOST_LANES = 512
"""In a block. The compiler holds each kernel to the registers that so many can have."""


@cache
def _numba_cuda() -> Any:
    had_name = hasattr(np, "row_stack")
    if not had_name:  # numba-cuda 0.30 looks this up while it loads, and NumPy 2.5 has dropped it
        np.row_stack = np.vstack  # type: ignore[attr-defined, unused-ignore]  # noqa: NPY201
    try:
        import numba_cuda  # noqa: F401, as Numba has an older `cuda` of its own
        from numba import cuda
        from numba.cuda.descriptor import cuda_target

        cuda_target.target_context.refresh()  # which loads the rest
    finally:
        if not had_name:
            delattr(np, "row_stack")
    return cuda


def to_ptx(kernel: Kernel, capability: int) -> str:
    """Compile a kernel for a compute capability such as 90.

    The entry of a kernel of items takes their number, and then the flat arguments. That of a kernel
    of lanes takes the lanes in a team, and the first round and the one after the last.
    """
    cuda = _numba_cuda()

    def on_items(n: int, arguments: Any) -> None:
        i = cuda.grid(1)
        if i < n:
            kernel(i, *arguments)

    def on_lanes(n_lanes: int, begin: int, end: int, arguments: Any) -> None:
        # This is the only barrier. Every lane reaches it, as the loop is the same for all.
        i = cuda.grid(1)
        for round in range(begin, end):
            kernel(Lane(i // n_lanes, i % n_lanes, n_lanes, round), *arguments)
            cuda.syncthreads()

    entry, n_leading = (on_lanes, 3) if has_rounds(kernel) else (on_items, 1)
    signature = types.void(*[types.int64] * n_leading, parameters_of(kernel))
    ptx, _ = cuda.compile_ptx(entry, signature, cc=divmod(capability, 10), launch_bounds=MOST_LANES)
    # Numba's name for the entry spells out every type, and changes from one process to the next.
    name = ptx.split(".entry ")[1].partition("(")[0]
    return str(ptx.replace(name, kernel.__name__))


def assemble(ptx: str, capability: int) -> bytes:
    """Return machine code. A driver could make it too, but not if it is older than the compiler."""
    from cuda.bindings import nvjitlink

    source = ptx.encode()
    link = nvjitlink.create(1, [f"-arch=sm_{capability}"])
    try:
        nvjitlink.add_data(link, nvjitlink.InputType.PTX, source, len(source), "gpuedge")
        nvjitlink.complete(link)
        code = bytearray(nvjitlink.get_linked_cubin_size(link))
        nvjitlink.get_linked_cubin(link, code)
    finally:
        nvjitlink.destroy(link)
    return bytes(code)
