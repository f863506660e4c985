"""Choosing a route to the lowest eigenpairs, with all its widths and tolerances.

===========================================  ==============================================
The graph                                    The route
===========================================  ==============================================
Tiny, or most of its spectrum is wanted      "dense"
A walk, with enough vertices                 "walk"
Large, of low degree, with RGE               "vertex space", and "edge space" if that fails
The same, with few vertices for each vector  "edge space", on a CPU by an exact inverse
Anything else                                "edge space"
===========================================  ==============================================

Vertex space never iterates on L itself. So if the user asks for L to be assembled, the route is
"edge space", and the vertices only give it a start and a preconditioner.

A tolerance bounds ``‖L y - λ y‖ / λ``. An eigenvalue's relative error goes with its square.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

from gpuedge._defaults import Solver
from gpuedge._eigen.iterations.ritz import FULL_PRECISION, StoppingRule
from gpuedge._operators.flow import FlowOperator
from gpuedge._operators.pairs import Operator
from gpuedge._operators.walk import WalkOperator, is_papers_rge

# Sizes of graph, in edges
DENSE_EDGES = 800
"""Up to here, LAPACK is quicker than any iteration."""
SMALL_EDGES = 10_000
"""Up to here, the solver goes on to full precision: the paper's clusters rest on rows of 1e-7."""
LARGE_EDGES = 150_000
"""Below this, extra digits cost next to nothing, and are taken."""
HUGE_EDGES = 2**23
"""Above this, memory matters more than passes over it."""

# Widths of the block
LEAST_GUARDS = 4
GUARD_SHARE = 8
"""There is a guard vector for every eight wanted ones, and never fewer than four."""
LEAST_GPU_WIDTH = 32
"""On a large graph's core. More guards save steps, and cost a GPU no more launches."""
ROWS_PER_VECTOR = 5
"""With fewer rows than this for each vector of the block, iterating cannot pay."""

# Tolerances
SMALL_GRAPH_TOL = 1e-6
"""What a small graph must reach to count as converged, though it aims at full precision."""
EDGE_SPACE_TOL = 1e-3
WALK_TOL = 1e-2
"""A walk's eigenvalues are not small, so this still leaves about four digits."""
VERTEX_SPACE_TOL = 1e-2
"""Looser, as the error that this route leaves is oscillatory, and hardly moves an eigenvalue."""
FINEST_VERTEX_SPACE_TOL = 1e-4
"""The lift from vertices to edges is not exact, so solving any closer would be wasted."""
SAFETY = 0.8
"""An iteration aims below the tolerance, so that rounding cannot fail it in the final check."""

# The route through vertex space
VERTICES_PER_VECTOR = 20
"""With fewer, the vertices' eigenvectors would not even serve for labels."""
LEAST_CORE_ROWS = 10_000
CORE_ROWS_PER_VECTOR = 100
"""The error of lumping the mass is about the number of vectors over the number of core rows. A
graph that has fewer vertices than this is solved on its edges."""
LARGE_CORE_TOL = 12
"""Times the tolerance. The core can stop early, as inverse iteration goes on to improve on it."""
ROUGH_CORE_TOL = 4
"""The same factor for `rough_lobpcg`, whose measure is less strict than a residual. Up to here, the
labels of road networks cost on average what those from exact vectors do. At 12 it is 5% more."""
SMALL_CORE_TOL = 0.3
"""The same factor below `LARGE_EDGES`, and for Lanczos, whose digits come fast."""
SMALL_START_TOL = 0.1
"""For a small graph's core, when it only starts a library's solver. It has most of the vertices,
so solving it closely would leave the solver that was asked for nothing to do."""
THOROUGHNESS = 3
"""A thorough attempt has a core this many times larger, and solves it this many times closer."""
PANEL_WIDTH = 16
"""Columns that are worked on at once: two cache lines. Huge graphs take one."""
MOST_PANELS = 4
"""Each panel costs a pass over the factor, so with many columns the panels grow instead."""

# The start in edge space, which solves the same problem on a few edges
DENSE_START = 300
DENSE_START_PER_VECTOR = 3
"""The dense subproblem has the first number of edges, but needs a few for each vector."""
SUBPROBLEM_SHARE = 16
"""The iterated subproblem has one edge in this many, so that it costs little beside the whole."""
MOST_SUBPROBLEM_EDGES = 200_000
SUBPROBLEM_MAX_ITER = 60
FINEST_SUBPROBLEM_TOL = 1e-6
"""It only gives a start, so its work is bounded."""


