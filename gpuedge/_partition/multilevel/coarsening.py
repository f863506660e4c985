"""Ever larger nodes: on each level, every node joins its best neighbour."""

from __future__ import annotations

import math
from typing import NamedTuple

from gpuedge._backends.backend import Backend
from gpuedge._backends.structures import Array, Csr
from gpuedge._backends.team import Team
from gpuedge._partition.multilevel import hypergraph, sparse
from gpuedge._partition.multilevel.contraction import Contraction, Partners
from gpuedge._partition.multilevel.hypergraph import Hypergraph

LARGEST_GROWTH = 10
"""A new node has at most this many times the mean size of the old ones. Among hubs the levels would
else shrink too fast, and lose good cuts."""
SLOW_SHRINKAGE = 0.75
"""If more than this share of the nodes would be left, nodes that do not touch may merge too."""
STALLED = 0.95
"""A level that keeps more than this share is not worth having."""


class Level(NamedTuple):
    """A hypergraph, and each of its nodes' number in the next coarser one."""

    graph: Hypergraph
    coarse_node: Array


class Hierarchy(NamedTuple):
    """Levels from the finest on; the coarsest hypergraph; and the labels that its nodes keep."""

    levels: list[Level]
    coarsest: Hypergraph
    labels: Array


class Limits(NamedTuple):
    """What holds a coarsening back."""

    goal: int
    """It stops at this many nodes, over the team."""
    fewest: int
    """No level has fewer than this."""
    size: float
    """No merger exceeds this."""
    connected: bool
    """Whether every node must be one piece."""


def coarsen(
    backend: Backend, team: Team, graph: Hypergraph, labels: Array, limits: Limits, seed: int
) -> Hierarchy:
    """Contract this process's `graph` again and again.

    Nodes merge only if they are on one process, and have the same entry in `labels`, (n_nodes,).
    Fixed nodes merge only with each other.
    """
    if graph.wishes is not None:
        labels = graph.wishes.blocks(labels)
    levels: list[Level] = []
    total_size = team.sum(float(graph.size.sum()))
    n_nodes = team.sum(graph.n_nodes)
    cap = 0.0  # it at least doubles, so that a level that hardly shrinks is not repeated
    while n_nodes > limits.goal:
        cap = min(max(LARGEST_GROWTH * total_size / n_nodes, 2 * cap), limits.size)
        coarse_node, n = group_nodes(backend, graph, labels, cap, limits.connected, seed + n_nodes)
        n_left = team.sum(n)
        if n_left < limits.fewest or (n_left > STALLED * n_nodes and cap == limits.size):
            break
        levels.append(Level(graph, coarse_node))
        graph = hypergraph.contract(backend, graph, coarse_node, n)
        labels = restrict(backend, labels, coarse_node, n)
        n_nodes = n_left
    return Hierarchy(levels, graph, labels)


def restrict(backend: Backend, labels: Array, coarse_node: Array, n: int) -> Array:
    """Return the label of each of n coarse nodes, all of whose parts have the same one."""
    coarse_labels = backend.xp.empty(n, labels.dtype)
    coarse_labels[coarse_node] = labels
    return coarse_labels


def group_nodes(
    backend: Backend, graph: Hypergraph, labels: Array, cap: float, connected: bool, seed: int
) -> tuple[Array, int]:
    """Point each node at its best neighbour, and make a group of each tree, as Borůvka did.

    Returns each node's group, and their number. No merger exceeds the size `cap`.
    """
    number_trees = backend.indexing.number_trees
    A = attractions(backend, graph, cap / 2)
    partners = Contraction.on(backend).best_partners(A, graph.volume, graph.size, cap, labels, seed)
    partner = partners.partner
    group, n = number_trees(partner)
    is_crowded = backend.indexing.sum_by(group, graph.size, n) > cap
    crowded = backend.indexing.where(is_crowded.take(group))
    if len(crowded):
        partner = _within_cap(backend, partners, group, crowded, graph.size, cap)
        group, n = number_trees(partner)
    if n > SLOW_SHRINKAGE * graph.n_nodes and not connected:
        group, n = number_trees(_join_siblings(backend, graph, A, partner, labels, cap))
    return group, n


