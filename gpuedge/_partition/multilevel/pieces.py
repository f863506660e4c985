"""Making every cluster one piece, by merging its stray pieces into their neighbours."""

from __future__ import annotations

import math

import numpy as np

from gpuedge._backends.backend import Backend
from gpuedge._backends.structures import Array
from gpuedge._partition.multilevel import boundary, hypergraph
from gpuedge._partition.multilevel.annealing import Annealer
from gpuedge._partition.multilevel.coarsening import attractions, restrict
from gpuedge._partition.multilevel.coarsest import merge_down, merge_neighbours
from gpuedge._partition.multilevel.hypergraph import Hypergraph
from gpuedge._partition.multilevel.task import Partition, Task
from gpuedge._partition.multilevel.wishes import FREE


def join_pieces(task: Task, graph: Hypergraph, labels: Array) -> Partition:
    """Merge the pieces of some clusters until k are left. The graph has at most k components.

    Where there are wishes, the clusters keep their numbers.
    """
    backend = task.L.backend
    team = task.L.team
    host = task.host
    own_piece, n_own = _find_pieces(backend, graph, labels)
    labels = backend.to_host(team.concatenate(restrict(backend, labels, own_piece, n_own)))
    graph = hypergraph.contract(backend, graph, own_piece, n_own)
    graph = hypergraph.gather(backend, team, graph, host)

    # A piece can go on from one process to another.
    piece, n_pieces = _find_pieces(host, graph, labels)
    if graph.wishes is not None:  # a cluster's fixed edges count as one piece, even if they are not
        fixed = graph.wishes.merged(host, host.indexing.group(piece, n_pieces)).fixed
        keys = np.where(fixed == FREE, np.arange(n_pieces), n_pieces + fixed)
        distinct, number = np.unique(keys, return_inverse=True)
        piece = number[piece].astype("int32")
        n_pieces = len(distinct)
    graph = hypergraph.contract(host, graph, piece, n_pieces)
    A = attractions(host, graph, math.inf)
    if graph.wishes is None:
        merged = merge_down(task, graph, A, task.seed)
    else:
        group, _ = merge_neighbours(task, graph, A, task.seed)
        former = restrict(host, labels, piece, n_pieces)
        is_fixed = graph.wishes.fixed != FREE
        claim = graph.volume + np.where(is_fixed, graph.volume.sum(), 0.0)
        merged = renumbered_like(group, former, claim, task.balance.k)
    whole = Annealer(task, graph).measure(merged).at(piece)
    return boundary.own_part(task, whole, n_own).at(own_piece)


def renumbered_like(group: Array, labels: Array, claim: Array, k: int) -> Array:
    """Number at least k groups of items, so that the items that keep their label have most claim.

    All k labels are used. A group that is left over takes the label of most claim within it.
    """
    from scipy.optimize import linear_sum_assignment

    overlap = np.zeros((group.max() + 1, k))
    np.add.at(overlap, (group, labels), claim)
    number = overlap.argmax(axis=1).astype("int32")
    matched, clusters = linear_sum_assignment(overlap, maximize=True)
    number[matched] = clusters
    return number[group]


def _find_pieces(backend: Backend, graph: Hypergraph, labels: Array) -> tuple[Array, int]:
    """Return each node's piece, which is a component of its cluster; and their number."""
    xp = backend.xp
    indexing = backend.indexing
    links = graph.links
    nets = graph.nets
    rows = indexing.entry_rows(links.indptr)
    inside = indexing.where(labels[rows] == labels[links.indices])

    # At a net, each pin is joined to the next of the same cluster.
    keys = labels[nets.indices].astype("int64") * nets.n_rows + indexing.entry_rows(nets.indptr)
    order = xp.argsort(keys)
    pins = nets.indices[order]
    has_next = indexing.where(keys[order[:-1]] == keys[order[1:]])
    source = xp.concatenate([rows[inside], pins[has_next]])
    target = xp.concatenate([links.indices[inside], pins[has_next + 1]])
    return indexing.number_components(source, target, graph.n_nodes)
