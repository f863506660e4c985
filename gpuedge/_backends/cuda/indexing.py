"""Counting, selecting and connecting on the GPU. `Indexing` defines the operations."""

from __future__ import annotations

from gpuedge._backends.cuda.launcher import LANES, Launching
from gpuedge._backends.generic.indexing import Indexing
from gpuedge._backends.structures import Array, Incidence

MOST_KEYS = 2**31
"""The kernels take keys of 32 bits."""


class CudaIndexing(Launching, Indexing):
    """Kernels in place of CuPy's `bincount`, `count_nonzero`, `flatnonzero` and `repeat`.

    Those wait for the device more often than they need to, and some take seconds to compile.
    `bincount` also gives every resident thread block its own copy of the counts, which can take
    more memory than all the rest of a run.
    """

    def count_by(self, keys: Array, n: int) -> Array:
        return self._scatter("scatter<false>", keys, self.xp.empty(1), n).astype("int64")

    def sum_by(self, keys: Array, values: Array, n: int) -> Array:
        return self._scatter("scatter<true>", keys, self.backend.asarray(values, "float64"), n)

    def _scatter(self, kernel: str, keys: Array, values: Array, n: int) -> Array:
        if n > MOST_KEYS:
            raise MemoryError(f"a table of {n:,} sums is needed, and {MOST_KEYS:,} is the most")
        m = len(keys)
        table = self._copies_of_table(n, m)
        self._launch(
            kernel, m, m, int(n), len(table), self.backend.asarray(keys, "int32"), values, table
        )
        return self._add_copies(table)

    def count(self, mask: Array) -> int:
        total = self.xp.zeros(1, "int32")
        n = len(mask)
        self._launch("count_true", min(n, LANES), n, self.backend.asarray(mask), total)
        return int(total[0])

    def where(self, mask: Array) -> Array:
        n = len(mask)
        if not n:
            return self.xp.empty(0, "int32")
        running_count = mask.astype("int32")
        indices = self.xp.empty(self._accumulate(running_count), "int32")
        self._launch("list_true", n, n, self.backend.asarray(mask), running_count, indices)
        return indices

    def entry_rows(self, indptr: Array) -> Array:
        rows = self.xp.empty(int(indptr[-1]), "int32")
        self._launch("entry_rows", len(rows), len(rows), len(indptr) - 1, indptr, rows)
        return rows

    def pair_sums(self, edges: Incidence, labels: Array, k: int, nu: Array, sigma: Array) -> Array:
        m = len(labels)
        keys = self.xp.empty(2 * m, "int64")
        self._launch("end_keys", m, m, *edges.ends, labels, keys)
        keys.sort()
        table = self._copies_of_table(3 * k, len(keys))
        self._launch("pair_sums", len(keys), len(keys), int(k), len(table), keys, nu, sigma, table)
        return self._add_copies(table).reshape(3, k)

    def components(self, source: Array, target: Array, n: int) -> Array:
        parent = self.xp.arange(n, dtype="int32")
        ends = [self.backend.asarray(end, "int32") for end in (source, target)]
        self._launch("join_ends", len(source), len(source), *ends, parent)
        root = self.xp.empty_like(parent)
        self._launch("find_roots", n, len(root), parent, root)
        return root
