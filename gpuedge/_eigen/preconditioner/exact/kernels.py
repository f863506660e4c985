"""A minimum-degree order, the sparse factorisation of a Laplacian in that order, and solves."""

from __future__ import annotations

from typing import NamedTuple

from numpy import uint32 as u32
from numpy import uint64 as u64

from gpuedge._backends.kernels.jit import inline, kernel
from gpuedge._backends.structures import Array, Csr

NONE = -1
PANEL = 4
"""Columns that one solve takes: few enough for its vectors to stay in cache."""


class QuotientGraph(NamedTuple):
    """The graph that elimination leaves, in no more room than it began with (George and Liu, 1981).

    An eliminated row is an *element*: it stands for the clique of its column in the factor. A row
    that is left lists its remaining neighbours, and the elements that it belongs to.
    """

    start: Array
    stop: Array
    neighbours: Array
    step: Array
    """At which each row was eliminated, or `NONE`."""
    reach: Array
    """How many rows each one stands for: 1, or an element's size. While a column is being made,
    those that it has already are not counted."""


class Queue(NamedTuple):
    """The rows that are left, in a doubly linked list for each degree. All start as `NONE`."""

    first: Array
    next: Array
    previous: Array
    degree: Array


@inline
def _enqueue(queue: Queue, row: int, degree: int) -> None:
    head = queue.first[degree]
    queue.degree[row] = degree
    queue.next[row] = head
    queue.previous[row] = NONE
    queue.previous[head] = row  # NONE is the spare last slot
    queue.first[degree] = row


@inline
def _dequeue(queue: Queue, row: int) -> None:
    before = queue.previous[row]
    after = queue.next[row]
    queue.previous[after] = before
    if before == NONE:
        queue.first[queue.degree[row]] = after
    else:
        queue.next[before] = after


@inline
def _list_column(graph: QuotientGraph, pivot: int, end: int, indptr: Array, indices: Array) -> int:
    """List the rows that a pivot reaches, from position `end` on, and return the new end.

    The new element absorbs the pivot's own, so those reach nothing any more.
    """
    graph.reach[pivot] = 0
    for entry in range(graph.start[pivot], graph.stop[pivot]):
        j = u32(graph.neighbours[entry])
        step = graph.step[j]
        if step == NONE:
            indices[end] = j
            end += graph.reach[j]
        else:
            for member in range(u64(indptr[step]), u64(indptr[step + 1])):
                i = u32(indices[member])
                indices[u64(end)] = i
                end += graph.reach[i]  # which is 0 if it is listed already
                graph.reach[i] = 0
        graph.reach[j] = 0
    return end


@inline
def _count_in_elements(graph: QuotientGraph, row: int, change: int) -> None:
    for entry in range(u64(graph.start[row]), u64(graph.stop[row])):
        j = u32(graph.neighbours[entry])
        graph.reach[j] += 0 if graph.step[j] == NONE else change


@inline
def _prune(graph: QuotientGraph, row: int) -> int:
    """Drop what the new element covers from a row's list, and return the reach of the rest."""
    end = u64(graph.start[row])
    total = 0
    for entry in range(end, u64(graph.stop[row])):
        j = graph.neighbours[entry]
        reach = max(graph.reach[u32(j)], 0)
        graph.neighbours[end] = j
        end += u64(1) if reach else u64(0)
        total += reach
    graph.stop[row] = end
    return total


@kernel
def grow_patch(
    off: Csr, first: int, rows: Array, number: Array, indptr: Array, indices: Array
) -> int:
    """Fill `rows` breadth first, list the entries among them, and return how many it reached.

    `number` starts as `NONE`, and gets each of those rows' place.
    """
    rows[0] = first
    number[first] = 0
    n_reached = 1
    n_listed = 0
    end = 0
    while n_listed < n_reached:
        row = rows[n_listed]
        for entry in range(off.indptr[row], off.indptr[row + 1]):
            j = off.indices[entry]
            if number[j] == NONE and n_reached < len(rows):
                number[j] = n_reached
                rows[n_reached] = j
                n_reached += 1
            if number[j] != NONE:
                indices[end] = number[j]
                end += 1
        n_listed += 1
        indptr[n_listed] = end
    return n_reached


