"""The edges that take part in the eigenproblem, with the paper's σ, ν and f."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gpuedge._backends.backend import Backend
from gpuedge._backends.structures import TINY, Array, Incidence
from gpuedge._backends.team import ALONE, Team
from gpuedge._caching import cached_property
from gpuedge._errors import InputError

LOW_DEGREE = 30
"""A vertex of more edges is a hub. An edge's row of L has an entry for each edge at its ends."""
WEIGHT_RANGE = 1e100
"""Weights whose largest is beyond this, or below its inverse, are scaled first."""
VOLUME_RANGE = 1e150
"""Volumes must be within this and its inverse, so that their squares are finite and not zero."""


@dataclass(eq=False)
class Network:
    """Loop-free edges of positive weight.

    An undirected graph stands for the half of its doubled digraph's problem that is
    symmetric in the two directions. That half is RGE on one copy of each edge with ν
    doubled, so `nu` holds 2ν there.

    `sigma` and `n_out` count a vertex's edges in the whole graph, even where `edges` is
    only a part of it.
    """

    backend: Backend
    team: Team
    edges: Incidence
    weight: Array | None
    sigma: Array
    n_out: Array
    nu: Array
    volume: Array
    directed: bool
    is_whole: bool = True
    """Whether the team holds all the edges that `sigma` counts."""

    @classmethod
    def build(
        cls,
        backend: Backend,
        source: Array,
        target: Array,
        weight: Array | None,
        n: int,
        *,
        directed: bool,
        importance: Array | None = None,
        team: Team = ALONE,
    ) -> Network:
        """Work out vertex importance and edge volumes from an edge list on n vertices.

        With out_i and in_i the summed weights that leave and enter vertex i, the paper has

            ν_i = (out_i + in_i) / Σw,    unless `importance` is given;
            f_p = w_p / 2 (σ_s ν_s / out_s + σ_t ν_t / in_t),    for edge p from s to t.
        """
        xp = backend.xp
        edges = backend.indexing.incidence(source, target, n)
        n_out = team.sum_shared(edges.leaving.sizes.astype("float64"))
        n_in = team.sum_shared(edges.entering.sizes.astype("float64"))
        sigma = n_out + n_in

        w = weight
        if w is None:
            outflow = n_out
            inflow = n_in
        else:
            largest = team.max(w)
            if not 1 / WEIGHT_RANGE < largest < WEIGHT_RANGE:
                w = w / largest  # only ratios matter, and sums of huge weights must stay finite
            sums = backend.tasks.map(lambda end: backend.indexing.sum_by(end, w, n), edges.ends)
            outflow, inflow = (team.sum_shared(part) for part in sums)
        strength = outflow + inflow
        nu = importance
        if nu is None:
            nu = strength / team.sum(len(source) if w is None else float(w.sum()))
        if not directed:
            nu = 2 * nu
            outflow = strength
            inflow = strength
        per_outflow = 0.5 * nu * sigma / xp.maximum(outflow, TINY)
        per_inflow = 0.5 * nu * sigma / xp.maximum(inflow, TINY)

        def volume(rows: slice) -> Array:
            per_weight = per_outflow.take(source[rows]) + per_inflow.take(target[rows])
            return per_weight if w is None else per_weight * w[rows]

        f = backend.tasks.build_vector(volume, len(source))
        in_range = not len(f) or 1 / VOLUME_RANGE < float(f.min()) <= float(f.max()) < VOLUME_RANGE
        if not all(team.all_gather(in_range)):
            raise InputError(
                "the weights or vertex importances span too many orders of magnitude for "
                "float64: clip them, or take their logarithm"
            )
        return cls(backend, team, edges, weight, sigma, n_out, nu, f, directed)

    @property
    def size(self) -> int:
        """Edges held by this process."""
        return len(self.volume)

    @cached_property
    def total(self) -> int:
        """M: edges held by the whole team."""
        return int(self.team.sum(self.size))

    @cached_property
    def total_vertices(self) -> int:
        """N: vertices that have edges, over the whole team. A shared one counts once."""
        has_edges = self.team.zero_copies(self.sigma.copy()) > 0
        return int(self.team.sum(self.backend.indexing.count(has_edges)))

    @cached_property
    def n_entries(self) -> int:
        """Σσ² - M: the entries of the explicit Laplacian. It has fewer if edges share both ends.

        Each vertex joins all pairs of its edges, and both of an edge's ends count its diagonal.
        """
        counted = self.team.zero_copies(self.sigma.copy())
        return int(self.team.sum(float((counted * self.sigma).sum()))) - self.total

    @property
    def laplacian_is_sparse(self) -> bool:
        """Whether the explicit Laplacian has short rows on average. One hub can spoil that."""
        return self.n_entries < 2 * LOW_DEGREE * self.total

    @cached_property
    def is_mostly_low_degree(self) -> bool:
        """Whether three quarters of the edges or more touch no hub, as on roads with a depot."""
        sigma = self.team.zero_copies(self.sigma.copy())
        ends_at_hubs = float(self.backend.xp.where(sigma > LOW_DEGREE, sigma, 0.0).sum())
        return bool(self.team.sum(ends_at_hubs) < self.total / 4)

    def at_ends(self, per_vertex: Array) -> Array:
        """Add up a vertex quantity over the two ends of each edge."""
        source, target = self.edges.ends
        return self.backend.tasks.build_vector(
            lambda rows: per_vertex.take(source[rows]) + per_vertex.take(target[rows]), self.size
        )

    def totals(self, labels: Array, values: Array, k: int) -> np.ndarray:
        """Add up the values that have each of k labels, over the whole team, on the host."""
        return self.team.sum(self.backend.to_host(self.backend.indexing.sum_by(labels, values, k)))

    def subset(self, rows: Array) -> Network:
        """Gather some edges of every process into one network, keeping their σ, ν and f."""
        backend = self.backend
        team = self.team
        ends = [end[rows] for end in self.edges.ends]

        def gathered(at_end: Callable[[Array], Array]) -> Array:
            """Return a value for the source of each gathered edge, and then for each target."""
            return backend.xp.concatenate([team.concatenate(at_end(end)) for end in ends])

        ids = gathered(team.global_ids)
        _, first, vertex = backend.xp.unique(ids, return_index=True, return_inverse=True)
        vertex = vertex.astype("int32")
        m = len(vertex) // 2
        return Network(
            backend=backend,
            team=ALONE,
            edges=backend.indexing.incidence(vertex[:m], vertex[m:], len(first)),
            weight=None,
            sigma=gathered(self.sigma.take)[first],
            n_out=gathered(self.n_out.take)[first],
            nu=gathered(self.nu.take)[first],
            volume=team.concatenate(self.volume[rows]),
            directed=self.directed,
            is_whole=False,
        )
