"""Dense algebra on blocks: tall, thin, C-ordered arrays of float64."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from gpuedge._backends.generic import Operations
from gpuedge._backends.hashing import HASH_RANGE, scramble
from gpuedge._backends.placement import namespace
from gpuedge._backends.structures import Array, BlockMap

FOLDED_VALUES = 2**16
"""Results of a reduction's first stage: about the threads that a large GPU runs at once."""


def reduce_columns(X: Array, method: str) -> Array:
    """Return the "sum", "min" or "max" of each column of a whole block, as (b,).

    NumPy and CuPy both reduce a few long columns slowly, so many rows are first laid end to end.
    """
    n, width = X.shape
    n_folded = max(FOLDED_VALUES // width, 1)
    if n > 2 * n_folded:
        whole = n - n % n_folded
        folded = getattr(X[:whole].reshape(-1, n_folded * width), method)(axis=0)
        X = namespace(X).concatenate([folded.reshape(-1, width), X[whole:]])
    return getattr(X, method)(axis=0)


class Blocks(Operations):
    """X and Y are (n, b) blocks. Callers cut a large block into pieces, except where stated."""

    def empty(self, n: int, width: int, dtype: Any = "float64") -> Array:
        """Return an (n, width) block, unset."""
        return self.xp.empty((n, width), dtype)

    def random(self, n: int, width: int, seed: int) -> Array:
        """Return a whole (n, width) block, uniform on [-1, 1), the same on every device."""
        block = self.empty(n, width)
        column_keys = np.random.default_rng(seed).integers(HASH_RANGE, size=width)
        self._fill_randomly(block, self.backend.asarray(column_keys.astype("uint32")))
        return block

    def _fill_randomly(self, block: Array, column_keys: Array) -> None:
        def fill(rows: slice) -> None:
            row_keys = scramble(self.xp.arange(rows.start, rows.stop, dtype="uint32"))
            block[rows] = scramble(row_keys[:, None] + column_keys) * (2 / HASH_RANGE) - 1.0

        self.backend.tasks.map_rows(fill, *block.shape)

    def copy_columns(self, X: Array, first: int, count: int, out: Array, first_out: int) -> None:
        """Copy `count` columns of X, from its `first` on, into `out`, from `first_out` on."""
        out[:, first_out : first_out + count] = X[:, first : first + count]

    def hstack(self, blocks: Sequence[Array]) -> Array:
        """Put blocks side by side. A lone one is not copied."""
        if len(blocks) == 1:
            return blocks[0]
        joined = self.xp.empty((len(blocks[0]), sum(X.shape[1] for X in blocks)))
        first = 0
        for X in blocks:
            self.copy_columns(X, 0, X.shape[1], joined, first)
            first += X.shape[1]
        return joined

    def inner(self, X: Array, Y: Array) -> Array:
        """Return ``X.T @ Y``."""
        return self.xp.dot(X.T, Y)  # NumPy's `@` would keep the GIL, as the result is small

    def combine(self, blocks: Sequence[Array], C: Array, out: Sequence[Array]) -> None:
        """Set ``hstack(out) = hstack(blocks) @ C``. The two lists may overlap."""
        product = self.hstack(blocks) @ C
        first = 0
        for X in out:
            self.copy_columns(product, first, X.shape[1], X, 0)
            first += X.shape[1]

    def inverse_cholesky(self, A: Array) -> Array:
        """Return ``G⁻¹``, for a small, positive definite ``A = G Gᵀ`` with G lower triangular."""
        return self.xp.linalg.inv(self.xp.linalg.cholesky(A))

    def dense_solver(self, A: Array) -> BlockMap:
        """Return a map that applies the inverse of a small, positive definite matrix.

        This one applies ``G⁻ᵀ G⁻¹``, which is definite whatever the rounding.
        """
        inverse_factor = self.inverse_cholesky(A)
        return lambda B: inverse_factor.T @ (inverse_factor @ B)

    def add_columns(self, X: Array, factors: Array, Y: Array, out: Array) -> Array:
        """Set ``out = X + factors * Y``, with one factor per column. `out` may be X or Y."""
        return self.xp.add(X, factors * Y, out=out)

    def column_dots(self, X: Array, Y: Array) -> Array:
        """Return the dot product of each column of X with its counterpart in Y, (b,)."""
        return self.xp.einsum("ij,ij->j", X, Y)

    def row_dots(self, X: Array, Y: Array) -> Array:
        """Return the dot product of each row of X with its counterpart in Y, (n,)."""
        return self.xp.einsum("ij,ij->i", X, Y)

    def scale_rows(self, X: Array, scale: Array, out: Array) -> None:
        """Set ``out = scale[:, None] * X``. `out` may be X, or of single precision."""
        self.xp.multiply(X, scale[:, None], out=out, casting="same_kind")

    def rescale(self, X: Array, scale: Array | None) -> Array:
        """Scale the rows of a whole block in place, if there is a `scale`, and return it."""
        if scale is not None:
            self.backend.tasks.map_rows(
                lambda rows: self.scale_rows(X[rows], scale[rows], X[rows]), *X.shape
            )
        return X

    def map_columns(self, work: Callable[[Array], object], X: Array, scale: Array | None) -> None:
        """Overwrite a whole block X with ``S work(S X)``, where S is ``diag(scale)`` or I.

        `work` overwrites a block, and treats its columns independently. So a back end may hand it
        a few columns at a time.
        """
        self.rescale(X, scale)
        work(X)
        self.rescale(X, scale)
