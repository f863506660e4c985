"""The operations that algorithms share, in plain array code. These are the definitions."""

from __future__ import annotations

from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, ClassVar, Self

if TYPE_CHECKING:
    from gpuedge._backends.backend import Backend


class Operations:
    """A group of operations, which may call on its back end's own groups.

    A group that one algorithm alone needs is a package beside that algorithm. It defines the
    operations in plain array code, and lists the `variants` that replace the hot ones by kernels.
    """

    variants: ClassVar[dict[str, str]] = {}
    """For a `Backend.kind`, a subclass in the same package, as "module:Class"."""

    def __init__(self, backend: Backend) -> None:
        self.backend = backend
        self.xp = backend.xp

    @classmethod
    def on(cls, backend: Backend, *arguments: Any) -> Self:
        """Return the group as this back end runs it. Its kernels are imported only now."""
        variant = cls.variants.get(backend.kind)
        group = cls if variant is None else resolve_name(f"{cls.__module__}.{variant}")
        return group(backend, *arguments)
