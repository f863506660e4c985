"""Sparse matrices times dense blocks, and the assembly of a matrix over the edges."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gpuedge._backends.generic import Operations
from gpuedge._backends.structures import Array, Coupling, Csr, Incidence, PairRule, Sweep


class Products(Operations):
    """C is a weighted incidence matrix, (N, M). X has a row for each edge, and V for each vertex.

    These versions call SciPy, so they are for the host alone.
    """

    def multiply(self, A: Csr, diagonal: Array, X: Array, out: Array | None = None) -> Array:
        """Return ``(A + diag(diagonal)) @ X``, for a square A. `out` must not be X."""
        return np.add(diagonal[:, None] * X, _product(A, X), out=out)

    def substitute(self, sweep: Sweep, X: Array) -> None:
        """Run a triangular solve on a block, in place. With no scale, X may be float32."""
        for level in sweep.levels:
            rows = sweep.rows[level.start : level.stop]
            scale = 1 if sweep.scale is None else sweep.scale[level.start : level.stop, None]
            X[rows] = X[rows] * scale + _product(sweep.matrix_of(level), X)

    def collect(self, C: Coupling, X: Array) -> Array:
        """Return ``C @ X``: sum the edges onto their vertices."""
        leaving, entering = C.edges.sides
        from_leaving = Csr(leaving.indptr, leaving.members, C.at_source[leaving.members])
        from_entering = Csr(entering.indptr, entering.members, C.at_target[entering.members])
        return _product(from_leaving, X) + _product(from_entering, X)

    def spread(
        self,
        C: Coupling,
        V: Array,
        factor: float,
        diagonal: Array,
        X: Array,
        out: Array | None = None,
    ) -> Array:
        """Return ``diag(diagonal) @ X + factor * C.T @ V``. `out` may be X."""
        from_ends = _transposed_product(C, factor * V)
        own = np.multiply(diagonal[:, None], X, out=out)
        return np.add(own, from_ends, out=own)

    def lift(
        self, C: Coupling, panels: Sequence[Array], inverse_diagonal: Array, values: Sequence[Array]
    ) -> Array:
        """Turn vertex vectors into edge vectors: ``y = (1 + λ inverse_diagonal) * (C.T @ u)``.

        Parameters
        ----------
        C : Coupling
        panels : arrays of shape (N, b)
            The vectors u, in one or more blocks.
        inverse_diagonal : array of shape (M,)
        values : arrays of shape (at most b,)
            For each panel, the λ of its first columns. Its other columns are left out.

        Returns
        -------
        array of shape (M, total number of values)
        """
        lifted = []
        for U, eigenvalues in zip(panels, values, strict=True):
            correction = 1 + inverse_diagonal[:, None] * eigenvalues
            lifted.append(correction * _transposed_product(C, U[:, : len(eigenvalues)]))
        return self.backend.blocks.hstack(lifted)

    def collect_lifted(
        self, onto: Coupling, C: Coupling, U: Array, inverse_diagonal: Array, values: Array
    ) -> Array:
        """Return ``collect(onto, lift(C, [U], inverse_diagonal, [values]))``.

        A back end can do that without ever storing the edge vectors.
        """
        return self.collect(onto, self.lift(C, [U], inverse_diagonal, [values]))

    def assemble(self, edges: Incidence, rule: PairRule) -> Csr:
        """Build the (M, M) matrix of `rule`, with sorted columns and no repeats."""
        indexing = self.backend.indexing
        stored = indexing.where(rule.diagonal != 0)
        triplets = [(stored, stored, rule.diagonal[stored])]
        # At each of its ends, edge p meets every edge q that leaves or enters there.
        for end, own_side in zip(edges.ends, edges.sides, strict=True):
            for side in edges.sides:
                p, position = indexing.entries_of(side.indptr, end)
                q = side.members[position]
                different = p != q
                p = p[different]
                q = q[different]
                value = rule.nu[end[p]] * (rule.alike if side is own_side else rule.through)
                triplets.append((p, q, value * (rule.scale[p] * rule.scale[q])))
        rows, columns, values = map(np.concatenate, zip(*triplets, strict=True))
        return self.backend.elimination.coalesce(rows, columns, values, len(edges.source)).off


def _product(A: Csr, X: Array) -> Array:
    """Return ``A @ X``. A's offsets need not start at zero."""
    from scipy.sparse import csr_array

    stored = slice(A.indptr[0], A.indptr[-1])
    parts = (A.data[stored], A.indices[stored], A.indptr - A.indptr[0])
    return csr_array(parts, shape=(A.n_rows, len(X))) @ X


def _transposed_product(C: Coupling, V: Array) -> Array:
    """Return ``C.T @ V``. Each row of C.T has two entries."""
    indices = np.column_stack(C.edges.ends).ravel()
    data = np.column_stack([C.at_source, C.at_target]).ravel()
    return _product(Csr(np.arange(0, len(indices) + 1, 2), indices, data), V)
