"""Tall, thin blocks whose rows are split over pieces and processes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from gpuedge._backends.base import Backend
from gpuedge._backends.structures import Array
from gpuedge._backends.team import Team
from gpuedge._errors import SolverError


@dataclass
class Space:
    """Dense algebra on blocks of n local rows. Small matrices live on the host."""

    backend: Backend
    team: Team
    n: int

    def sum(self, work: Callable[[slice], Array], width: int) -> np.ndarray:
        """Add up what `work` gives for every piece of every process."""
        total = self.team.sum(self.backend.sum_rows(work, self.n, width))
        if not np.isfinite(total).all():
            raise SolverError("the eigensolver met numbers that are not finite")
        return total

    def each(self, work: Callable[[slice], object], width: int) -> None:
        """Run `work` on every piece."""
        self.backend.map_rows(work, self.n, width)

    def random(self, width: int, seed: int) -> Array:
        """Return a random block, unrelated between processes."""
        return self.backend.random(self.n, width, seed * self.team.size + self.team.rank)

    def eigh(self, H: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Diagonalise a small matrix that is symmetric but for rounding."""
        return self.team.agree(tuple(np.linalg.eigh(symmetric(H))))

    def gram(self, left: Sequence[Array], right: Array) -> np.ndarray:
        """Return ``hstack(left).T @ right``."""
        stack, inner = self.backend.xp.concatenate, self.backend.inner
        return self.sum(lambda r: stack([inner(X[r], right[r]) for X in left]), right.shape[1])

    def dots(self, X: Array, Y: Array) -> np.ndarray:
        """Return each column's dot product with its counterpart."""
        return self.sum(lambda r: self.backend.column_dots(X[r], Y[r]), X.shape[1])

    def combine(self, blocks: Sequence[Array], C: np.ndarray, out: Array | None = None) -> Array:
        """Return ``hstack(blocks) @ C``. `out`, which may be one of them, is used if it fits."""
        if out is None or out.shape[1] != C.shape[1]:
            out = self.backend.block(self.n, C.shape[1])
        self.rotate(blocks, C, [out])
        return out

    def rotate(self, blocks: Sequence[Array], C: np.ndarray, out: Sequence[Array]) -> None:
        """Set ``hstack(out) = hstack(blocks) @ C``. The two lists may overlap."""
        combine, small = self.backend.combine, self.backend.asarray(C)
        self.each(lambda r: combine([X[r] for X in blocks], small, [Y[r] for Y in out]), len(C))

    def add(self, X: Array, a: np.ndarray, Y: Array, out: Array) -> Array:
        """Set ``out = X + a * Y``, with one factor per column."""
        factors = self.backend.asarray(np.full(X.shape[1], a))
        self.each(lambda r: self.backend.add_columns(X[r], factors, Y[r], out[r]), X.shape[1])
        return out

    def orthonormalize(self, W: Array, basis: Sequence[Array] = ()) -> Array:
        """Make W orthonormal and orthogonal to an orthonormal basis, in place if it can.

        Directions that are lost to rounding are dropped, so W may come back narrower.
        """
        for attempt in range(4):
            G = self.gram([*basis, W], W)
            overlap, G = G[: len(G) - W.shape[1]], G[len(G) - W.shape[1] :]
            length = np.sqrt(np.diag(G))
            scale = 1 / np.where(length > 0, length, np.inf)
            values, Q = self.eigh((G - overlap.T @ overlap) * np.outer(scale, scale))
            # What is left after projection may be too small for this Gram matrix to see. It
            # is magnified only so far, and looked at again.
            T = scale[:, None] * Q / np.sqrt(np.maximum(values, 1e-12))
            if values.min() > 1e-3:
                return self.combine([*basis, W], np.vstack([-overlap @ T, T]), W)
            if attempt >= 2:
                T = T[:, values > 1e-3]
            if not T.shape[1]:
                return W[:, :0]
            W = self.combine([*basis, W], np.vstack([-overlap @ T, T]), W)
        return W


def symmetric(H: np.ndarray) -> np.ndarray:
    """Remove the asymmetry that rounding leaves."""
    return (H + H.T) / 2


def rayleigh_ritz(H: np.ndarray, G: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Solve ``H c = θ G c``, with θ ascending and the columns c orthonormal in G."""
    scale = np.diag(G) ** -0.5
    values, Q = np.linalg.eigh(symmetric(G) * np.outer(scale, scale))
    T = scale[:, None] * Q / np.sqrt(np.maximum(values, 1e-15))
    theta, C = np.linalg.eigh(symmetric(T.T @ H @ T))
    return theta, T @ C
