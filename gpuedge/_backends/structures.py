"""The sparse layouts that kernels read.

Indices are int32, offsets int64 and values float64. Blocks are C-ordered, so that one
row's values share a cache line on a CPU and a memory transaction on a GPU.
"""

from __future__ import annotations

from typing import Any, NamedTuple, TypeAlias

Array: TypeAlias = Any
"""A NumPy or CuPy array, whichever the back end holds."""


class Groups(NamedTuple):
    """Items sorted by key: group g is ``members[ptr[g]:ptr[g + 1]]``, ascending."""

    ptr: Array
    members: Array

    @property
    def sizes(self) -> Array:
        """Items per group."""
        return self.ptr[1:] - self.ptr[:-1]


class Csr(NamedTuple):
    """Compressed sparse rows. Columns need not be sorted."""

    ptr: Array
    idx: Array
    val: Array

    @property
    def n_rows(self) -> int:
        """Number of rows."""
        return len(self.ptr) - 1

    @property
    def lengths(self) -> Array:
        """Entries per row."""
        return self.ptr[1:] - self.ptr[:-1]


class Dominant(NamedTuple):
    """A symmetric, diagonally dominant matrix.

    Its diagonal is ``excess + |off| 1``. Keeping the excess apart means that elimination
    never subtracts, so a shift of 1e-14 survives beside entries of order one.
    """

    off: Csr
    excess: Array


class Sweep(NamedTuple):
    """A triangular solve: in turn, ``X[rows[r]] = scale[r] * X[rows[r]] + A[r] @ X``.

    A level is (first r, last r + 1, entries), and its rows do not depend on each other.
    Levels adjoin, in ascending order. No `scale` means ones.
    """

    A: Csr
    scale: Array | None
    rows: Array
    levels: list[tuple[int, int, int]]


class Incidence(NamedTuple):
    """An edge list, with each vertex's outgoing and incoming edges."""

    source: Array
    target: Array
    leaving: Groups
    entering: Groups

    @property
    def n_vertices(self) -> int:
        """N."""
        return len(self.leaving.ptr) - 1


class Coupling(NamedTuple):
    """The N x M matrix C whose column p holds `at_source[p]` and `at_target[p]`."""

    edges: Incidence
    at_source: Array
    at_target: Array

    def columns(self, r: slice | Array) -> Coupling:
        """Keep some edges, for products that do not need each vertex's list of them."""
        edges = self.edges._replace(source=self.edges.source[r], target=self.edges.target[r])
        return Coupling(edges, self.at_source[r], self.at_target[r])


class PairRule(NamedTuple):
    """How to fill an M x M matrix over edges that touch.

    For each vertex v that edges p and q share, entry (p, q) gains ``nu[v] * alike`` if both
    enter or both leave v, and ``nu[v] * through`` if they form a path. It is then
    multiplied by ``scale[p] * scale[q]``. Diagonal entries of zero are not stored.
    """

    nu: Array
    alike: float
    through: float
    diagonal: Array
    scale: Array


class Assignment(NamedTuple):
    """Each row's nearest centre; and on the host, the clusters' sums, sizes and inertia."""

    labels: Array
    sums: Array
    counts: Array
    inertia: float


class Units(NamedTuple):
    """Groups of edges that change cluster together; with no `groups`, single edges.

    For a unit with indicator x, `cost` is ``xᵀ L x`` and `inner` is what `tally` counts of
    its attraction to itself.
    """

    groups: Groups | None
    volume: Array
    cost: Array
    inner: Array


class Market(NamedTuple):
    """For each cluster: its volume, its cost per volume and the price of adding volume."""

    volume: Array
    ratio: Array
    price: Array
