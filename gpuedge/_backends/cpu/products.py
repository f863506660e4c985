"""Sparse products on the CPU, each as one pass of gathers. `Products` defines them."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import groupby

import numpy as np

from gpuedge._backends.cpu.tasks import NO_INDICES, NO_VALUES, Threaded
from gpuedge._backends.generic.products import Products
from gpuedge._backends.kernels import assembly
from gpuedge._backends.kernels import products as kernels
from gpuedge._backends.structures import Array, Coupling, Csr, Incidence, Level, PairRule, Sweep

TYPICAL_ROW = 8
"""Entries in a row of the assembled matrix, before they have been counted."""
COLUMNS_PER_ENTRY = 8
"""Threads reckon work in entries that are applied to about this many columns."""
EDGES_PER_VERTEX = 4
MOST_PAIRS = 4
"""For every so many edges per vertex, `collect` can afford a pair of parts; up to this many."""


class CpuProducts(Threaded, Products):
    """Each sum is taken in one order, which does not depend on the threads."""

    def multiply(self, A: Csr, diagonal: Array, X: Array, out: Array | None = None) -> Array:
        out = np.empty_like(X) if out is None else out
        arguments = (*A, diagonal, X, out)
        self.threads.launch(kernels.multiply, range(len(X)), A.nnz + len(X), *arguments)
        return out

    def substitute(self, sweep: Sweep, X: Array) -> None:
        scale = NO_VALUES if sweep.scale is None else sweep.scale
        arguments = (*sweep.A, scale, sweep.rows, X)
        columns = min(X.shape[1], COLUMNS_PER_ENTRY)

        def is_large(level: Level) -> bool:
            return self.threads.worth_sharing(level.nnz * columns // COLUMNS_PER_ENTRY)

        for large, run in groupby(sweep.levels, is_large):
            levels = list(run)
            if large:
                for level in levels:
                    rows = range(level.start, level.stop)
                    self.threads.launch(kernels.substitute, rows, level.nnz, *arguments)
            else:  # one thread takes the rows in order, so one call serves all these levels
                kernels.substitute(levels[0].start, levels[-1].stop, *arguments)

    def collect(self, C: Coupling, X: Array) -> Array:
        n_parts = 2 * min(len(X) // (EDGES_PER_VERTEX * max(C.edges.n_vertices, 1)), MOST_PAIRS)
        if n_parts:
            return self._collect_in_edge_order(C, X, n_parts)
        V = np.empty((C.edges.n_vertices, X.shape[1]))
        edges = (*C.edges.ends, *C.edges.leaving, *C.edges.entering)
        arguments = (*edges, C.at_source, C.at_target, X, V)
        self.threads.launch(kernels.collect, range(len(V)), 2 * len(X), *arguments)
        return V

    def _collect_in_edge_order(self, C: Coupling, X: Array, n_parts: int) -> Array:
        """Let each part of the edges add to sums of its own.

        Those are small beside X, so it is quicker to reach them at random than X's rows.
        """
        m, width = X.shape

        def sums_of(part: int) -> Array:
            V = np.zeros((C.edges.n_vertices, width))
            bounds = (m * part // n_parts, m * (part + 1) // n_parts)
            kernels.scatter(*bounds, *C.edges.ends, C.at_source, C.at_target, X, V)
            return V

        total, *others = self.threads.map(sums_of, range(n_parts))
        for V in others:
            total += V
        return total

    def spread(
        self,
        C: Coupling,
        V: Array,
        factor: float,
        diagonal: Array,
        X: Array,
        out: Array | None = None,
    ) -> Array:
        out = np.empty_like(X) if out is None else out
        arguments = (*C.edges.ends, C.at_source, C.at_target, V, float(factor), diagonal, X, out)
        self.threads.launch(kernels.spread, range(len(X)), 2 * len(X), *arguments)
        return out

    def lift(
        self, C: Coupling, panels: Sequence[Array], inverse_diagonal: Array, values: Sequence[Array]
    ) -> Array:
        m = len(inverse_diagonal)
        Y = self.backend.blocks.empty(m, sum(map(len, values)))
        coupling = (*C.edges.ends, C.at_source, C.at_target)
        first_column = 0
        for U, eigenvalues in zip(panels, values, strict=True):
            arguments = (*coupling, U, inverse_diagonal, eigenvalues, first_column, Y)
            self.threads.launch(kernels.lift, range(m), m, *arguments)
            first_column += len(eigenvalues)
        return Y

    def collect_lifted(
        self, onto: Coupling, C: Coupling, U: Array, inverse_diagonal: Array, values: Array
    ) -> Array:
        V = self.backend.blocks.empty(len(U), len(values))
        edges = (*C.edges.ends, *C.edges.leaving, *C.edges.entering)
        weights = (onto.at_source, onto.at_target, C.at_source, C.at_target)
        arguments = (*edges, *weights, U, inverse_diagonal, values, V)
        work = 2 * len(inverse_diagonal)
        self.threads.launch(kernels.collect_lifted, range(len(V)), work, *arguments)
        return V

    def assemble(self, edges: Incidence, rule: PairRule) -> Csr:
        rows = range(len(edges.source))
        given = (*edges.ends, *edges.leaving, *edges.entering, *rule)
        counts = np.empty(len(rows), np.int64)
        work = TYPICAL_ROW * len(rows)
        self.threads.launch(assembly.assemble, rows, work, *given, counts, NO_INDICES, NO_VALUES)
        indptr = self.backend.indexing.offsets(counts)
        A = Csr(indptr, np.empty(indptr[-1], np.int32), np.empty(indptr[-1]))
        self.threads.launch(assembly.assemble, rows, A.nnz, *given, *A)
        return A
