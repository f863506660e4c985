"""Eigenpairs that are known in closed form. F is the diagonal matrix of the edges' masses."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gpuedge._backends.structures import Array
from gpuedge._eigen.plan import SMALL_GRAPH_TOL
from gpuedge._eigen.spectrum import Spectrum, verify
from gpuedge._eigen.vectors import Stored
from gpuedge._operators.pairs import Operator
from gpuedge._operators.walk import is_papers_rge

TIE = 1e-12
"""Values that differ by less than this share are equal but for rounding."""


def null_vectors(L: Operator, component: Array | None, most: int) -> list[Array]:
    """Return a block of up to `most` null vectors, in a list that is empty if none is known.

    RGE is zero on ``F^½ x``, for the indicator x of any set of whole components. `component`
    numbers each edge's, and is None if there is only one.
    """
    if not is_papers_rge(L):
        return []
    if component is None:
        total_mass = L.team.sum(float(L.mass.sum()))
        return [L.backend.xp.sqrt(L.mass / total_mass)[:, None]]
    count = min(int(L.team.max(component)) + 1, most)
    return [_indicator_vectors(L, component % count, count)]


def spectrum_of_groups(L: Operator, group: Array, k: int) -> Spectrum:
    """Return k null vectors of RGE, given each edge's `group` of whole components.

    There are more components than groups, so the next eigenvalue is zero too.
    """
    vectors = Stored(_indicator_vectors(L, group, k))
    return replace(verify(L, np.zeros(k), vectors, k, SMALL_GRAPH_TOL), next_value=0.0)


def _indicator_vectors(L: Operator, group: Array, k: int) -> Array:
    """Return ``F^½ x`` for the indicator x of each of k groups, scaled to unit length."""
    backend = L.backend
    xp = backend.xp
    group_mass = backend.asarray(L.network.totals(group, L.mass, k))
    X = xp.zeros((L.size, k))
    X[xp.arange(L.size), group] = xp.sqrt(L.mass / group_mass[group])
    return X


def with_antisymmetric_pairs(L: Operator, spectrum: Spectrum) -> Spectrum:
    """Complete the spectrum of an undirected graph.

    The paper takes such a graph as a digraph with every edge in both directions. L and `spectrum`
    hold the half of that problem which is symmetric in the two. In the other half, each edge has
    an eigenvector that is +1 one way and -1 the other. Its eigenvalue is the edge's entry in L's
    diagonal part, and on the edges as given it is a unit vector. The lowest k of both are returned.
    """
    backend = L.backend
    xp = backend.xp
    team = L.team
    k = len(spectrum.values)
    if team.min(L.diagonal_part) >= spectrum.next_value:
        L.release()
        return spectrum

    # The candidates are the k symmetric pairs, and then the lowest edges of each process in turn.
    edges = xp.argsort(L.diagonal_part, kind="stable")[: k + 1]
    antisymmetric = backend.to_host(team.concatenate(L.diagonal_part[edges]))
    first_own = k + team.offset(len(edges))
    values = np.concatenate([spectrum.values, antisymmetric])
    # In a tie, the symmetric pair comes first.
    order = np.argsort(np.concatenate([spectrum.values, antisymmetric * (1 + TIE)]), kind="stable")
    chosen = order[:k]

    symmetric = spectrum.vectors.rows()
    Y = xp.zeros((L.size, k))
    for column, candidate in enumerate(chosen.tolist()):
        if candidate < k:
            Y[:, column] = symmetric[:, candidate]
        elif first_own <= candidate < first_own + len(edges):
            Y[edges[candidate - first_own], column] = 1.0
    exact = np.zeros(len(antisymmetric))
    return replace(
        spectrum,
        values=np.sort(values[chosen]),
        vectors=Stored(Y),
        residuals=np.concatenate([spectrum.residuals, exact])[chosen],
        allowed=np.concatenate([spectrum.allowed, exact])[chosen],
        next_value=min(float(values[order[k]]), spectrum.next_value),
    )