class Settings(NamedTuple):
    """What the user may say about the solve. A `tol` of None leaves it to the plan."""

    solver: Solver
    tol: float | None
    max_iter: int
    seed: int
    assemble: bool = False
    """Whether the `solver`, which must be a library's, is to iterate on L as CSR."""


@dataclass(frozen=True)
class VertexPlan:
    """One attempt in vertex space."""

    solver: Solver
    """For the core."""
    width: int
    """Vectors that are found on the core."""
    core_rows: int
    """Rows that elimination aims to leave, over the whole team."""
    may_factorize: bool
    """Whether the core is factorised exactly, if that is cheap."""
    few_blocks: bool
    """Whether an iteration on the core saves memory, at the price of more passes over it."""
    core_rule: StoppingRule
    close_rule: StoppingRule
    """In place of that, where digits are cheaper on the core than by inverse iteration."""
    tol: float
    """What inverse iteration aims at."""
    thorough: bool
    """If so, there are at least two steps of inverse iteration, and none uses the lumped mass."""
    keep_guards: bool
    """Whether every guard vector goes on from the core, or only those that could matter."""
    settle_guards: bool
    """Whether inverse iteration goes on while a guard could yet pass the k-th value."""
    save_memory: bool
    seed: int

    def panel_width(self, n_columns: int) -> int:
        """Return the columns in each panel, of `n_columns` in all: whole cache lines."""
        unit = PANEL_WIDTH // 2 if self.save_memory else PANEL_WIDTH
        return unit * math.ceil(n_columns / (MOST_PANELS * unit))


@dataclass(frozen=True)
class EdgePlan:
    """The iteration in edge space."""

    solver: Solver
    width: int
    rule: StoppingRule
    dense_start_edges: int
    """Edges in the subproblem that is solved densely."""
    iterated_start_edges: int
    """Edges in the larger subproblem, which is solved by this same route."""
    seed: int

    def for_subproblem(self, n_edges: int) -> EdgePlan:
        """Return the plan for the same problem on `n_edges` of the edges."""
        rule = self.rule._replace(
            tol=max(self.rule.tol / 2, FINEST_SUBPROBLEM_TOL),
            max_iter=min(self.rule.max_iter, SUBPROBLEM_MAX_ITER),
        )
        return plan_edge_space(n_edges, "auto", self.width, rule, self.seed)


@dataclass(frozen=True)
class Plan:
    """How to find the lowest k pairs of one operator."""

    route: Literal["dense", "walk", "vertex space", "edge space"]
    k: int
    width: int
    """k, and the guard vectors."""
    tol: float
    """What a result of the dense route, or from edge space, must meet."""
    vertex_tol: float
    """What a result from vertex space must meet."""
    vertex_attempts: tuple[VertexPlan, ...]
    """To be tried in turn. On the route "edge space", any is only for labels."""
    edge_space: EdgePlan
    coarse_start: VertexPlan | None = None
    """For the route "edge space": the core whose eigenvectors start it, if any does."""
    may_invert: bool = False
    """For that route too: whether an exact inverse of L is worth trying."""


