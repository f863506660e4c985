"""How much GPU memory each stage needs, so that a run that cannot fit stops before the stage does.

Each estimate is the run's whole use at that stage's peak. The blocks of vectors are counted from
the code. The bytes per edge and per vertex, which stand for index arrays and short-lived
temporaries, were fitted to the peaks that ``ci/cuda-count`` finds on road, social and web graphs.
"""

from __future__ import annotations

from typing import NamedTuple

from gpuedge._backends import memory
from gpuedge._backends.base import Backend
from gpuedge._backends.cuda import PIECE
from gpuedge._eigen.dense import DENSE_EDGES, suits_dense
from gpuedge._eigen.regions import CORE_ROWS, CORE_ROWS_PER_VECTOR, LARGE_EDGES, LEAN_EDGES
from gpuedge._eigen.solve import SMALL_EDGES, block_width
from gpuedge._labels.direct import by_trails
from gpuedge._operators.pairs import Operator

DOUBLE = 8
SINGLE = 4


class Rate(NamedTuple):
    """Bytes that grow with the graph alone, and not with K."""

    per_edge: int
    per_vertex: int

    def of(self, L: Operator) -> int:
        """Return the bytes for this process's part of the graph."""
        return self.per_edge * L.size + self.per_vertex * L.network.edges.n_vertices


NETWORK = Rate(24, 40)
"""What the operator holds throughout."""
BUILDING = Rate(90, 50)
ELIMINATING = Rate(200, 200)
"""Building the preconditioner sorts its entries, which takes more than keeping them."""
HUB_FILL = Rate(450, 0)
"""Added to that among hubs, where elimination fills in."""
VERTEX_ROUTE = Rate(170, 100)
EDGE_ROUTE = Rate(200, 100)
LIBRARY_ROUTE = Rate(400, 100)
"""That has the assembled matrix too."""
KMEANS = Rate(60, 50)
COUNTING = Rate(215, 100)
"""The cost of labels sorts both ends of every edge."""
MOVING = Rate(160, 50)

LOBPCG_BLOCKS = 5
"""X, P, the residuals, the new directions and their product with L."""
CORE_BLOCKS = 8
"""Those, and the temporaries that rotate them."""
LIBRARY_BLOCKS = {"lobpcg": 14.5, "eigsh": 6.5}
DENSE_COPIES = 7


def require(backend: Backend, n_bytes: int, L: Operator | None = None) -> None:
    """Raise MemoryError if a GPU cannot hold `n_bytes`, of which L's part is already there."""
    if backend.device == "cpu":
        return
    missing = n_bytes if L is None else n_bytes - NETWORK.of(L)
    free = backend.free_bytes(missing)
    if free < missing:
        raise MemoryError(
            f"about {memory.pretty(missing)} are needed and {memory.pretty(free)} are free"
        )


def to_build(n_edges: int, n_vertices: int) -> int:
    """Return the bytes needed to make the operator from an edge list."""
    return BUILDING.per_edge * n_edges + BUILDING.per_vertex * n_vertices


def to_probe(L: Operator) -> int:
    """Return the bytes needed to build a preconditioner and apply it to a few vectors."""
    fills_in = not L.network.road_like and not by_trails(L.method)
    return ELIMINATING.of(L) + (HUB_FILL.of(L) if fills_in else 0)


def to_solve(L: Operator, k: int, solver: str) -> int:
    """Return the bytes needed to find k eigenvectors, cluster their rows and cost the labels."""
    m = L.size
    n = L.network.edges.n_vertices
    width = block_width(k) + (4 if L.total <= SMALL_EDGES else 0)
    held = DOUBLE * m * k
    if suits_dense(L, width):
        solving = DENSE_COPIES * DOUBLE * L.total**2
    elif solver != "auto":
        solving = LIBRARY_ROUTE.of(L) + int(LIBRARY_BLOCKS[solver] * DOUBLE * m * width)
        if solver == "eigsh" and not L.network.road_like:
            solving += 3 * HUB_FILL.of(L) // 2
    elif L.method.regional and L.total > SMALL_EDGES and L.network.road_like:
        solving = _in_vertex_space(L, k, width)
        held = DOUBLE * (n * k + 3 * m)
    else:
        rotating = DOUBLE * min(int(2.6 * m * width), 2 * PIECE)
        iterating = LOBPCG_BLOCKS * DOUBLE * m * width + rotating
        starting = DENSE_COPIES * DOUBLE * _start_rows(L.total) ** 2 + DOUBLE * m * width
        solving = EDGE_ROUTE.of(L) + max(iterating, starting)
    # The rows in single precision; and a piece of them in double, with its squares.
    clustering = KMEANS.of(L) + held + SINGLE * m * k + 2 * DOUBLE * min(m * k, PIECE)
    return max(solving, clustering, COUNTING.of(L) + held)


def _in_vertex_space(L: Operator, k: int, width: int) -> int:
    m = L.size
    n = L.network.edges.n_vertices
    core_rows = min(n, max(CORE_ROWS, CORE_ROWS_PER_VECTOR * width))
    on_the_core = CORE_BLOCKS * DOUBLE * core_rows * width
    if L.total > LARGE_EDGES:  # most guard vectors are dropped after the core
        width = min(width, k + k // 4 + 1)
    most = 8 if L.total > LEAN_EDGES else 16
    panel = min(width, most * -(-width // (4 * most)))
    lifting = DOUBLE * max(2 * min(m * width, PIECE), panel * (m + n))
    return VERTEX_ROUTE.of(L) + max(on_the_core, DOUBLE * n * width + lifting)


def to_move(L: Operator, k: int, single_edges: bool) -> int:
    """Return the bytes needed to improve labels by moving single edges, or else whole trails."""
    counts = 2 * SINGLE * L.network.edges.n_vertices * k
    changes = DOUBLE * L.size * k if single_edges else 0
    return max(COUNTING.of(L), MOVING.of(L) + counts + changes)


def _start_rows(m: int) -> int:
    """Return the size of the largest dense problem that starts the iteration in edge space."""
    return max(min(600, 200 + m // 32), m // 16 if m // 16 <= DENSE_EDGES else 0)
