"""How much GPU memory each stage needs, so that a run that cannot fit stops before the stage does.

Each estimate is the run's whole use at that stage's peak, in bytes. The blocks of vectors are
counted from the code. The rates per edge and per vertex, which stand for index arrays and
short-lived temporaries, were fitted to the peaks that ``ci/cuda-count`` finds on road and social
graphs. Below, m and n count this process's edges and vertices.
"""

from __future__ import annotations

from typing import NamedTuple

from gpuedge._backends import memory
from gpuedge._backends.backend import Backend
from gpuedge._backends.cuda.arrays import CudaTasks
from gpuedge._eigen.plan import EdgePlan, Plan, VertexPlan, suits_dense
from gpuedge._eigen.routes import dense
from gpuedge._kmeans.by_vertices import sample_size
from gpuedge._operators.pairs import Operator
from gpuedge._operators.walk import WalkOperator

DOUBLE = 8
SINGLE = 4
PIECE = CudaTasks.piece_values
"""A block's temporaries are made a piece at a time, so none has more values than this."""

NARROW_ENTRIES = 2**31
NARROW_ENTRY_BYTES = 12
"""Below that many entries in a sparse matrix, each is a double and an int32."""
WIDE_ENTRY_BYTES = 20
"""Above, the library needs a copy of the indices as int64."""


class Rate(NamedTuple):
    """Bytes that grow with the graph alone, and not with K."""

    per_edge: int
    per_vertex: int

    def of(self, L: Operator) -> int:
        """Return the bytes for this process's part of the graph."""
        return self.per_edge * L.size + self.per_vertex * L.network.edges.n_vertices


NETWORK = Rate(24, 40)
"""What the operator holds throughout."""
BUILDING_BYTES_PER_EDGE = 100
ELIMINATING = Rate(200, 200)
"""Building the preconditioner lists and merges its entries, which takes more than keeping them."""
HUB_FILL = Rate(300, 0)
"""Added to that among hubs, where elimination fills in."""
LANCZOS_HUB_FILL = Rate(900, 0)
"""The same for the second, denser preconditioner of `eigsh`."""
REDUCING = Rate(160, 160)
"""Exact elimination, which lists less fill."""
CORE_ROUTE = Rate(70, 100)
"""The factor, and the core with its preconditioner."""
VERTEX_ROUTE = Rate(140, 120)
EDGE_ROUTE = Rate(220, 100)
LIBRARY_ROUTE = Rate(400, 100)
"""That has the assembled matrix of a road network too."""
WALKING = Rate(160, 80)
"""The vertices' matrix, and making it."""
LIFT = Rate(24, 0)
KMEANS = Rate(60, 50)
COUNTING = Rate(80, 50)
"""The cost of labels sorts both ends of every edge."""
MERGED_STARS = Rate(30, 320)
STARS = Rate(160, 480)
"""The levels of a road network and their copies, by the nodes that the search starts from."""
HUB_STARS = Rate(150, 0)
HUB_COPIES = Rate(950, 0)
MOST_COPIED_BYTES = 190_000_000
"""Among hubs, the copies grow with the graph until a coarser level is copied instead."""
MOVING_EDGES = Rate(160, 50)
MOVING_TRAILS = Rate(120, 50)
PAIRING = Rate(340, 50)
"""Each edge is offered up to four others, of which three are usual."""

# Copies of the block of vectors that are alive at once
LOBPCG_BLOCKS = 5
"""X, P, the residuals, the new directions and their product with L."""
ROTATING_BLOCKS = 2.6
"""The temporaries that combine those, made piece by piece."""
WALK_BLOCKS = 9
"""Both, and what the polynomial keeps."""
CORE_BLOCKS = 8
"""Three, their products with A, and the start, which is twice as wide."""
CORE_ROTATING_BLOCKS = 8.5
LIBRARY_BLOCKS = {"lobpcg": 17, "eigsh": 6.5}
DENSE_COPIES = dense.COPIES + 1
"""Of a dense matrix. The one more is cuSOLVER's workspace."""
INVERTING_COPIES = 3
"""Of the preconditioner's dense level, while that is inverted. One of them stays."""
CORE_SHARE = 7
"""Exact elimination leaves up to one in this many of a road network's vertices."""
KEPT_GUARD_SHARE = 4
"""On a large graph, about one guard for this many vectors goes on from the core."""


def require(backend: Backend, n_bytes: int, L: Operator | None = None) -> None:
    """Raise MemoryError if a GPU cannot hold `n_bytes`, of which L's part is there already."""
    if backend.device == "cpu":
        return
    missing = n_bytes if L is None else n_bytes - NETWORK.of(L)
    free = backend.free_bytes(missing)
    if free < missing:
        raise MemoryError(
            f"about {memory.pretty(missing)} are needed and {memory.pretty(free)} are free"
        )


def to_build(m: int) -> int:
    """To make the operator from an edge list, whose vertices may not have been counted yet."""
    return BUILDING_BYTES_PER_EDGE * m


def of_matrix(n_entries: int) -> int:
    """To hold a sparse matrix as the library has it."""
    return n_entries * (NARROW_ENTRY_BYTES if n_entries < NARROW_ENTRIES else WIDE_ENTRY_BYTES)


