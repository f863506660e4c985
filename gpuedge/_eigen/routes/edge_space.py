"""The general route: a preconditioned iteration on the edges, started where the eigenvectors live.

On large graphs, the lowest eigenvectors of PRE and DPE, and of RGE among hubs, each sit on a few
edges. Their eigenvalues crowd too closely for any iteration to tell apart quickly. So:

1. A probe, which is a filtered random block, finds the edges where those vectors are large.
2. The same problem is solved on those edges alone, recursively, down to a dense one, which
   crowding cannot slow. That gives the start.
3. The iteration runs on all edges.
4. Such a start could converge to true eigenvectors that are not the lowest. So a fresh probe looks
   for anything lower, and if it finds some, the iteration goes on with that added.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from gpuedge._backends.structures import Array, BlockMap, Csr
from gpuedge._caching import cached_property
from gpuedge._eigen.blocks import Space
from gpuedge._eigen.iterations.inverse import polish_null_vectors
from gpuedge._eigen.iterations.libraries import LibraryLanczos, LibraryLobpcg, as_linear_operator
from gpuedge._eigen.iterations.lobpcg import lobpcg
from gpuedge._eigen.iterations.ritz import Eigenproblem, Ritz, generalized_eigh, rayleigh_ritz
from gpuedge._eigen.plan import DENSE_EDGES, EdgePlan, suits_dense
from gpuedge._eigen.preconditioner import build_preconditioner, small_shift
from gpuedge._eigen.routes.dense import exact_preconditioner, padded_with_zeros, solve_dense
from gpuedge._eigen.routes.probe import Probe, heaviest_rows
from gpuedge._eigen.spectrum import ZERO_ROUNDING, OperatorForm, magnitude
from gpuedge._operators.pairs import Operator

PROBE_WIDTH = 4
"""With several random vectors, it is unlikely that all are small on some eigenvector."""
SMOOTHING_STEPS = 3
"""The first probe only has to give a bound for the filter, so a few solves will do."""
MAX_PROBES = 6
"""Each probe that finds something costs another solve. This bounds that loop."""
MOSTLY_NEW = 0.5
"""A vector is new if more than this share of its squared length lies outside those found."""
MISS_MARGIN = 100
FINEST_MISS = 1e-9
"""A value counts as missed if it is below λ_k by more than ``max(tol / 100, 1e-9)`` of that."""
ZERO_BELOW_SHIFT = 1e3
"""A value is zero if it is within rounding, and this far below the shift."""


class EdgeSolver:
    """Finds the lowest pairs of L as the `plan` says. Blocks have a row for each of L's edges.

    Parameters
    ----------
    L : Operator
    plan : EdgePlan
    matrix : Csr, optional
        L, assembled for a library's solver. Without it, L is assembled only if it is sparse.
    precondition : callable, optional
        In place of `build_preconditioner`'s. The probes need it to be linear.

    Attributes
    ----------
    operator_form : {"matrix-free", "assembled"}
        The form of L that has been iterated on.
    ran_out : bool
        Whether the latest iteration took all the steps that it was allowed.
    """

    def __init__(
        self,
        L: Operator,
        plan: EdgePlan,
        matrix: Csr | None = None,
        precondition: BlockMap | None = None,
    ) -> None:
        self._L = L
        self._given_matrix = matrix
        self._library_gets_csr = matrix is not None or (
            plan.solver != "auto" and L.network.laplacian_is_sparse
        )
        self._plan = plan
        self._k = plan.rule.k
        self._shift = small_shift(L)
        self._space = Space(L.backend, L.team, L.size)
        precondition = precondition or build_preconditioner(L, self._shift)
        size = magnitude(L)
        zero = min(ZERO_ROUNDING * size, self._shift / ZERO_BELOW_SHIFT)
        self._problem = Eigenproblem(self._space, L.apply, precondition, size, zero)
        self._probe = Probe(L, precondition, PROBE_WIDTH, plan.seed)
        self.operator_form: OperatorForm = "matrix-free"
        self.ran_out = False

    def start(self, known: list[Array]) -> Array:
        """Return an orthonormal first block, given any blocks of exact eigenvectors."""
        plan = self._plan
        # A subproblem's k-th value bounds λ_k from above, which tells the filter what to keep.
        Z = self._probe.smoothed(known, SMOOTHING_STEPS)
        bound = self._solve_subproblem(Z, plan.dense_start_edges).values[self._k - 1]
        Z = self._probe.filtered(bound, known)
        blocks = [X.copy() for X in known]
        if not self._library_gets_csr:
            return self._best_block(blocks, Z)
        # The library was asked for, and a subproblem's solution would leave it nothing to do.
        n_more = math.ceil(plan.width / PROBE_WIDTH) - 1
        blocks.append(Z)
        blocks += [self._probe.filtered(bound, known) for _ in range(n_more)]
        return rayleigh_ritz(self._problem, blocks, plan.width).vectors

    def iterate(self, X: Array) -> Ritz:
        """Run the plan's iteration from the block X, which is overwritten."""
        if self._plan.solver == "auto":
            ritz = lobpcg(self._problem, X, self._plan.rule)
        else:
            ritz = self._library_iteration()(X)
        self.ran_out = ritz.n_iter >= self._plan.rule.max_iter
        if ritz.values[: self._k][-1] <= self._problem.zero:
            return polish_null_vectors(self._problem, ritz, self._plan.rule, self._shift)
        return ritz

    def solve(self, X: Array, may_have_missed: bool = True) -> Ritz:
        """Iterate from the block X. If it `may_have_missed` any, go on while probes find lower."""
        ritz = self.iterate(X)
        del X
        if self._given_matrix is not None and self.operator_form != "assembled":
            # The start was the answer already, as on a small graph, but the library was asked for.
            ritz = self.iterate(self._rough_start(ritz))
        for _ in range(MAX_PROBES if may_have_missed else 0):
            Z = self._probe_for_lower(ritz) if ritz.n_iter < self._plan.rule.max_iter else None
            if Z is None:
                break
            again = self.iterate(self._best_block([ritz.vectors], Z))
            ritz = again._replace(n_iter=ritz.n_iter + again.n_iter)
        return ritz

    def _rough_start(self, ritz: Ritz) -> Array:
        """Return a block of smoothed noise, and of the null vectors among some Ritz pairs.

        Those are kept because no library finds them to within rounding, as the check demands.
        """
        space = self._space
        is_null = ritz.values <= self._shift
        null = [space.columns(ritz.vectors, np.flatnonzero(is_null))] if is_null.any() else []
        n_probes = math.ceil(self._plan.width / PROBE_WIDTH)
        probes = [self._probe.smoothed(null, 1) for _ in range(n_probes)]
        return rayleigh_ritz(self._problem, [*null, *probes], self._plan.width).vectors

    def _best_block(self, blocks: list[Array], Z: Array) -> Array:
        """Return the lowest Ritz vectors from some blocks, a probe Z and its subproblem."""
        blocks += [self._solve_subproblem(Z, self._plan.iterated_start_edges).vectors, Z]
        return rayleigh_ritz(self._problem, blocks, self._plan.width).vectors

    def _solve_subproblem(self, Z: Array, n_edges: int) -> Ritz:
        """Solve on the edges where the probe Z is largest, holding all others at zero."""
        rows = heaviest_rows(self._L, Z, n_edges)
        part = self._L.subset(rows)
        if suits_dense(part.total, self._plan.width):
            ritz = solve_dense(part, self._plan.width)
        else:
            solver = EdgeSolver(part, self._plan.for_subproblem(part.total))
            ritz = solver.iterate(solver.start([]))  # the probe on all edges finds what this misses
        return padded_with_zeros(self._L, rows, ritz)

    def _probe_for_lower(self, ritz: Ritz) -> Array | None:
        """Return a probe that shows an eigenvalue below the k-th found, if there is one.

        Any vector that is orthogonal to those found, and has a lower Rayleigh quotient than the
        k-th, is proof of one.
        """
        space = self._space
        backend = space.backend
        values = ritz.values[: self._k]
        if values[-1] <= self._shift:  # nothing is below zero
            return None
        found = backend.xp.ascontiguousarray(ritz.vectors[:, : self._k])
        Z = self._probe.filtered(values[-1], [found])
        local = self._solve_subproblem(Z, self._plan.dense_start_edges)

        # With S = foundᵀ local, the part of `local` outside `found` has the Gram matrix I - SᵀS,
        # and L on it is diag(local values) - Sᵀ diag(values) S. Take its lowest few directions.
        S = space.gram([found], local.vectors)
        new_share, Q = space.eigh(np.eye(S.shape[1]) - S.T @ S)
        is_new = new_share > MOSTLY_NEW
        Q = Q[:, is_new]
        H = Q.T @ (np.diag(local.values) - S.T @ (values[:, None] * S)) @ Q
        _, directions = generalized_eigh(H, np.diag(new_share[is_new]))
        mixtures = space.team.broadcast(Q @ directions[:, :PROBE_WIDTH])
        candidates = backend.blocks.hstack([space.combine([local.vectors], mixtures), Z])
        del local

        W = space.orthonormalize(candidates, [found])
        quotients, _ = space.eigh(space.gram([W], self._L.apply(W)))
        margin = max(self._plan.rule.tol / MISS_MARGIN, FINEST_MISS)
        return Z if quotients.min(initial=np.inf) < values[-1] * (1 - margin) else None

    def _library_iteration(self) -> Callable[[Array], Ritz]:
        plan = self._plan
        shared = (self._problem, plan.rule, plan.width, plan.seed, self._matrix)
        if plan.solver == "lobpcg":
            return LibraryLobpcg(*shared)
        preconditioner_for = partial(build_preconditioner, self._L, accurate=True)
        if self._L.total <= DENSE_EDGES:  # where a rough solve's many steps would be all overhead
            preconditioner_for = partial(exact_preconditioner, self._L)
        return LibraryLanczos(*shared, self._shift, preconditioner_for)

    def _matrix(self) -> Any:
        """The library calls this at its first burst, so L is assembled only if it is used."""
        return self._library_matrix

    @cached_property
    def _library_matrix(self) -> Any:
        """L as the library gets it: its own CSR, or an operator."""
        L = self._L
        if not self._library_gets_csr:
            return as_linear_operator(L.backend, L.size, L.apply)
        self.operator_form = "assembled"
        return L.backend.library.csr_array(self._given_matrix or L.assemble(), L.size)
