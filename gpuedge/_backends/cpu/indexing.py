"""Counting sorts and union-find, in place of general sorts. `Indexing` defines the operations."""

from __future__ import annotations

import numpy as np

from gpuedge._backends.generic.indexing import Indexing, Ordering
from gpuedge._backends.kernels import indexing as kernels
from gpuedge._backends.structures import Array, Groups, Incidence

FEW_KEYS = 1024
"""Up to here, a table of totals for each piece costs next to nothing."""
CACHED_VERTICES = 2**16
"""Up to here, the vertices' rows of a block fit the cache in any order."""
SAMPLE_EDGES = 1024
FAR_SHARE = 1 / 16
"""Numbers are far apart if they differ by this share of their range. Random ones differ by 0.3."""


class CpuIndexing(Indexing):
    """Arguments are brought to one type and layout, so that each kernel is compiled once."""

    def count_by(self, keys: Array, n: int) -> Array:
        count = super().count_by
        if n > FEW_KEYS:
            return count(keys, n)
        return self.backend.tasks.sum_rows(lambda rows: count(keys[rows], n), len(keys))

    def sum_by(self, keys: Array, values: Array, n: int) -> Array:
        keys = self.backend.asarray(keys, "int32")
        values = self.backend.asarray(values, float)

        def sums_of(rows: slice) -> Array:
            sums = np.zeros(n)
            kernels.sum_by(keys[rows], values[rows], sums)
            return sums

        if n > FEW_KEYS:
            return sums_of(slice(None))
        return self.backend.tasks.sum_rows(sums_of, len(keys))

    def lookup(self, table: Array, keys: Array) -> Array:
        values = np.empty(len(keys), np.int32)  # NumPy would first copy the keys to int64
        self.backend.tasks.map_rows(
            lambda rows: kernels.lookup(table, keys[rows], values[rows]), len(keys)
        )
        return values

    def group(self, keys: Array, n: int) -> Groups:
        indptr = np.zeros(n + 2, np.int64)  # the kernel needs one more than it returns
        members = np.empty(len(keys), np.int32)
        kernels.group(self.backend.asarray(keys, "int32"), indptr, members)
        return Groups(indptr[:-1], members)

    def pair_sums(self, edges: Incidence, labels: Array, k: int, nu: Array, sigma: Array) -> Array:
        def sums_of(vertices: slice) -> Array:
            scratch = (np.zeros((k + 1, 2), np.int32), np.empty(k + 2, np.int32))
            sums = np.zeros((k + 1, 3))
            arguments = (*edges.leaving, *edges.entering, labels, nu, sigma, *scratch, sums)
            kernels.pair_sums(vertices.start, vertices.stop, *arguments)
            return sums[1:]

        if k > FEW_KEYS:
            return sums_of(slice(0, edges.n_vertices)).T
        mean_degree = 2 * len(labels) // max(edges.n_vertices, 1)
        return self.backend.tasks.sum_rows(sums_of, edges.n_vertices, mean_degree).T

    def local_order(self, source: Array, target: Array, n: int) -> Ordering | None:
        if n <= CACHED_VERTICES or not _is_scattered(source, target, n):
            return None
        edges = self.incidence(source, target, n)
        order = Ordering(np.empty(len(source), np.int32), np.full(n, -1, np.int32))
        queue = np.empty(n, np.int32)
        kernels.breadth_first(source, target, *edges.leaving, *edges.entering, queue, *order)
        return order

    def components(self, source: Array, target: Array, n: int) -> Array:
        root = np.arange(n, dtype=np.int32)
        kernels.components(source, target, root)
        return root


def _is_scattered(source: Array, target: Array, n: int) -> bool:
    """Tell whether an edge's source is typically far from its target, or from the next edge's."""
    sample = np.linspace(0, len(source) - 1, SAMPLE_EDGES, endpoint=False, dtype=int)
    others = np.array([target[sample], source.take(sample + 1, mode="clip")])
    return bool(np.median(abs(others - source[sample]), axis=1).max() > FAR_SHARE * n)
