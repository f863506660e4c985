"""Dense algebra on blocks: tall, thin, C-ordered arrays of float64."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from gpuedge._backends.generic import Operations
from gpuedge._backends.hashing import HASH_RANGE, scramble
from gpuedge._backends.structures import Array


class Blocks(Operations):
    """X and Y are (n, b) blocks. Callers cut a large block into pieces, except where stated."""

    def empty(self, n: int, width: int) -> Array:
        """Return an (n, width) block, unset."""
        return self.xp.empty((n, width))

    def random(self, n: int, width: int, seed: int) -> Array:
        """Return a whole (n, width) block, uniform on [-1, 1), the same on every device."""
        block = self.empty(n, width)
        column_keys = np.random.default_rng(seed).integers(HASH_RANGE, size=width)
        column_keys = self.backend.asarray(column_keys, "uint32")

        def fill(rows: slice) -> None:
            row_keys = scramble(self.xp.arange(rows.start, rows.stop, dtype="uint32"))
            block[rows] = scramble(row_keys[:, None] + column_keys) * (2 / HASH_RANGE) - 1.0

        self.backend.tasks.map_rows(fill, n, width)
        return block

    def hstack(self, blocks: Sequence[Array]) -> Array:
        """Put blocks side by side. A lone one is not copied."""
        return blocks[0] if len(blocks) == 1 else self.xp.concatenate(blocks, axis=1)

    def inner(self, X: Array, Y: Array) -> Array:
        """Return ``X.T @ Y``."""
        return self.xp.dot(X.T, Y)  # NumPy's `@` would keep the GIL, as the result is small

    def combine(self, blocks: Sequence[Array], C: Array, out: Sequence[Array]) -> None:
        """Set ``hstack(out) = hstack(blocks) @ C``. The two lists may overlap."""
        product = self.hstack(blocks) @ C
        start = 0
        for X in out:
            stop = start + X.shape[1]
            X[...] = product[:, start:stop]
            start = stop

    def add_columns(self, X: Array, factors: Array, Y: Array, out: Array) -> Array:
        """Set ``out = X + factors * Y``, with one factor per column. `out` may be X or Y."""
        return self.xp.add(X, factors * Y, out=out)

    def column_dots(self, X: Array, Y: Array) -> Array:
        """Return the dot product of each column of X with its counterpart in Y, (b,)."""
        return self.xp.einsum("ij,ij->j", X, Y)

    def squared_lengths(self, X: Array) -> Array:
        """Return the squared length of each row, (n,)."""
        return self.xp.einsum("ij,ij->i", X, X)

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
