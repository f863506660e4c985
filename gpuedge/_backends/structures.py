"""The data that back ends work on.

Throughout, N counts vertices, M edges and K clusters. Indices are int32, offsets int64 and values
float64. A *block* is a tall, thin array with one vector in each column. Blocks are C-ordered, so
that one row's values share a cache line on a CPU and a memory transaction on a GPU.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

Array: TypeAlias = Any
"""A NumPy or CuPy array, whichever the back end holds."""
BlockMap: TypeAlias = Callable[[Array], Array]
"""A linear map, applied to every column of a block."""

TINY = 1e-300
"""Stands in for a divisor of zero, where the quotient then does not matter."""
LEAST_REMAINDER = 1e-9
"""A cluster that a move would empty is taken to keep this share of the volume that leaves."""


class Groups(NamedTuple):
    """Items sorted by key: group g is ``members[indptr[g]:indptr[g + 1]]``."""

    indptr: Array
    members: Array

    @property
    def sizes(self) -> Array:
        """Items per group."""
        return self.indptr[1:] - self.indptr[:-1]


class Csr(NamedTuple):
    """Compressed sparse rows, with SciPy's names. Columns need not be sorted."""

    indptr: Array
    indices: Array
    data: Array

    @property
    def n_rows(self) -> int:
        """Number of rows."""
        return len(self.indptr) - 1

    @property
    def lengths(self) -> Array:
        """Entries per row."""
        return self.indptr[1:] - self.indptr[:-1]

    @property
    def nnz(self) -> int:
        """Number of entries."""
        return len(self.indices)


class DiagonallyDominant(NamedTuple):
    """A symmetric, diagonally dominant matrix: ``off + diag(excess + |off| 1)``.

    Keeping the excess apart means that elimination never subtracts, so a shift of 1e-14 survives
    beside entries of order one.
    """

    off: Csr
    excess: Array

    @property
    def n_rows(self) -> int:
        """Number of rows."""
        return len(self.excess)


class Level(NamedTuple):
    """Rows `start` to `stop` of a `Sweep`, which do not depend on each other."""

    start: int
    stop: int
    nnz: int


class Sweep(NamedTuple):
    """A triangular solve: for each r in turn, ``X[rows[r]] = scale[r] * X[rows[r]] + A[r] @ X``.

    The `levels` adjoin, in ascending order. No `scale` means ones.
    """

    A: Csr
    scale: Array | None
    rows: Array
    levels: list[Level]

    def matrix_of(self, level: Level) -> Csr:
        """Return one level's rows of A. Their offsets do not start at zero."""
        return self.A._replace(indptr=self.A.indptr[level.start : level.stop + 1])


class Incidence(NamedTuple):
    """An edge list, with each vertex's outgoing and incoming edges in ascending order."""

    source: Array
    target: Array
    leaving: Groups
    entering: Groups

    @property
    def n_vertices(self) -> int:
        """N."""
        return len(self.leaving.indptr) - 1

    @property
    def ends(self) -> tuple[Array, Array]:
        """`source` and `target`."""
        return self.source, self.target

    @property
    def sides(self) -> tuple[Groups, Groups]:
        """`leaving` and `entering`."""
        return self.leaving, self.entering

    def count_ends(self, vertices: slice) -> int:
        """Return the summed degrees of a range of vertices."""
        return sum(side.indptr[vertices.stop] - side.indptr[vertices.start] for side in self.sides)


class Coupling(NamedTuple):
    """A weighted incidence matrix C, of shape (N, M).

    Column p holds `at_source[p]` in the row of edge p's source, and `at_target[p]` in its target's.
    """

    edges: Incidence
    at_source: Array
    at_target: Array

    def columns(self, chosen: slice | Array) -> Coupling:
        """Keep some edges, for products that do not need each vertex's list of them."""
        edges = self.edges._replace(
            source=self.edges.source[chosen], target=self.edges.target[chosen]
        )
        return Coupling(edges, self.at_source[chosen], self.at_target[chosen])


class PairRule(NamedTuple):
    """How to fill an (M, M) matrix over edges that touch.

    For each vertex v that edges p and q share, entry (p, q) gains ``nu[v] * alike`` if both
    enter or both leave v, and ``nu[v] * through`` if they form a path. It is then multiplied by
    ``scale[p] * scale[q]``. The `diagonal` is given outright, and its zeros are not stored.
    """

    nu: Array
    alike: float
    through: float
    diagonal: Array
    scale: Array
