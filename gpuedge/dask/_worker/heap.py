"""Letting a worker reuse the memory that it frees, for as long as a task of ours runs.

Dask starts its workers with MALLOC_TRIM_THRESHOLD_ set, which stops glibc from adapting its
thresholds (see mallopt(3)). Every temporary array over 128 KiB is then mapped afresh, and pays for
its page faults again.
"""

from __future__ import annotations

import ctypes
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from gpuedge._backends import memory

M_TRIM_THRESHOLD = -1
M_MMAP_THRESHOLD = -3
"""From <malloc.h>."""


class Thresholds(NamedTuple):
    """In bytes."""

    mmap: int
    """A larger block is mapped by itself, and unmapped when it is freed."""
    trim: int
    """The heap keeps no more than this free at its top."""


UNDER_DASK = Thresholds(mmap=2**17, trim=2**16)
ADAPTED = Thresholds(mmap=2**25, trim=2**26)
"""The highest that glibc reaches when it is left alone."""

_OF_THRESHOLDS = (b"MALLOC_TRIM_THRESHOLD_=", b"MALLOC_MMAP_THRESHOLD_=", b"GLIBC_TUNABLES=")
_lock = threading.Lock()
_n_tasks = 0


@contextmanager
def reusing_freed_memory() -> Iterator[None]:
    """Raise Dask's thresholds until this process's last such task ends. A user's own are kept."""
    global _n_tasks
    if not _has_dasks_thresholds():
        yield
        return
    with _lock:
        _n_tasks += 1
        _apply(ADAPTED)
    try:
        yield
    finally:
        with _lock:
            _n_tasks -= 1
            if not _n_tasks:
                _apply(UNDER_DASK)
                memory.trim()


def _has_dasks_thresholds() -> bool:
    try:
        # glibc reads the variables only at the start, and `os.environ` may have changed since.
        variables = Path("/proc/self/environ").read_bytes().split(b"\0")
    except OSError:
        return False
    settings = [each for each in variables if each.startswith(_OF_THRESHOLDS)]
    return settings == [b"MALLOC_TRIM_THRESHOLD_=%d" % UNDER_DASK.trim]


def _apply(thresholds: Thresholds) -> None:
    with suppress(AttributeError):  # another C library
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(M_MMAP_THRESHOLD, thresholds.mmap)
        mallopt(M_TRIM_THRESHOLD, thresholds.trim)
