"""Building sparse structures on the CPU."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from gpuedge._backends.cpu.launching import NO_ROWS, NO_VALUES, Launching, flat
from gpuedge._backends.kernels import elimination, graphs
from gpuedge._backends.sparse_ops import PICKING_PASSES
from gpuedge._backends.structures import Array, Csr, Dominant, Groups, Incidence, PairRule


class Structure(Launching):
    """Counting sorts and row-by-row kernels, in place of `SparseOps`'s general sorts."""

    def where(self, mask: Array) -> Array:
        return _select(mask, NO_ROWS)

    def count_by(self, keys: Array, n: int) -> Array:
        count = super().count_by  # NumPy's widens all the keys first
        return count(keys, n) if n > 1024 else self.sum_rows(lambda r: count(keys[r], n), len(keys))

    def sum_by(self, keys: Array, values: Array, n: int) -> Array:
        out = np.zeros(n)
        graphs.sum_by(
            np.require(keys, np.int32, ["C", "W"]), np.require(values, float, ["C", "W"]), out
        )
        return out

    def group(self, keys: Array, n: int) -> Groups:
        ptr, members = np.zeros(n + 2, np.int64), np.empty(len(keys), np.int32)
        graphs.group(np.require(keys, np.int32, ["C", "W"]), ptr, members)
        return Groups(ptr[:-1], members)

    def components(self, source: Array, target: Array, n: int) -> Array:
        root = np.arange(n, dtype=np.int32)
        graphs.components(source, target, root)
        return root

    def absolute_sums(self, A: Csr) -> Array:
        out = np.empty(A.n_rows)
        self._launch(elimination.absolute_sums, A.n_rows, len(A.idx), A.ptr, A.val, out)
        return out

    def vertex_matrix(self, edges: Incidence, values: Array) -> Dominant:
        def room(lo: int, hi: int) -> int:
            return sum(side.ptr[hi] - side.ptr[lo] for side in (edges.leaving, edges.entering))

        size = (edges.n_vertices, 2 * len(values))
        return self._build(elimination.vertex_rows, room, *size, *flat(edges), values)

    def transpose(self, A: Csr, names: Array, place: Array) -> Csr:
        ptr, idx, val = (
            np.zeros(len(place) + 2, np.int64),
            np.empty_like(A.idx),
            np.empty_like(A.val),
        )
        graphs.transpose(*A, names, place, ptr, idx, val)
        return Csr(ptr[:-1], idx, val)

    def independent_set(self, A: Csr, allowed: Array, salt: int) -> Array:
        n = A.n_rows
        priority, after = np.empty(n, np.int64), np.empty(n, np.int64)
        self._launch(elimination.prioritize, n, n // 4, A.ptr, allowed, salt, priority)
        for step in range(2 * PICKING_PASSES - 1):
            size = (n, len(A.idx) // 2)
            self._launch(elimination.contest, *size, A.ptr, A.idx, step % 2 == 0, priority, after)
            priority, after = after, priority
        return priority == elimination.PICKED

    def multipliers(self, A: Dominant, rows: Array, names: Array) -> tuple[Csr, Array]:
        ptr, pivots = self.offsets(A.off.lengths[rows]), np.empty(len(rows))
        out = Csr(ptr, np.empty(ptr[-1], np.int32), np.empty(ptr[-1]))
        size = (len(rows), len(out.idx))
        self._launch(elimination.multipliers, *size, *A.off, A.excess, rows, names, *out, pivots)
        return out, pivots

    def schur(self, A: Dominant, chosen: Array, density: float, salt: int) -> Dominant:
        kept = _select(~chosen, new := np.empty(len(chosen), np.int32))
        arguments = (*A.off, A.excess, chosen, kept, new, density, salt)

        def room(lo: int, hi: int) -> int:
            return elimination.schur_room(lo, hi, A.off.ptr, A.off.idx, chosen, kept)

        return self._build(elimination.schur_rows, room, len(kept), len(A.off.idx), *arguments)

    def assemble(self, edges: Incidence, rule: PairRule) -> Csr:
        m = len(edges.source)
        counts, given = np.empty(m, np.int64), (*flat(edges), *rule)
        self._launch(graphs.assemble, m, 8 * m, *given, counts, NO_ROWS, NO_VALUES)
        ptr = self.offsets(counts)
        A = Csr(ptr, np.empty(ptr[-1], np.int32), np.empty(ptr[-1]))
        self._launch(graphs.assemble, m, len(A.idx), *given, *A)
        return A

    def _build(
        self, kernel: Any, room: Callable[[int, int], int], n: int, entries: int, *arguments: Any
    ) -> Dominant:
        """Run a kernel whose rows have no known length but a bound, and join its pieces."""
        ptr, excess, spans = np.zeros(n + 1, np.int64), np.empty(n), self._spans(n, entries)

        def piece(span: tuple[int, int]) -> Any:
            idx, ends = np.empty(room(*span) + 1, np.int32), ptr[1:][slice(*span)]
            kernel(*span, *arguments, ptr[1:], excess, idx, val := np.empty(len(idx)))
            longest = max(ends[:1].sum(), (ends[1:] - ends[:-1]).max(initial=64))
            table = np.full(4 << int(longest).bit_length(), -1, np.int64)
            size = elimination.merge(ends, idx, val, excess[slice(*span)], table)
            return idx[:size], val[:size]

        pieces = self.map(piece, spans)
        starts = np.cumsum([0] + [len(idx) for idx, _ in pieces])
        off = Csr(ptr, np.empty(starts[-1], np.int32), np.empty(starts[-1]))

        def place(i: int) -> None:
            window = slice(starts[i], starts[i + 1])
            (off.idx[window], off.val[window]), pieces[i] = pieces[i], None
            ptr[1:][slice(*spans[i])] += starts[i]

        self.map(place, range(len(spans)))
        return Dominant(off, excess)


def _select(mask: Array, place: Array) -> Array:
    indices = np.empty(np.count_nonzero(mask) + 1, np.int32)
    graphs.select(np.require(mask, bool, ["C", "W"]), indices, place)
    return indices[:-1]