@kernel
def minimum_degree(
    graph: QuotientGraph, queue: Queue, most_work: int, order: Array, indptr: Array, indices: Array
) -> bool:
    """Eliminate the row of least degree again and again, and list the factor's columns.

    Degrees are the bounds of Amestoy, Davis and Duff (1996). Returns False as soon as it is plain
    that `indices` or `most_work` would not be enough.
    """
    n = len(order)
    for row in range(n):
        _enqueue(queue, row, graph.stop[row] - graph.start[row])
    least = 0
    work = 0.0
    for step in range(n):
        while queue.first[least] == NONE:
            least += 1
        pivot = queue.first[least]
        _dequeue(queue, pivot)
        order[step] = pivot
        first = indptr[step]
        last = _list_column(graph, pivot, first, indptr, indices)
        indptr[step + 1] = last
        size = last - first
        n_left = n - step - 1
        # Columns hardly get shorter until the rest is dense, and its squares then average a third.
        work += size * size
        if work + n_left / 3 * size * size > most_work or last + n > len(indices):
            return False

        for entry in range(first, last):
            _count_in_elements(graph, indices[entry], -1)
        for entry in range(first, last):
            row = indices[entry]
            work += graph.stop[row] - graph.start[row]  # which counts only at a hub
            degree = min(_prune(graph, row) + size, n_left) - 1
            _dequeue(queue, row)
            _enqueue(queue, row, degree)
            least = min(least, degree)
        for entry in range(first, last):
            row = indices[entry]
            _count_in_elements(graph, row, 1)
            graph.reach[row] = 1
            graph.neighbours[graph.stop[row]] = pivot  # it has lost the pivot, or an element
            graph.stop[row] += 1
        graph.step[pivot] = step
        graph.reach[pivot] = size
    return True


@kernel
def factorize(
    off: Csr, excess: Array, order: Array, step: Array, by_rows: Csr, by_columns: Csr,
    pivots: Array, column: Array, cursor: Array,
) -> None:  # fmt: skip
    """Fill in the multipliers ``-L``, both ways, and the pivots. All but `off` is numbered by step.

    Each column gathers the fill of earlier ones. Its pivot is then its excess plus its sum, so
    nothing is ever subtracted (Grassmann, Taksar and Heyman, 1985). `excess` is overwritten,
    `column` starts as zeros, and `cursor` at the start of each column.
    """
    for k in range(len(order)):
        for entry in range(off.indptr[order[k]], off.indptr[order[k] + 1]):
            column[step[off.indices[entry]]] = -off.data[entry]
        for entry in range(by_rows.indptr[k], by_rows.indptr[k + 1]):
            j = u32(by_rows.indices[entry])
            multiplier = by_columns.data[cursor[j]]
            by_rows.data[entry] = multiplier
            excess[k] += multiplier * excess[j]
            cursor[j] += 1
            factor = multiplier * pivots[j]
            for below in range(u64(cursor[j]), u64(by_columns.indptr[j + u32(1)])):
                column[u32(by_columns.indices[below])] += factor * by_columns.data[below]

        own = range(by_columns.indptr[k], by_columns.indptr[k + 1])
        pivots[k] = excess[k]
        for entry in own:
            pivots[k] += column[by_columns.indices[entry]]
        for entry in own:
            by_columns.data[entry] = column[by_columns.indices[entry]] / pivots[k]
            column[by_columns.indices[entry]] = 0.0


@inline
def _add_row(factor: Csr, k: int, own: float, X: Array) -> None:
    """Set ``X[k] = own * X[k] + factor[k] @ X``. The four sums stay in registers."""
    x0 = own * X[k, 0]
    x1 = own * X[k, 1]
    x2 = own * X[k, 2]
    x3 = own * X[k, 3]
    for entry in range(u64(factor.indptr[k]), u64(factor.indptr[k + 1])):
        j = u32(factor.indices[entry])
        multiplier = factor.data[entry]
        x0 += multiplier * X[j, 0]
        x1 += multiplier * X[j, 1]
        x2 += multiplier * X[j, 2]
        x3 += multiplier * X[j, 3]
    X[k, 0] = x0
    X[k, 1] = x1
    X[k, 2] = x2
    X[k, 3] = x3


@kernel
def solve(
    by_rows: Csr, by_columns: Csr, pivots: Array, step: Array, scale: Array, first: int, B: Array,
    X: Array, out: Array,
) -> None:  # fmt: skip
    """Set `out` to `PANEL` columns of ``S A⁻¹ S B``, from `first` on. X is scratch of its shape."""
    n, width = B.shape
    for i in range(n):
        for c in range(PANEL):
            X[u32(step[i]), c] = scale[i] * B[i, first + c] if first + c < width else 0.0
    for k in range(n):
        _add_row(by_rows, k, 1.0, X)
    for k in range(n - 1, -1, -1):
        _add_row(by_columns, k, 1 / pivots[k], X)
    for i in range(n):
        for c in range(PANEL):
            out[i, c] = scale[i] * X[u32(step[i]), c]
