"""RGE on graphs of low degree, such as roads, reduced to a core of the vertices and solved there.

Woodbury's identity gives ``(L + shift)⁻¹ = diag(inverse_diagonal) + Cᵀ K⁻¹ C``, where C is a
weighted incidence matrix and K a Laplacian on the vertices. Where λ is far below L's diagonal, it
follows that an eigenvector of L is the *lift*

    y = (1 + λ inverse_diagonal) * (Cᵀ u)    of a vertex vector with    K u = λ C Cᵀ u.

Exact elimination shrinks K to a core, and lumps the mass ``C Cᵀ`` onto its diagonal. The core's
eigenvectors have the shape of the true ones, which is mostly all that labels need. ``polish.py``
removes the error of lumping. See "The lift" and "The core" in ``docs/derivations.md``.
"""

from __future__ import annotations

from typing import NamedTuple

from gpuedge._backends.structures import TINY, Array, BlockMap, Coupling
from gpuedge._eigen.blocks import Space
from gpuedge._eigen.plan import VertexPlan
from gpuedge._eigen.preconditioner import by_woodbury, small_shift
from gpuedge._eigen.preconditioner.factorization import EXACT, PartialFactorization
from gpuedge._eigen.preconditioner.vertex_system import vertex_system
from gpuedge._eigen.routes.core import Core
from gpuedge._eigen.vectors import Lifted
from gpuedge._operators.flow import FlowOperator

LARGEST_MEAN_LAG = 0.05
"""Beyond this relative error of λ_k, the core's vectors are not trusted for labels."""
TIE_SHARE = 1 / 30
"""Lumping moves neighbouring eigenvalues almost alike. It can part a tie by this share of that."""
LARGE_BLOCK_BYTES = 2**27
"""Before so large a block, it pays to give back the memory of Lanczos's basis."""
NULL_SHARE = 1e-4
"""Of the highest value found. A roughly solved core leaves a zero no larger than this."""


class Lags(NamedTuple):
    """How far the rows that are left out of the core lag behind it, in units of 1 / λ.

    Take a vertex's mean time τ for a random walk to reach the core. Lumping is as if that were
    zero, so to first order it errs there by λ τ, and by the mean of that in λ. The rows that are
    left out have no eigenvalue of their own below 1 / max τ. An edge's `inverse_diagonal` is its
    own time to reach the vertices.
    """

    mean: float
    longest: float