def attractions(backend: Backend, graph: Hypergraph, most_size: float) -> Csr:
    """Return the links, and in place of each net's quadratic links, only those of its main pin.

    The main pin is the one with most edges there, of those within `most_size` if there are any.
    """
    nets = graph.nets
    if not nets.nnz:
        return graph.links
    xp = backend.xp
    indexing = backend.indexing
    net = indexing.entry_rows(nets.indptr)
    claim = xp.where(graph.size[nets.indices] <= most_size, abs(nets.data), 0.0)
    strongest = indexing.max_by(net, claim, nets.n_rows)
    candidates = indexing.where(claim == strongest[net])
    main_entry = indexing.max_by(net[candidates], candidates, nets.n_rows)[net]

    values = graph.net_weight[net] * nets.data * nets.data[main_entry]
    main_pin = nets.indices[main_entry]
    values[main_pin == nets.indices] = 0.0
    pairs = indexing.incidence(nets.indices, main_pin, graph.n_nodes)
    return sparse.add(backend, graph.links, backend.elimination.vertex_matrix(pairs, values).off)


def _within_cap(
    backend: Backend, partners: Partners, tree: Array, crowded: Array, size: Array, cap: float
) -> Array:
    """Return new partners, with the `crowded` nodes' trees cut back to the cap.

    Ratings rise towards a tree's root, so the nodes of highest rating are a connected part of it.
    A node that is cut off becomes its own partner.
    """
    xp = backend.xp
    partner = partners.partner
    crowded = crowded[xp.argsort(-partners.rating[crowded], kind="stable")]
    crowded = crowded[xp.argsort(tree[crowded], kind="stable")]
    filled = _size_before(backend, tree[crowded], size[crowded]) + size[crowded]
    is_cut_off = xp.zeros(len(size), "bool")
    is_cut_off[crowded] = filled > cap
    loses_partner = is_cut_off[crowded] | is_cut_off[partner[crowded]]
    partner[crowded] = xp.where(loses_partner, crowded, partner[crowded])
    return partner


def _join_siblings(
    backend: Backend, graph: Hypergraph, A: Csr, partner: Array, labels: Array, cap: float
) -> Array:
    """Give partners to the small nodes that are left alone, such as the leaves around a full hub.

    Those of one label and best neighbour, or with no neighbour at all, are taken in runs.
    """
    xp = backend.xp
    indexing = backend.indexing
    n = graph.n_nodes
    each = xp.arange(n, dtype="int32")
    best_partners = Contraction.on(backend).best_partners
    favourite = best_partners(A, graph.volume, graph.size, math.inf, labels, 0).partner
    family = xp.where(favourite == each, n + labels, favourite)
    alone = indexing.where((partner == each) & (graph.size <= cap / 2))
    run, n_runs = runs(backend, family[alone], graph.size[alone], cap / 2)
    last_of_run = indexing.max_by(run, alone, n_runs)
    partner[alone] = last_of_run[run]
    return partner


def runs(backend: Backend, keys: Array, size: Array, run_size: float) -> tuple[Array, int]:
    """Cut the items of each key into runs of about `run_size`, or one item more.

    Returns each item's run, and their number.
    """
    xp = backend.xp
    order = xp.argsort(keys, kind="stable")
    keys = keys[order]
    place = _size_before(backend, keys, size[order]) // run_size
    starts_run = xp.ones(len(keys), "bool")
    starts_run[1:] = (keys[1:] != keys[:-1]) | (place[1:] != place[:-1])
    run = xp.empty(len(keys), "int32")
    run[order] = backend.indexing.renumber(starts_run)
    return run, backend.indexing.count(starts_run)


def _size_before(backend: Backend, sorted_keys: Array, size: Array) -> Array:
    """Return, for each item, the summed size of the earlier ones that have its key."""
    before = backend.xp.cumsum(size) - size
    return before - before[backend.xp.searchsorted(sorted_keys, sorted_keys)]
