"""How much host memory this process may still take, and giving some back."""

from __future__ import annotations

import ctypes
from contextlib import suppress
from pathlib import Path

MEGABYTE = 10**6
GIGABYTE = 10**9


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


def trim() -> None:
    """Return freed pages to the system. glibc keeps those that lie between live blocks."""
    with suppress(OSError, AttributeError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)


def pretty(n_bytes: float) -> str:
    """Write a size for a message."""
    if n_bytes >= GIGABYTE / 10:
        return f"{n_bytes / GIGABYTE:,.1f} GB"
    return f"{n_bytes / MEGABYTE:,.1f} MB"
