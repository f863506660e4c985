"""Eigenvectors, stored or made on demand, and the check that every route must pass."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from gpuedge._backends.base import Backend
from gpuedge._backends.structures import Array, Coupling
from gpuedge._eigen.blocks import Space
from gpuedge._operators.flow import FlowOperator
from gpuedge._operators.pairs import Operator


@dataclass
class Stored:
    """Column panels of an (M, K) block."""

    blocks: list[Array]

    @property
    def widths(self) -> list[int]:
        """Columns in each panel."""
        return [X.shape[1] for X in self.blocks]

    def panel(self, i: int, rows: slice | Array) -> Array:
        """Return a copy of some rows of one panel."""
        return self.blocks[i][rows].copy()

    def first(self, k: int) -> Stored:
        """Keep k columns."""
        return Stored([X[:, :n].copy() for X, n in _leading(self.blocks, self.widths, k)])


@dataclass
class Lifted:
    """Edge vectors held as panels of vertex vectors, which take a fraction of the memory."""

    backend: Backend
    C: Coupling
    tilt: Array
    U: list[Array]
    values: list[Array]

    @property
    def widths(self) -> list[int]:
        """Columns in each panel."""
        return [len(values) for values in self.values]

    def panel(self, i: int, rows: slice | Array) -> Array:
        """Work out some rows of one panel."""
        return self.backend.lift(self.C.columns(rows), self.U[i], self.tilt[rows], self.values[i])

    def first(self, k: int) -> Lifted:
        """Keep k columns."""
        values = [values[:n] for values, n in _leading(self.values, self.widths, k)]
        return Lifted(self.backend, self.C, self.tilt, self.U[: len(values)], values)


Vectors: TypeAlias = Stored | Lifted


def _leading(parts: list[Array], widths: list[int], k: int) -> Iterator[tuple[Array, int]]:
    for part, width in zip(parts, widths, strict=True):
        if k > 0:
            yield part, min(k, width)
        k -= width


def take_rows(backend: Backend, vectors: Vectors, rows: slice | Array) -> Array:
    """Return a copy of some rows, with all their columns."""
    if isinstance(vectors, Lifted):
        return backend.lift_panels(
            vectors.C.columns(rows), vectors.U, vectors.tilt[rows], vectors.values
        )
    return backend.side_by_side([vectors.panel(i, rows) for i in range(len(vectors.widths))])


def gram(L: Operator, rows: Callable[[slice], Array], width: int) -> np.ndarray:
    """Return ``Yᵀ Y``, for a block Y whose `rows` are made piece by piece."""
    return Space(L.backend, L.team, L.size).sum(lambda r: L.backend.inner(Y := rows(r), Y), width)


def magnitude(L: Operator) -> float:
    """Return the size of L's diagonal, as a vector that is even over the volume meets it."""
    diagonal, dot = L.diagonal(), L.backend.xp.dot
    total = L.team.sum(float(dot(diagonal * L.mass, diagonal)))
    return float(np.sqrt(total / L.team.sum(float(L.mass.sum()))))


def _product(L: Operator, vectors: Vectors, i: int) -> Callable[[slice, Array], Array]:
    """Return a function from some rows of a panel Y to the same rows of ``L @ Y``."""
    if isinstance(vectors, Lifted) and isinstance(L, FlowOperator):  # Y is never whole
        [(factor, C)], outer = L.terms, L.outer
        V = L.backend.collect_lifted(C, vectors.C, vectors.U[i], vectors.tilt, vectors.values[i])
        L.team.share(V)
        return lambda r, y: L.backend.spread(C.columns(r), V, factor, outer[r], y)
    LY = L.apply(Y := vectors.panel(i, slice(None)), out=Y)
    return lambda r, _: LY[r]


def check(L: Operator, vectors: Vectors, guess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return Rayleigh quotients λ and ``‖L y - λ y‖``, trusting nothing that a solver said."""
    backend, dots = L.backend, L.backend.column_dots

    def measure(i: int, shifts: Array) -> np.ndarray:
        product = _product(L, vectors, i)

        def piece(r: slice) -> Array:
            y = vectors.panel(i, r)
            rest = backend.add_columns(Ly := product(r, y), -shifts, y, Ly)
            return backend.xp.stack([dots(y, y), dots(y, rest), dots(rest, rest)])

        return Space(backend, L.team, L.size).sum(piece, 2 * len(shifts))

    shifts = np.split(guess, np.cumsum(vectors.widths)[:-1])
    length, *rest = np.hstack([measure(i, backend.asarray(part)) for i, part in enumerate(shifts)])
    error, square = rest / length
    return guess + error, np.sqrt(np.maximum(square - error**2, 0))
