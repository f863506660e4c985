"""The edges that take part in the eigenproblem, with the paper's σ, ν and f."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from gpuedge._backends.base import Backend
from gpuedge._backends.structures import Array, Incidence
from gpuedge._backends.team import ALONE, Team
from gpuedge._errors import InputError

ROAD_LIKE = 60
"""Entries per row of the explicit matrix, above which a graph counts as one of hubs."""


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
        """Work out vertex importance and edge volumes from an edge list."""
        xp, edges = backend.xp, backend.incidence(source, target, n)
        n_out, n_in = (team.share(side.sizes.astype("float64")) for side in edges[2:])
        sigma, out, into, w = n_out + n_in, n_out, n_in, weight
        if w is not None:
            # Only ratios matter. Scaling first keeps sums of huge weights finite.
            top = max(team.everyone(float(w.max()) if len(w) else 0.0))
            w = w if 1e-100 < top < 1e100 else w / top
            sums = backend.map(lambda end: backend.sum_by(end, w, n), (source, target))
            out, into = (team.share(part) for part in sums)
        strength = out + into
        if importance is None:
            nu = strength / team.sum(len(source) if w is None else float(w.sum()))
        else:
            nu = importance
        if not directed:
            nu, out, into = 2 * nu, strength, strength
        a = 0.5 * nu * sigma
        per_out, per_in = (a / xp.maximum(total, 1e-300) for total in (out, into))

        def volume(rows: slice) -> Array:
            f = per_out.take(source[rows]) + per_in.take(target[rows])
            return f if w is None else f * w[rows]

        f = backend.compute(volume, len(source))
        if team.sum(len(f) and not 1e-150 < float(f.min()) <= float(f.max()) < 1e150):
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
    def road_like(self) -> bool:
        """Whether the explicit Laplacian, of about Σσ² entries, would be sparse."""
        counted = self.team.disown(self.sigma.copy())
        return bool(self.team.sum(float((counted * self.sigma).sum())) < ROAD_LIKE * self.total)

    def at_ends(self, per_vertex: Array, rows: slice | Array) -> Array:
        """Add up a vertex quantity over the two ends of some edges."""
        return per_vertex.take(self.edges.source[rows]) + per_vertex.take(self.edges.target[rows])

    def subset(self, rows: Array) -> Network:
        """Gather some edges of every process into one network, still part of the whole."""
        backend, join = self.backend, self.team.join
        ends = [end[rows] for end in self.edges[:2]]

        def gathered(per_end: list[Array]) -> Array:
            return backend.xp.concatenate([join(part) for part in per_end])

        names = gathered([self.team.names(end) for end in ends])
        _, first, codes = backend.xp.unique(names, return_index=True, return_inverse=True)
        codes, m = codes.astype("int32"), len(codes) // 2
        sigma, n_out, nu = (
            gathered([per_vertex[end] for end in ends])[first]
            for per_vertex in (self.sigma, self.n_out, self.nu)
        )
        edges = backend.incidence(codes[:m], codes[m:], len(first))
        volume = join(self.volume[rows])
        return Network(backend, ALONE, edges, None, sigma, n_out, nu, volume, self.directed)
