"""Every operation of a back end, in plain array code. These are the definitions."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from gpuedge._backends.backend import Backend


class Operations:
    """A group of operations, which may call on its back end's other groups."""

    def __init__(self, backend: Backend) -> None:
        self.backend = backend
        self.xp = backend.xp
