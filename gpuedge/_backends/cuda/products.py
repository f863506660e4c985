"""Sparse products on the GPU, each as one or two fused kernels. `Products` defines them."""

from __future__ import annotations

import math
from collections.abc import Sequence

from gpuedge._backends.cuda.launcher import Launching
from gpuedge._backends.generic.products import Products
from gpuedge._backends.structures import Array, Coupling, Csr, Incidence, PairRule

TILE = 16
"""Sparse entries per thread. Each thread must first search for its row, which this amortises."""


class CudaProducts(Launching, Products):
    """A thread takes one column of the block, so a row's threads read adjacent values."""

    def _add_product(self, kernel: str, A: Csr, X: Array, out: Array) -> None:
        """Add ``A @ X`` to `out`, with a thread for each tile of entries and each column."""
        width = X.shape[1]
        n_threads = math.ceil(A.nnz / TILE) * width
        self._launch(kernel, n_threads, A.n_rows, width, TILE, *A, X, out)

    def multiply(self, A: Csr, diagonal: Array, X: Array, out: Array | None = None) -> Array:
        out = self.xp.empty_like(X) if out is None else out
        self.backend.blocks.scale_rows(X, diagonal, out)
        self._add_product("add_product<false>", A, X, out)
        return out

    def collect(self, C: Coupling, X: Array) -> Array:
        V = self.xp.zeros((C.edges.n_vertices, X.shape[1]))
        for side, by_edge in zip(C.edges.sides, (C.at_source, C.at_target), strict=True):
            A = Csr(side.indptr, side.members, by_edge)
            self._add_product("add_product<true>", A, X, V)
        return V

    def spread(
        self,
        C: Coupling,
        V: Array,
        factor: float,
        diagonal: Array,
        X: Array,
        out: Array | None = None,
    ) -> Array:
        out = self.xp.empty_like(X) if out is None else out
        coupling = (*C.edges.ends, C.at_source, C.at_target)
        self._launch("spread", X.size, *X.shape, *coupling, V, float(factor), diagonal, X, out)
        return out

    def lift(
        self, C: Coupling, panels: Sequence[Array], inverse_diagonal: Array, values: Sequence[Array]
    ) -> Array:
        coupling = (*C.edges.ends, C.at_source, C.at_target)
        lifted = []
        for U, eigenvalues in zip(panels, values, strict=True):
            Y = self.xp.empty((len(inverse_diagonal), len(eigenvalues)))
            sizes = (*Y.shape, U.shape[1])
            self._launch("lift", Y.size, *sizes, *coupling, U, inverse_diagonal, eigenvalues, Y)
            lifted.append(Y)
        return self.backend.blocks.hstack(lifted)

    def assemble(self, edges: Incidence, rule: PairRule) -> Csr:
        # Count, scan, fill. A sparse product would do, but cuSPARSE's can return zeros in silence.
        xp = self.xp
        m = len(edges.source)
        given = (m, *edges.ends, *edges.leaving, *edges.entering, *rule)
        counts = xp.empty(m, "int64")
        unread = (xp.empty(1, "int32"), xp.empty(1))
        self._launch("assemble<false>", m, *given, counts, *unread)
        indptr = self.backend.indexing.offsets(counts)
        nnz = int(indptr[-1])
        A = Csr(indptr, xp.empty(nnz, "int32"), xp.empty(nnz))
        self._launch("assemble<true>", m, *given, *A)
        return A