def choose_plan(L: Operator, k: int, settings: Settings) -> Plan:
    """Decide everything about the solve that can be decided beforehand."""
    is_small = L.total <= SMALL_EDGES
    own_solver = settings.solver == "auto"

    width = min(k + max(LEAST_GUARDS, k // GUARD_SHARE), L.total)

    usual_tol = WALK_TOL if isinstance(L, WalkOperator) else EDGE_SPACE_TOL
    tol = settings.tol or (SMALL_GRAPH_TOL if is_small else usual_tol)
    vertex_tol = settings.tol or (VERTEX_SPACE_TOL if own_solver else EDGE_SPACE_TOL)
    # The libraries' solvers break down before they reach full precision.
    aim = FULL_PRECISION if is_small and own_solver and settings.tol is None else SAFETY * tol
    # On a small graph, ties are common. Converging pair k + 1 too shows whether there is one.
    n_wanted = k + 1 if is_small else k
    rule = StoppingRule(n_wanted, aim, settings.max_iter)
    edge_space = plan_edge_space(L.total, settings.solver, width, rule, settings.seed)

    # A library that was asked for is used on any graph that it would not solve densely itself.
    if suits_dense(L.total, width) if own_solver else L.total <= ROWS_PER_VECTOR * width:
        return Plan("dense", k, width, tol, vertex_tol, (), edge_space)
    has_many_vertices = (
        isinstance(L, WalkOperator) and L.network.total_vertices > ROWS_PER_VECTOR * width
    )
    if has_many_vertices and own_solver:
        return Plan("walk", k, width, tol, vertex_tol, (), edge_space)
    if is_small or not _is_rge_of_low_degree(L):
        return Plan("edge space", k, width, tol, vertex_tol, (), edge_space)
    quick = _plan_vertex_space(L, k, width, vertex_tol, settings, thorough=False)
    if L.network.total_vertices <= CORE_ROWS_PER_VECTOR * width:
        has_a_core = L.network.total_vertices > VERTICES_PER_VECTOR * width
        for_labels = (quick,) if has_a_core else ()
        plan = Plan("edge space", k, width, tol, vertex_tol, for_labels, edge_space)
        return replace(plan, may_invert=quick.may_factorize)
    if settings.assemble:
        own = settings._replace(solver="auto")
        coarse = _plan_vertex_space(L, k, width, VERTEX_SPACE_TOL, own, thorough=False)
        # On a large graph, a step on the core costs far less than one on the edges.
        is_large = L.total > LARGE_EDGES
        start_tol = max(aim, FINEST_VERTEX_SPACE_TOL) if is_large else SMALL_START_TOL
        start_rule = coarse.core_rule._replace(tol=start_tol)
        coarse = replace(coarse, core_rule=start_rule, close_rule=start_rule)
        return Plan("edge space", k, width, tol, vertex_tol, (), edge_space, coarse)
    thorough = _plan_vertex_space(L, k, width, vertex_tol, settings, thorough=True)
    attempts = (quick, thorough) if own_solver else (thorough,)
    return Plan("vertex space", k, width, tol, vertex_tol, attempts, edge_space)


def suits_dense(n_edges: int, width: int) -> bool:
    """Tell whether a problem is tiny, or most of its spectrum is wanted."""
    return n_edges <= max(DENSE_EDGES, ROWS_PER_VECTOR * width)


def plan_edge_space(
    n_edges: int, solver: Solver, width: int, rule: StoppingRule, seed: int
) -> EdgePlan:
    """Size the subproblems that start an iteration on `n_edges`."""
    dense = max(min(DENSE_START, n_edges // 2), DENSE_START_PER_VECTOR * width)
    iterated = max(min(n_edges // SUBPROBLEM_SHARE, MOST_SUBPROBLEM_EDGES), dense)
    return EdgePlan(solver, width, rule, dense, iterated, seed)


def _is_rge_of_low_degree(L: Operator) -> bool:
    return is_papers_rge(L) and isinstance(L, FlowOperator) and L.network.is_mostly_low_degree


def _plan_vertex_space(
    L: Operator, k: int, width: int, tol: float, settings: Settings, thorough: bool
) -> VertexPlan:
    is_large = L.total > LARGE_EDGES
    tol = max(tol, FINEST_VERTEX_SPACE_TOL)
    core_rows = max(LEAST_CORE_ROWS, CORE_ROWS_PER_VECTOR * width)
    is_on_cpu = L.backend.device == "cpu"
    own_solver = settings.solver == "auto"
    save_memory = L.total > HUGE_EDGES
    few_blocks = save_memory and is_on_cpu
    large_core_tol = ROUGH_CORE_TOL if own_solver and not few_blocks else LARGE_CORE_TOL
    core_tol = tol * (large_core_tol if is_large else SMALL_CORE_TOL)
    is_second_attempt = thorough and own_solver
    if is_second_attempt:  # a library's only attempt has a finer tolerance already
        core_rows *= THOROUGHNESS
        core_tol /= THOROUGHNESS
    elif is_large and own_solver and not is_on_cpu:
        width = max(width, LEAST_GPU_WIDTH)
    return VertexPlan(
        solver=settings.solver,
        width=width,
        core_rows=core_rows,
        # Factorising is sequential. On an H100, a visit to the host took 3 to 7 times as long.
        may_factorize=is_on_cpu and L.team.size == 1 and own_solver,
        few_blocks=few_blocks,
        core_rule=StoppingRule(k, core_tol, settings.max_iter),
        close_rule=StoppingRule(k, tol * SMALL_CORE_TOL, settings.max_iter),
        tol=tol,
        thorough=thorough,
        keep_guards=is_second_attempt or not is_large,
        settle_guards=is_second_attempt,
        save_memory=save_memory,
        seed=settings.seed,
    )
