"""The CPU back end for large graphs: Numba kernels on a pool of threads."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from itertools import groupby
from typing import Any, TypeVar

import numpy as np

from gpuedge._backends.base import Backend
from gpuedge._backends.kernels import dense, elimination, graphs, labelling, products
from gpuedge._backends.kernels.lanes import LANES, LINE
from gpuedge._backends.label_ops import MAX_LLOYD
from gpuedge._backends.sparse_ops import PICKING_PASSES
from gpuedge._backends.structures import (
    Array,
    Assignment,
    Coupling,
    Csr,
    Dominant,
    Groups,
    Incidence,
    Market,
    PairRule,
    Sweep,
    Units,
)
from gpuedge._backends.threads import in_task, run_all, run_aside

T = TypeVar("T")

GRAIN = 2**14
"""Sparse entries below which a task does not repay waking a thread."""
SMALL_SYSTEM = 2**16
THIN = 3 * LANES
"""The widest block that is multiplied by our own kernel. Beyond it, BLAS is faster."""

_NO_ROWS, _NO_VALUES = np.empty(0, np.int32), np.empty(0)


class CpuBackend(Backend):
    """Fused kernels for what profiles hot. No result depends on `n_threads`."""

    def __init__(self, n_threads: int) -> None:
        self.n_threads = n_threads

    def map(self, work: Callable[[Any], T], items: Iterable[Any]) -> list[T]:
        return run_all(work, list(items), self.n_threads)

    def aside(self, work: Callable[[], T]) -> Callable[[], T]:
        return run_aside(work, self.n_threads)

    def map_columns(self, work: Callable[[Array], object], X: Array, scale: Array | None) -> None:
        n, width = X.shape
        step = -(-width // max(2, -(-width // LANES))) if width > LINE else LINE
        factors = _NO_VALUES if scale is None else scale
        if width <= LINE and scale is None:
            work(X)
            return

        def panel(first: int) -> None:
            count = min(step, width - first)
            part = self.block(n, count)
            dense.copy_columns(X, first, count, factors, part, 0)
            work(part)
            dense.copy_columns(part, 0, count, factors, X, first)

        # Sweeps over a small system have too many short levels to share out by rows.
        firsts = range(0, width, step)
        by_rows = n > SMALL_SYSTEM and len(firsts) < self.n_threads
        run_all(panel, firsts, 1 if by_rows else self.n_threads)

    def _shared(self, entries: int) -> bool:
        return entries >= GRAIN and self.n_threads > 1 and not in_task()

    def _spans(self, n: int, entries: int, first: int = 0) -> list[tuple[int, int]]:
        """Cut rows for a kernel whose rows are independent, so that any cut gives one result."""
        count = min(entries // GRAIN + 1, max(4 * self.n_threads, entries // 2**18))
        return [(first + n * i // count, first + n * (i + 1) // count) for i in range(count)]

    def _launch(self, kernel: Any, n: int, entries: int, *arguments: Any) -> None:
        if self._shared(entries):
            self.map(lambda span: kernel(*span, *arguments), self._spans(n, entries))
        else:
            kernel(0, n, *arguments)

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

    # Structure

    def where(self, mask: Array) -> Array:
        return _select(mask, _NO_ROWS)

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
        return self._build(elimination.vertex_rows, room, *size, *_flat(edges), values)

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
        counts, given = np.empty(m, np.int64), (*_flat(edges), *rule)
        self._launch(graphs.assemble, m, 8 * m, *given, counts, _NO_ROWS, _NO_VALUES)
        ptr = self.offsets(counts)
        A = Csr(ptr, np.empty(ptr[-1], np.int32), np.empty(ptr[-1]))
        self._launch(graphs.assemble, m, len(A.idx), *given, *A)
        return A

    # Dense blocks

    def block(self, n: int, width: int) -> Array:
        room = np.empty(n * width + LINE)  # so that the first row can start a cache line
        return room[-(room.ctypes.data // 8) % LINE :][: n * width].reshape(n, width)

    def inner(self, X: Array, Y: Array) -> Array:
        if not _thin(X, Y):
            return super().inner(X, Y)
        out = np.zeros((X.shape[1], Y.shape[1]))
        dense.product(X.ravel(), 1, X.shape[1], Y, out, True)
        return out

    def combine(self, blocks: Sequence[Array], C: Array, out: Sequence[Array]) -> None:
        if not _thin(*blocks, *out):
            return super().combine(blocks, C, out)
        done, first = [np.empty_like(Y) for Y in out], 0
        for Y in done:
            part, row = C[:, first : first + Y.shape[1]].copy(), 0
            for X in blocks:
                dense.product(X.ravel(), X.shape[1], 1, part[row : row + X.shape[1]], Y, row > 0)
                row += X.shape[1]
            first += Y.shape[1]
        for Y, new in zip(out, done, strict=True):
            Y[...] = new

    def scale_rows(self, X: Array, scale: Array, out: Array) -> None:
        dense.copy_columns(X, 0, X.shape[1], scale, out, 0)

    def add_columns(self, X: Array, factors: Array, Y: Array, out: Array) -> Array:
        dense.add_columns(X, factors[None], Y, out)
        return out

    def column_dots(self, X: Array, Y: Array) -> Array:
        out = np.empty((1, X.shape[1]))
        dense.column_dots(np.ascontiguousarray(X), np.ascontiguousarray(Y), out)
        return out[0]

    # Products

    def multiply(self, A: Csr, diagonal: Array, X: Array, out: Array | None = None) -> Array:
        out = np.empty_like(X) if out is None else out
        self._launch(products.multiply, len(X), len(A.idx) + len(X), *A, diagonal, _NO_ROWS, X, out)
        return out

    def substitute(self, sweep: Sweep, X: Array) -> None:
        A, scale, rows, levels = sweep
        arguments = (*A, _NO_VALUES if scale is None else scale, rows, X, X)
        # Levels too small to share out run as one call, row after row.
        for large, run in groupby(levels, lambda level: self._shared(level[2])):
            if not large:
                first, *_, last = (bound for level in run for bound in level[:2])
                products.multiply(first, last, *arguments)
                continue
            for lo, hi, entries in run:
                self.map(
                    lambda span: products.multiply(*span, *arguments),
                    self._spans(hi - lo, entries, lo),
                )

    def collect(self, C: Coupling, X: Array) -> Array:
        V = np.empty((C.edges.n_vertices, X.shape[1]))
        self._launch(products.collect, len(V), 2 * len(X), *_flat(C.edges)[2:], *C[1:], X, V)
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
        out = np.empty_like(X) if out is None else out
        arguments = (*C.edges[:2], *C[1:], V, float(factor), diagonal, X, out)
        self._launch(products.spread, len(X), 2 * len(X), *arguments)
        return out

    def lift(self, C: Coupling, V: Array, tilt: Array, values: Array) -> Array:
        return self.lift_panels(C, [V], tilt, [values])

    def lift_panels(self, C: Coupling, V: list[Array], tilt: Array, values: list[Array]) -> Array:
        out, first = self.block(len(tilt), sum(map(len, values))), 0
        for v, x in zip(V, values, strict=True):
            self._launch(
                products.lift,
                len(out),
                len(out),
                *C.edges[:2],
                *C[1:],
                v,
                tilt,
                x[None],
                first,
                out,
            )
            first += len(x)
        return out

    def collect_lifted(
        self, onto: Coupling, C: Coupling, V: Array, tilt: Array, values: Array
    ) -> Array:
        out = self.block(len(V), len(values))
        arguments = (*_flat(C.edges), *onto[1:], *C[1:], V, tilt, values[None], out)
        self._launch(products.collect_lifted, len(V), 2 * len(tilt), *arguments)
        return out

    # Labels

    def assign(self, X: Array, centres: Array, price: Array | None = None) -> Assignment:
        centres = np.ascontiguousarray(centres, X.dtype)
        bias = (np.einsum("ij,ij->i", centres, centres) + (0 if price is None else price)).astype(
            X.dtype
        )
        labels, minus_twice = np.empty(len(X), np.int32), -2 * centres

        def piece(r: slice) -> Array:
            rows, totals = X[r], np.zeros((len(centres) + 1, X.shape[1] + 1))
            scores, scratch = np.dot(minus_twice, rows.T), np.empty(len(rows), X.dtype)
            least = labelling.nearest(rows, scores, bias, scratch, labels[r], totals)
            totals[-1, -1] = least + float(np.vdot(rows, rows))
            return totals

        totals = self.sum_rows(piece, len(X), len(centres) // 2)
        sums, counts = totals[:-1, :-1], totals[:-1, -1]
        inertia = totals[-1, -1] - (0 if price is None else price @ counts)
        return Assignment(labels, sums, counts, float(inertia))

    def lloyd(self, X: Array, starts: Array, tol: float) -> tuple[Array, np.ndarray]:
        def run(centres: Array) -> tuple[Array, float]:
            before = np.inf
            for _ in range(MAX_LLOYD):
                _, sums, counts, inertia = self.assign(X, centres)
                centres = np.where(
                    counts[:, None] > 0, sums / np.maximum(counts, 1)[:, None], centres
                )
                if inertia >= before * (1 - tol):
                    break
                before = inertia
            return centres, inertia

        centres, inertias = zip(*self.map(run, starts), strict=True)
        return np.array(centres, X.dtype), np.array(inertias)

    def pair_sums(self, edges: Incidence, labels: Array, k: int, nu: Array, sigma: Array) -> Array:
        def piece(r: slice) -> Array:
            counts, sums = np.zeros((k + 1, 2)), np.zeros((k, 3))
            labelling.pair_sums(r.start, r.stop, *_flat(edges)[2:], labels, nu, sigma, counts, sums)
            return sums

        n = edges.n_vertices
        return (self.sum_rows(piece, n, 2) if k <= 1024 else piece(slice(0, n))).T

    def tally(self, edges: Incidence, labels: Array, k: int, alike: float, through: float) -> Array:
        table = np.empty((edges.n_vertices, 2 * k), np.float32)
        arguments = (*_flat(edges)[2:], labels, np.float32(alike), np.float32(through), table)
        self._launch(labelling.tally, len(table), 2 * len(labels), *arguments)
        return table

    def best_moves(
        self,
        edges: Incidence,
        nu: Array,
        table: Array,
        units: Units,
        active: Array,
        labels: Array,
        market: Market,
    ) -> tuple[Array, Array]:
        best, change = np.empty(len(active), np.int32), np.empty(len(active))
        groups = units.groups or (np.empty(0, np.int64), _NO_ROWS)
        arguments = (*edges[:2], nu, table, *groups, *units[1:], active, labels, *market)
        self._launch(labelling.best_moves, len(active), 8 * len(active), *arguments, best, change)
        return best, change


def _select(mask: Array, place: Array) -> Array:
    indices = np.empty(np.count_nonzero(mask) + 1, np.int32)
    graphs.select(np.require(mask, bool, ["C", "W"]), indices, place)
    return indices[:-1]


def _thin(*blocks: Array) -> bool:
    return all(0 < X.shape[1] <= THIN and X.flags.c_contiguous for X in blocks)


def _flat(edges: Incidence) -> tuple[Array, ...]:
    return (edges.source, edges.target, *edges.leaving, *edges.entering)
