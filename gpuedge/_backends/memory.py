"""How much host memory this process may still take, and giving some back."""

from __future__ import annotations

import ctypes
from contextlib import suppress
from pathlib import Path

import numpy as np

MEGABYTE = 10**6
GIGABYTE = 10**9
LARGEST_HEAP_BLOCK = 2**25 - 2**13
"""Just under the most that glibc will ever take from its heap, and not map by itself."""


def available() -> int:
    """Return free bytes, within any control-group limit of Slurm or a container."""
    import psutil

    free = psutil.virtual_memory().available
    used = psutil.Process().memory_info().rss
    return int(min([free, *(max(limit - used, 0) for limit in _group_limits())]))


def _group_limits() -> list[int]:
    """List the memory limits of this process's control groups and their parents, v1 or v2."""
    limits = []
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controller, name = line.split(":", 2)
            group = Path("/sys/fs/cgroup", controller, name.lstrip("/"))
            for folder in (group, *group.parents):
                for file in ("memory.max", "memory.limit_in_bytes"):
                    with suppress(OSError, ValueError):
                        limits.append(int((folder / file).read_text()))
    return limits


def reuse_freed() -> None:
    """Spare arrays of a few megabytes their page faults, which take a tenth of a direct run.

    glibc maps a block afresh unless it has seen one as large freed (see mallopt(3)). This block is
    never touched, so it takes no memory.
    """
    with suppress(MemoryError):
        np.empty(LARGEST_HEAP_BLOCK, np.uint8)


def trim() -> None:
    """Return freed pages to the system. glibc keeps those that lie between live blocks."""
    with suppress(OSError, AttributeError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)


def pretty(n_bytes: float) -> str:
    """Write a size for a message."""
    if n_bytes >= GIGABYTE / 10:
        return f"{n_bytes / GIGABYTE:,.1f} GB"
    return f"{n_bytes / MEGABYTE:,.1f} MB"
