"""Naming compiled code by all the source that went into it, so that no cache is ever stale."""

from __future__ import annotations

import hashlib
import inspect
from functools import cache
from pathlib import Path

from gpuedge._backends.portable import Kernel


def versioned_name(kernel: Kernel) -> str:
    """Return a kernel's name, with a digest of this package and of the one that it is in."""
    return f"{kernel.__name__}_{_digest(Path(inspect.getfile(kernel)).parent)}"


@cache
def _digest(folder: Path) -> str:
    files = sorted([*folder.glob("*.py"), *Path(__file__).parent.glob("*.py")])
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:12]
