"""Units: the sets of edges that change cluster together in a local search."""

from __future__ import annotations

from gpuedge._backends.structures import Array
from gpuedge._operators.cost import Costs
from gpuedge._operators.flow import FlowOperator
from gpuedge._partition.roles.moves import Units


def single_edges(L: FlowOperator, size: Array) -> Units:
    """Make each edge a unit, given their sizes."""
    # The counts at an edge's two ends include the edge, as alike to itself.
    self_attraction = L.method.alike * L.network.at_ends(L.network.nu)
    return Units(None, L.mass, size, L.diagonal() * L.mass, self_attraction)


def grouped_edges(L: FlowOperator, size: Array, unit_of_edge: Array, n_units: int) -> Units:
    """Make units from each edge's size and unit, (L.size,). A unit lies within one process."""
    indexing = L.backend.indexing
    network = L.network
    volume = indexing.sum_by(unit_of_edge, L.mass, n_units)
    unit_size = indexing.sum_by(unit_of_edge, size, n_units)
    links = indexing.pair_sums(network.edges, unit_of_edge, n_units, network.nu, network.sigma)
    costs = Costs(volume, *links)
    # Each edge's attraction to itself, and then that of each pair within the unit.
    self_attraction = indexing.sum_by(unit_of_edge, single_edges(L, size).self_attraction, n_units)
    self_attraction += L.method.alike * costs.links_plus + L.method.through * costs.links_minus
    groups = indexing.group(unit_of_edge, n_units)
    return Units(groups, volume, unit_size, costs.cost(L.method), self_attraction)