def to_probe(L: Operator) -> int:
    """To build a preconditioner, and apply it to a few vectors."""
    if isinstance(L, WalkOperator):
        return WALKING.of(L)
    # DPE's vertex system has no entries at a hub, so nothing fills in there.
    fills_in = not L.network.is_mostly_low_degree and not L.method.makes_paths
    fill = HUB_FILL.of(L) if fills_in else 0
    return ELIMINATING.of(L) + fill + _dense_level(L, INVERTING_COPIES)


def _dense_level(L: Operator, n_copies: int = 1) -> int:
    n_rows = min(L.network.edges.n_vertices, L.backend.elimination.dense_rows)
    return n_copies * DOUBLE * n_rows**2


def _core_blocks(L: Operator, plan: VertexPlan) -> int:
    n = L.network.edges.n_vertices
    block = min(n, max(plan.core_rows, n // CORE_SHARE)) * plan.width
    if plan.solver != "auto":
        return int(DOUBLE * LIBRARY_BLOCKS[plan.solver] * block)
    return DOUBLE * (CORE_BLOCKS * block + min(int(CORE_ROTATING_BLOCKS * block), 4 * PIECE))


def to_label_from_core(L: Operator, plan: VertexPlan) -> int:
    """To solve the core, and label the vertices."""
    k = plan.core_rule.k
    sampled = min(L.size, sample_size(k)) * k
    rows = SINGLE * (L.network.edges.n_vertices * k + sampled) + 4 * DOUBLE * min(sampled, PIECE)
    reducing = REDUCING.of(L) + _dense_level(L, INVERTING_COPIES)
    solving = CORE_ROUTE.of(L) + _dense_level(L) + _core_blocks(L, plan)
    return max(reducing, solving, KMEANS.of(L) + LIFT.of(L) + rows)


def to_solve(L: Operator, plan: Plan) -> int:
    """To follow the plan, and then label the edges. A fallback to edge space is not allowed for."""
    if plan.route == "dense":
        return max(DENSE_COPIES * DOUBLE * L.total**2, to_label(L, plan.k))
    if plan.route == "walk":
        blocks = WALK_BLOCKS * DOUBLE * L.network.edges.n_vertices * plan.width
        return max(WALKING.of(L) + blocks, to_label(L, plan.k, lifted=True))
    solver = plan.edge_space.solver
    if plan.route == "vertex space":
        first_attempt, *_ = plan.vertex_attempts
        solving = _in_vertex_space(L, first_attempt)
    elif solver == "auto":
        solving = _in_edge_space(L, plan.edge_space)
    else:
        solving = LIBRARY_ROUTE.of(L) + int(LIBRARY_BLOCKS[solver] * DOUBLE * L.size * plan.width)
        if solver == "eigsh" and not L.network.is_mostly_low_degree:
            solving += LANCZOS_HUB_FILL.of(L)
    solving += _dense_level(L)
    if solver == "eigsh":  # that builds a second preconditioner
        solving += _dense_level(L)
    return max(solving, to_probe(L), to_label(L, plan.k, lifted=plan.route == "vertex space"))


def _in_vertex_space(L: Operator, plan: VertexPlan) -> int:
    m = L.size
    n = L.network.edges.n_vertices
    k = plan.core_rule.k
    width = plan.width if plan.keep_guards else min(plan.width, k + k // KEPT_GUARD_SHARE + 1)
    # A piece of all the lifted panels, and its copy as one block; or one whole panel and its sums.
    lifting = max(2 * min(m * width, PIECE), min(width, plan.panel_width(width)) * (m + n))
    return VERTEX_ROUTE.of(L) + max(_core_blocks(L, plan), DOUBLE * (n * width + lifting))


def _in_edge_space(L: Operator, plan: EdgePlan) -> int:
    block = L.size * plan.width
    iterating = LOBPCG_BLOCKS * block + min(int(ROTATING_BLOCKS * block), 2 * PIECE)
    dense_rows = plan.iterated_start_edges
    if not suits_dense(dense_rows, plan.width):
        dense_rows = plan.dense_start_edges
    starting = DENSE_COPIES * dense_rows**2 + block
    return EDGE_ROUTE.of(L) + DOUBLE * max(iterating, starting)


def to_label(L: Operator, k: int, lifted: bool = False) -> int:
    """To hold k eigenvectors, on the edges or `lifted` from the vertices, and run k-means."""
    values = L.size * k
    held = LIFT.of(L) + DOUBLE * L.network.edges.n_vertices * k if lifted else DOUBLE * values
    # The rows in single precision; and a piece of them in double, with its squares.
    clustering = KMEANS.of(L) + SINGLE * values + 2 * DOUBLE * min(values, PIECE)
    return held + max(clustering, COUNTING.of(L))


def to_contract(L: Operator, merged: bool) -> int:
    """To build and search the levels of the multilevel algorithm, from `merged` stars or not."""
    if L.network.is_mostly_low_degree:
        return max(COUNTING.of(L), (MERGED_STARS if merged else STARS).of(L))
    return HUB_STARS.of(L) + min(HUB_COPIES.of(L), MOST_COPIED_BYTES)


def to_move(L: Operator, k: int, single_edges: bool) -> int:
    """To improve k clusters by moving single edges, or else whole trails."""
    tally = 2 * SINGLE * L.network.edges.n_vertices * k
    changes = DOUBLE * L.size * k
    return tally + (MOVING_EDGES.of(L) + changes if single_edges else MOVING_TRAILS.of(L))
