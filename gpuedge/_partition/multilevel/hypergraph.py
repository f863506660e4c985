"""Making the hypergraph of a Flow Laplacian, and contracting it with no loss of exactness.

See "The levels" in ``docs/derivations.md``.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpuedge._backends.backend import Backend
from gpuedge._backends.structures import Array, Csr, Groups
from gpuedge._backends.team import Team
from gpuedge._operators.flow import FlowOperator
from gpuedge._partition.multilevel import sparse
from gpuedge._partition.multilevel.contraction import Contraction
from gpuedge._partition.multilevel.wishes import Wishes

MOST_PINS = 8
"""A net of up to this many pins is multiplied out. Its links grow with the square of that."""
EXACT_BITS = 50
"""Of a double's 53, which leaves room for both ends of each edge, and for the rounding."""
PRIVATE = -1
"""The `net_id` of a net that no other process has pins in."""
DROPPED = -1
"""The new number of a node that is left out."""


class Hypergraph(NamedTuple):
    """A Flow Laplacian on n *nodes*, each of which is a set of edges.

    With x the indicator of some nodes, their cost is

        diagonal @ x - x @ links @ x - net_weight @ (nets @ x)².

    A *net* is a vertex, and its row counts each node's edges there. The nodes are its *pins*. A net
    of few pins is multiplied out into `links`; that of a hub would be quadratic, and is not.
    """

    volume: Array
    size: Array
    """What the balance counts. Often this is the `volume` itself."""
    diagonal: Array
    links: Csr
    """(n, n), symmetric, with an entry on the diagonal in each row that has any."""
    nets: Csr
    net_weight: Array
    net_id: Array
    """The team's number for a net that other processes have pins in too, and otherwise -1."""
    wishes: Wishes | None = None

    @property
    def n_nodes(self) -> int:
        """n."""
        return len(self.volume)

    def with_nodes(self, change: Callable[[Array], Array]) -> Hypergraph:
        """Apply a `change` to each of the arrays that have a value for every node."""
        volume = change(self.volume)
        size = volume if self.size is self.volume else change(self.size)
        return self._replace(volume=volume, size=size, diagonal=change(self.diagonal))


def from_edges(
    L: FlowOperator, size: Array, node_of_edge: Array, n: int, wishes: Wishes | None = None
) -> Hypergraph:
    """Return L on n nodes, none of them empty, given each edge's size, node and any wishes."""
    xp = L.backend.xp
    no_links = Csr(xp.zeros(n + 1, "int64"), xp.empty(0, "int32"), xp.empty(0))

    def by_node(values: Array) -> Array:
        return L.backend.indexing.sum_by(node_of_edge, values, n)

    volume, diagonal = L.backend.tasks.map(by_node, (L.mass, L.unscaled_diagonal()))
    size = volume if size is L.mass else by_node(size)
    if wishes is not None:
        wishes = wishes.merged(L.backend, L.backend.indexing.group(node_of_edge, n))
    graph = Hypergraph(volume, size, diagonal, no_links, *_nets(L, node_of_edge, n), wishes)
    return _multiply_out(L.backend, graph)


def _nets(L: FlowOperator, node_of_edge: Array, n: int) -> tuple[Csr, Array, Array]:
    """Return a net for each vertex and low-rank term of L, with their weights and ids."""
    backend = L.backend
    xp = backend.xp
    network = L.network
    method = L.method
    if L.ties is not None:
        private = xp.full(network.edges.n_vertices, PRIVATE, "int64")
        return _weigh_pins(L, L.ties, node_of_edge, n), network.nu, private
    shared = backend.asarray(L.team.shared_vertices())
    # RGE's term counts all of a vertex's edges alike. That of PRE and DPE counts -1 for entering.
    terms = {1.0: method.rge}
    if method.pre != method.dpe:
        terms[-1.0] = method.pre - method.dpe
    nets = []
    weights = []
    ids = []
    for term, (entering, factor) in enumerate(terms.items()):
        nets.append(Contraction.on(backend).count_pins(network.edges, node_of_edge, n, entering))
        weights.append(network.nu if factor == 1 else factor * network.nu)
        ids.append(xp.full(network.edges.n_vertices, PRIVATE, "int64"))
        ids[term][shared] = len(terms) * L.team.global_ids(shared).astype("int64") + term
    return backend.indexing.stack(nets), xp.concatenate(weights), xp.concatenate(ids)


def _weigh_pins(L: FlowOperator, ties: Array, node_of_edge: Array, n: int) -> Csr:
    """Return the (N, n) matrix of each node's summed ties at each vertex.

    The ties are rounded so that all their sums are exact: annealing drops a cluster from a net's
    list when its count is back at exactly 0.
    """
    backend = L.backend
    quantum = 2.0 ** (math.ceil(math.log2(float(ties.sum()) or 1)) - EXACT_BITS)
    rounded = backend.xp.maximum(backend.xp.rint(ties / quantum), 1) * quantum
    leaving, entering = (
        Csr(side.indptr, side.members, rounded.take(side.members)) for side in L.network.edges.sides
    )
    return sparse.add_and_merge(backend, leaving, entering, node_of_edge, n)


def contract(backend: Backend, graph: Hypergraph, new_node: Array, n: int) -> Hypergraph:
    """Merge nodes into n new ones, given each one's new number."""
    indexing = backend.indexing
    graph = graph.with_nodes(lambda values: indexing.sum_by(new_node, values, n))
    return _renumbered(backend, graph, indexing.group(new_node, n), new_node)


