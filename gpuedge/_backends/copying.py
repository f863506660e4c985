"""Copying large arrays on all threads: within the host, and to and from a GPU.

At ten million edges, one thread would take longer to copy the input than a GPU takes to cluster
it. Most of that time is page faults, which threads take side by side.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from gpuedge._backends.structures import Array
from gpuedge._backends.threads import default_threads, run_all

T = TypeVar("T")

PIECE_VALUES = 2**18
MOST_THREADS = 8
"""So many use all the bandwidth of the host's memory."""
MOST_PINNED_BYTES = 2**29
"""CuPy keeps pinned memory for reuse, so a larger array does not go through ours."""


def map_pieces(work: Callable[[slice], T], n: int) -> list[T]:
    """Apply `work` to each piece of n values, on several threads."""
    pieces = [slice(first, first + PIECE_VALUES) for first in range(0, n, PIECE_VALUES)]
    return run_all(work, pieces, min(default_threads(), MOST_THREADS))


def copy_of(x: np.ndarray, dtype: Any = None) -> np.ndarray:
    """Return a contiguous copy of a host vector, in the machine's byte order."""
    return _copy_into(np.empty(len(x), dtype or x.dtype.newbyteorder("=")), x)


def upload(cupy: Any, x: Any, dtype: Any = None) -> Array:
    """Return any array on the current GPU, C-ordered."""
    if isinstance(x, np.ndarray) and _is_worth_staging(x):
        x = _copy_into(_pinned(cupy, len(x), dtype or x.dtype), x)
    return cupy.asarray(x, dtype=dtype, order="C")  # which keeps x until the GPU has read it


def download(cupy: Any, x: Array) -> np.ndarray:
    """Return an array of the current GPU as an ordinary one on the host."""
    if isinstance(x, cupy.ndarray) and _is_worth_staging(x) and x.flags.c_contiguous:
        return copy_of(x.get(out=_pinned(cupy, len(x), x.dtype)))
    return cupy.asnumpy(x)


def _is_worth_staging(x: Array) -> bool:
    """A GPU copies only to and from pinned memory. CuPy would fill or read that on one thread."""
    return x.ndim == 1 and len(x) > PIECE_VALUES and x.nbytes <= MOST_PINNED_BYTES


def _pinned(cupy: Any, n: int, dtype: Any) -> np.ndarray:
    memory = cupy.cuda.alloc_pinned_memory(n * np.dtype(dtype).itemsize)
    return np.frombuffer(memory, dtype, n)


def _copy_into(out: np.ndarray, x: np.ndarray) -> np.ndarray:
    map_pieces(lambda piece: np.copyto(out[piece], x[piece], casting="unsafe"), len(x))
    return out
