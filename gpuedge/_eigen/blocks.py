"""Dense algebra on blocks whose rows are split over pieces and processes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from gpuedge._backends.backend import Backend
from gpuedge._backends.structures import Array
from gpuedge._backends.team import Team
from gpuedge._errors import SolverError

WELL_CONDITIONED = 1e-3
"""If a scaled Gram matrix has no eigenvalue below this, one pass leaves an error near 1e-13."""
SMALLEST_VISIBLE = 1e-12
"""Below this, an eigenvalue of a scaled Gram matrix may be all rounding."""
MAGNIFYING_PASSES = 2
"""Each magnifies by up to 1e6, so after two, whatever is still small was rounding all along."""
DROPPING_PASSES = 2
"""One drops those directions, and one tidies up the rest."""


@dataclass
class Space:
    """The vectors of which this process holds n rows.

    Blocks are (n, b) arrays on the back end. Small matrices, such as (b, b) ones, are on the host,
    and are the same on every process of the team.
    """

    backend: Backend
    team: Team
    n: int

    def sum(self, work: Callable[[slice], Array], width: int) -> np.ndarray:
        """Add up what `work` gives for every piece of rows, of every process."""
        total = self.team.sum(self.backend.tasks.sum_rows(work, self.n, width))
        if not np.isfinite(total).all():
            raise SolverError("the eigensolver met numbers that are not finite")
        return total

    def random(self, width: int, seed: int) -> Array:
        """Return a random block, unrelated between processes."""
        return self.backend.blocks.random(self.n, width, seed * self.team.size + self.team.rank)

    def eigh(self, H: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Diagonalise a small matrix that is symmetric but for rounding."""
        return self.team.broadcast(tuple(np.linalg.eigh(symmetric(H))))

    def gram(self, left: Sequence[Array], right: Array) -> np.ndarray:
        """Return ``hstack(left).T @ right``."""

        def on_piece(rows: slice) -> Array:
            parts = [self.backend.blocks.inner(X[rows], right[rows]) for X in left]
            return self.backend.xp.concatenate(parts)

        return self.sum(on_piece, right.shape[1])

    def dots(self, X: Array, Y: Array) -> np.ndarray:
        """Return the dot product of each column of X with its counterpart in Y."""
        return self.sum(lambda rows: self.backend.blocks.column_dots(X[rows], Y[rows]), X.shape[1])

    def norms(self, X: Array) -> np.ndarray:
        """Return the length of each column."""
        return np.sqrt(self.dots(X, X))

    def add(self, X: Array, factors: np.ndarray | float, Y: Array, out: Array) -> Array:
        """Set ``out = X + factors * Y``, with one factor or one per column. `out` may be X or Y."""
        width = X.shape[1]
        on_device = self.backend.asarray(np.full(width, factors))

        def on_piece(rows: slice) -> None:
            self.backend.blocks.add_columns(X[rows], on_device, Y[rows], out[rows])

        self.backend.tasks.map_rows(on_piece, self.n, width)
        return out

    def combine(self, blocks: Sequence[Array], C: np.ndarray, out: Array | None = None) -> Array:
        """Return ``hstack(blocks) @ C``. `out`, which may be one of them, is used if it fits."""
        if out is None or out.shape[1] != C.shape[1]:
            out = self.backend.blocks.empty(self.n, C.shape[1])
        self.combine_into(blocks, C, [out])
        return out

    def combine_into(self, blocks: Sequence[Array], C: np.ndarray, out: Sequence[Array]) -> None:
        """Set ``hstack(out) = hstack(blocks) @ C``. The two lists may overlap."""
        on_device = self.backend.asarray(C)

        def on_piece(rows: slice) -> None:
            self.backend.blocks.combine(
                [X[rows] for X in blocks], on_device, [Y[rows] for Y in out]
            )

        self.backend.tasks.map_rows(on_piece, self.n, len(C))

    def columns(self, X: Array, chosen: np.ndarray) -> Array:
        """Return a copy of the columns whose numbers are `chosen`."""
        out = self.backend.blocks.empty(self.n, len(chosen))
        on_device = self.backend.asarray(chosen.astype("int32"))

        def on_piece(rows: slice) -> None:
            out[rows] = X[rows].take(on_device, axis=1)

        self.backend.tasks.map_rows(on_piece, self.n, X.shape[1])
        return out

    def deflate(self, Z: Array, basis: Sequence[Array]) -> Array:
        """Remove from Z, in place, what lies in some orthonormal blocks: ``Z -= X Xᵀ Z``."""
        for X in basis:
            self._subtract_product(Z, X, self.backend.asarray(self.gram([X], Z)))
        return Z

    def _subtract_product(self, Z: Array, X: Array, C: Array) -> None:
        def on_piece(rows: slice) -> None:
            Z[rows] -= X[rows] @ C

        self.backend.tasks.map_rows(on_piece, self.n, X.shape[1])

    def orthonormalize(self, W: Array, basis: Sequence[Array] = ()) -> Array:
        """Make W orthonormal, and orthogonal to the orthonormal blocks of `basis`.

        This is SVQB (Stathopoulos and Wu, 2002). With B the basis and ``S = Bᵀ W``, the projected
        block ``W - B S`` has the Gram matrix ``G = Wᵀ W - Sᵀ S``. If ``D G D = Q Λ Qᵀ``, where D
        scales W's columns to unit length, then ``(W - B S) D Q Λ^-½`` is orthonormal. An
        ill-conditioned block needs that more than once.

        Returns
        -------
        array of shape (n, at most b)
            W itself, overwritten, unless directions that were lost to rounding had to be dropped.
        """
        for n_done in range(MAGNIFYING_PASSES + DROPPING_PASSES):
            products = self.gram([*basis, W], W)
            n_basis = len(products) - W.shape[1]
            S = products[:n_basis]
            G = products[n_basis:]
            lengths = np.sqrt(np.diag(G))
            scale = 1 / np.where(lengths > 0, lengths, np.inf)
            values, Q = self.eigh((G - S.T @ S) * np.outer(scale, scale))
            T = scale[:, None] * Q / np.sqrt(np.maximum(values, SMALLEST_VISIBLE))
            reliable = values > WELL_CONDITIONED
            if n_done >= MAGNIFYING_PASSES:
                T = T[:, reliable]
            if not T.shape[1]:
                return W[:, :0]
            W = self.combine([*basis, W], np.vstack([-S @ T, T]), W)
            if reliable.all():
                break
        return W


def symmetric(H: np.ndarray) -> np.ndarray:
    """Remove the asymmetry that rounding leaves."""
    return (H + H.T) / 2


def bordered(H: np.ndarray, new_columns: np.ndarray) -> np.ndarray:
    """Grow a symmetric matrix by some columns, and by the rows that mirror them."""
    border = new_columns[: len(H)]
    corner = symmetric(new_columns[len(H) :])
    return np.block([[H, border], [border.T, corner]])