def subgraph(backend: Backend, graph: Hypergraph, nodes: Array) -> Hypergraph:
    """Keep only some nodes, in the order given."""
    xp = backend.xp
    new_node = xp.full(graph.n_nodes, DROPPED, "int32")
    new_node[nodes] = xp.arange(len(nodes), dtype="int32")
    graph = graph.with_nodes(lambda values: values[nodes])
    return _renumbered(backend, graph, Groups(xp.arange(len(nodes) + 1), nodes), new_node)


def _renumbered(backend: Backend, graph: Hypergraph, old: Groups, new_node: Array) -> Hypergraph:
    """Bring the links, wishes and nets into line with the nodes, which are new already."""
    n = graph.n_nodes
    merge = Contraction.on(backend).merge
    graph = graph._replace(links=merge(graph.links, old, new_node, n))
    if graph.wishes is not None:
        graph = graph._replace(wishes=graph.wishes.merged(backend, old))
    if not graph.nets.n_rows:
        return graph
    nets = merge(graph.nets, sparse.each_row(backend, graph.nets), new_node, n)
    return _multiply_out(backend, graph._replace(nets=nets))


def _multiply_out(backend: Backend, graph: Hypergraph) -> Hypergraph:
    """Turn the small nets into links."""
    n = graph.n_nodes
    # Once even a full matrix of links is no larger than the nets, there is nothing to lose.
    most_pins = n if n * n <= graph.nets.nnz else MOST_PINS
    is_small = (graph.nets.lengths <= most_pins) & (graph.net_id == PRIVATE)
    large = backend.indexing.where(~is_small)
    if len(large) == graph.nets.n_rows:
        return graph
    weight = backend.xp.where(is_small, graph.net_weight, 0.0) if len(large) else graph.net_weight
    links = Contraction.on(backend).gram(graph.nets, weight, n)
    return graph._replace(
        links=sparse.add(backend, graph.links, links),
        nets=sparse.take_rows(backend, graph.nets, large),
        net_weight=graph.net_weight[large],
        net_id=graph.net_id[large],
    )


def gather(backend: Backend, team: Team, graph: Hypergraph, host: Backend) -> Hypergraph:
    """Return the whole team's hypergraph on the host, with the nodes in rank order."""
    own = graph if backend is host else Hypergraph(*(_to_host(backend, field) for field in graph))
    if team.size == 1:
        return own
    first_node = team.offset(own.n_nodes)
    parts = team.all_gather(
        own._replace(
            links=own.links._replace(indices=own.links.indices + first_node),
            nets=own.nets._replace(indices=own.nets.indices + first_node),
        )
    )
    volume, size, diagonal, links, nets, weight, net_ids, _ = zip(*parts, strict=True)
    n = sum(map(len, volume))
    # The parts of a shared net become one row. Private nets get numbers below zero, all different.
    ids = np.concatenate(net_ids)
    ids = np.where(ids == PRIVATE, -1 - np.arange(len(ids)), ids)
    _, first, row = np.unique(ids, return_index=True, return_inverse=True)
    rows = host.indexing.group(row, len(first))
    same_nodes = np.arange(n, dtype="int32")
    whole = Hypergraph(
        volume=np.concatenate(volume),
        size=np.concatenate(size),
        diagonal=np.concatenate(diagonal),
        links=host.indexing.stack(links),
        nets=Contraction.on(host).merge(host.indexing.stack(nets), rows, same_nodes, n),
        net_weight=np.concatenate(weight)[first],
        net_id=np.full(len(first), PRIVATE, "int64"),
    )
    return _multiply_out(host, whole)


def _to_host(backend: Backend, field: Array | Csr | None) -> Array:
    if field is None:
        return None
    return Csr(*map(backend.to_host, field)) if isinstance(field, Csr) else backend.to_host(field)


def self_attraction(backend: Backend, graph: Hypergraph) -> Array:
    """Return each node's attraction to itself. Its cost is its `diagonal` less that."""
    indexing = backend.indexing
    links = graph.links
    nets = graph.nets
    inside = links.indices == indexing.entry_rows(links.indptr)
    by_links = indexing.sum_by(links.indices[inside], links.data[inside], graph.n_nodes)
    per_pin = graph.net_weight[indexing.entry_rows(nets.indptr)] * nets.data**2
    return by_links + indexing.sum_by(nets.indices, per_pin, graph.n_nodes)


def on_boundary(backend: Backend, graph: Hypergraph, labels: Array) -> Array:
    """Mark the nodes that touch another cluster, or another process's nodes."""
    marked = Contraction.on(backend).mixed_rows(graph.links, labels)
    nets = graph.nets
    if nets.nnz:
        is_cut = Contraction.on(backend).mixed_rows(nets, labels)
        marked |= _pins_of(backend, graph, is_cut | (graph.net_id != PRIVATE))
    return marked


def on_shared_nets(backend: Backend, graph: Hypergraph) -> Array:
    """Mark the nodes that touch another process's."""
    return _pins_of(backend, graph, graph.net_id != PRIVATE)


def _pins_of(backend: Backend, graph: Hypergraph, is_chosen: Array) -> Array:
    nets = graph.nets
    marked = backend.xp.zeros(graph.n_nodes, "bool")
    marked[nets.indices[is_chosen.take(backend.indexing.entry_rows(nets.indptr))]] = True
    return marked


def with_neighbours(backend: Backend, graph: Hypergraph, marked: Array) -> Array:
    """Mark also the nodes that touch a marked one."""
    indexing = backend.indexing
    links = graph.links
    nets = graph.nets
    wider = marked.copy()
    wider[links.indices[indexing.entries_of(links.indptr, indexing.where(marked)).position]] = True
    if nets.nnz:
        net = indexing.entry_rows(nets.indptr)
        is_touched = backend.xp.zeros(nets.n_rows, "bool")
        is_touched[net[marked[nets.indices]]] = True
        wider |= _pins_of(backend, graph, is_touched)
    return wider
