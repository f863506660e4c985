"""Eigenvectors on the edges, either stored or worked out on demand from vectors on the vertices.

Both kinds hold their columns in *panels*: blocks of a few columns each, so that a pass over one
needs little scratch memory.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TypeAlias

from gpuedge._backends.backend import Backend
from gpuedge._backends.structures import Array, Coupling

ALL_ROWS = slice(None)


@dataclass
class Stored:
    """An (M, b) block, as a single panel."""

    block: Array

    @property
    def widths(self) -> list[int]:
        """Columns in each panel."""
        return [self.block.shape[1]]

    def rows(self, chosen: slice = ALL_ROWS) -> Array:
        """Return a copy of some rows."""
        return self.block[chosen].copy()

    def first(self, k: int) -> Stored:
        """Keep k columns."""
        return Stored(self.block[:, :k].copy())

    def by_panel(self) -> list[Vectors]:
        """Split the columns into their panels."""
        return [self]


@dataclass
class Lifted:
    """Edge vectors ``y = (1 + λ inverse_diagonal) * (Cᵀ u)``, of which only the u are held.

    A road network has far fewer vertices than edges, so that takes a fraction of the memory. See
    "The lift" in ``docs/derivations.md``.
    """

    backend: Backend
    C: Coupling
    inverse_diagonal: Array
    panels: list[Array]
    """The vectors u, in (N, b) blocks."""
    values: list[Array]
    """For each panel, the λ of the columns that are in use: its first ones."""

    @property
    def widths(self) -> list[int]:
        """Columns in each panel."""
        return [len(values) for values in self.values]

    def rows(self, chosen: slice = ALL_ROWS) -> Array:
        """Work out some rows, with all their columns."""
        C = self.C.columns(chosen)
        return self.backend.products.lift(
            C, self.panels, self.inverse_diagonal[chosen], self.values
        )

    def first(self, k: int) -> Lifted:
        """Keep k columns. The panels are not copied."""
        kept = []
        for values in self.values:
            if k > 0:
                kept.append(values[:k])
            k -= len(values)
        return replace(self, panels=self.panels[: len(kept)], values=kept)

    def by_panel(self) -> list[Vectors]:
        """Split the columns into their panels."""
        pairs = zip(self.panels, self.values, strict=True)
        return [replace(self, panels=[U], values=[values]) for U, values in pairs]


Vectors: TypeAlias = Stored | Lifted