class Reduction:
    """The core of L, which must be RGE, and its lowest pairs.

    Attributes
    ----------
    values : host array of shape (plan.width,)
        The core's eigenvalues, which are a little too low.
    on_core : array of shape (n_kept, plan.width)
    edge_lags : Lags
        The edges' own part of those.
    """

    def __init__(self, L: FlowOperator, plan: VertexPlan) -> None:
        backend = L.backend
        self.L = L
        self.plan = plan
        self.shift = small_shift(L)
        inverse_diagonal, C, K = vertex_system(L, self.shift)
        self.lumped_mass = K.excess / self.shift
        self.factor = PartialFactorization(backend, L.team, K)
        mean_lag = L.team.sum(float(inverse_diagonal.sum())) / L.total
        self.edge_lags = Lags(mean_lag, L.team.max(inverse_diagonal))
        # The lift takes as much memory as the graph, and only polishing needs it.
        self._lift = None if plan.save_memory else (C, inverse_diagonal)
        del inverse_diagonal, C, K
        self.factor.eliminate(plan.core_rows // L.team.size, EXACT)
        if plan.save_memory:
            backend.trim()
        A = self.factor.take_reduced()
        self._core_mass = A.excess / self.shift
        self.core = Core(
            backend, self.factor.team, A, self.shift, plan.may_factorize, plan.few_blocks
        )
        rule = plan.close_rule if self.core.is_exact else plan.core_rule
        values, self.on_core, self.n_iter = self.core.eigenpairs(
            plan.solver, plan.width, rule, plan.seed
        )
        self.values = values - self.shift
        if plan.save_memory:
            self.core.release()
            backend.trim()

    def solve_closely(self) -> None:
        """Finish a core that has been solved only as far as labels need."""
        plan = self.plan
        is_rough = not self.core.is_exact and plan.core_rule.tol > plan.close_rule.tol
        if is_rough and plan.solver == "auto":
            values, self.on_core, n_iter = self.core.improved(self.on_core, self.plan.close_rule)
            self.values = values - self.shift
            self.n_iter += n_iter

    def lifted(self, n_columns: int) -> Lifted:
        """Extend the first vectors to all vertices. Their residuals are about as large as λ."""
        backend = self.L.backend
        C, inverse_diagonal = self._parts_of_lift()
        step = self.plan.panel_width(n_columns)
        columns = [
            slice(first, min(first + step, n_columns)) for first in range(0, n_columns, step)
        ]
        panels = [self.factor.extend(self.on_core[:, chosen]) for chosen in columns]
        values = [backend.asarray(self.values[chosen]) for chosen in columns]
        return Lifted(backend, C, inverse_diagonal, panels, values)

    def inverse(self) -> BlockMap:
        """Return a map that overwrites an (M, b) block R with very nearly ``(L + shift)⁻¹ R``."""
        factor = self.factor
        C, inverse_diagonal = self._parts_of_lift()

        def solve(V: Array) -> Array:
            return factor.backward(V, self.core.solve_afresh(factor.forward(V)))

        return by_woodbury(self.L, inverse_diagonal, C, solve)

    def _parts_of_lift(self) -> tuple[Coupling, Array]:
        if self._lift is not None:
            return self._lift
        inverse_diagonal, C, _ = vertex_system(self.L, self.shift)
        return C, inverse_diagonal

    def without_constants(self, B: Array) -> Array:
        """Make right-hand sides on the core, (n_kept, b), orthogonal to the constant null vector.

        A solve would magnify any trace of it by λ over the shift. Columns that may be null stay.
        """
        backend = self.L.backend
        space = Space(backend, self.L.team, len(B))
        mass = self._core_mass[:, None]
        ones = backend.xp.ones_like(mass)
        means = space.gram([ones], B) / space.gram([ones], mass)
        may_be_null = self.values <= NULL_SHARE * self.values[-1] + self.shift
        means[:, may_be_null[: B.shape[1]]] = 0.0
        return space.add(B, -1.0, space.combine([mass], means), out=B)

    def unit_rows(self) -> Array:
        """Scale the core's rows of k vectors to unit length, and extend them: (N, k), float32.

        Each vertex gets an average of rows that are near it, so its own is about as long.
        """
        backend = self.L.backend
        k = self.plan.core_rule.k
        Y = self.on_core[:, :k].copy()
        lengths = backend.xp.sqrt(backend.blocks.row_dots(Y, Y))
        backend.blocks.rescale(Y, 1 / backend.xp.maximum(lengths, TINY))
        Y = Y.astype("float32")
        if len(self.lumped_mass) * k * Y.itemsize > LARGE_BLOCK_BYTES:
            backend.trim()
        return self.factor.extend(Y)

    def lags(self) -> Lags:
        """Measure them, on one process.

        The shift kills a walk at its own rate, so the extension of ones is ``1 - shift τ``.
        """
        xp = self.L.backend.xp
        tau = self.factor.lost_shares().astype("float64") / self.shift
        mean = float(xp.dot(tau, self.lumped_mass) / self.lumped_mass.sum())
        return Lags(mean + self.edge_lags.mean, float(tau.max()) + self.edge_lags.longest)

    def suffices_for_labels(self) -> bool:
        """Tell whether the core's first k vectors are surely near the true ones, with no tie."""
        k = self.plan.core_rule.k
        last, following = self.values[k - 1 : k + 1]
        lags = self.lags()
        error = last * lags.mean
        hides_nothing = last * lags.longest < 1
        is_parted = following - last > max(TIE_SHARE * error * last, self.shift)
        is_solved = self.core.has_converged
        return bool(is_solved and error <= LARGEST_MEAN_LAG and hides_nothing and is_parted)
