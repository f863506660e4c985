"""Making every cluster one piece, by merging its stray pieces into their neighbours."""

from __future__ import annotations

import numpy as np

from gpuedge._backends.structures import Array
from gpuedge._partition.multilevel import rows
from gpuedge._partition.multilevel.coarsening import Coarsener
from gpuedge._partition.multilevel.kernels.structures import Level
from gpuedge._partition.multilevel.levels import Levels
from gpuedge._partition.multilevel.stars import highest_by, number_pairs
from gpuedge._partition.multilevel.task import Task


def join_pieces(levels: Levels, coarsener: Coarsener, labels: Array) -> Array:
    """Merge the pieces of some clusters until k are left, given each edge's label.

    The graph has at most k components. Where there are wishes, the clusters keep their numbers.
    """
    task = levels.task
    backend = task.L.backend
    team = task.L.team
    k = task.balance.k
    piece, n_own = _find_pieces(task, labels)
    if team.sum(n_own) == k:
        return labels
    level = levels.gathered(levels.of_nodes(piece, n_own), piece)
    former = team.concatenate(highest_by(backend, piece, labels, n_own))
    step, level = coarsener.contract(level, _same_piece(task, level, former))
    group = coarsener.merge_to_k(level)
    if task.wishes is not None:
        volume = level.nodes.volume.astype(float)
        claim = volume + np.where(level.nodes.n_fixed > 0, volume.sum(), 0.0)
        group = renumbered_like(group, former.take(step.root), claim, k)
    return group.take(step.coarse_node).take(piece + team.offset(n_own))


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


def _find_pieces(task: Task, labels: Array) -> tuple[Array, int]:
    """Return each edge's piece, which is a component of its cluster; and their number."""
    backend = task.L.backend
    concatenate = backend.xp.concatenate
    edges = task.L.network.edges
    # Each cluster gets its own copy of every vertex that it touches.
    ends = concatenate(edges.ends)
    copy, n = number_pairs(backend, ends, edges.n_vertices, concatenate([labels, labels]))
    source, target = copy.reshape(2, -1)
    piece, n_pieces = backend.indexing.number_components(source, target, n)
    return backend.indexing.lookup(piece, source), n_pieces


def _same_piece(task: Task, level: Level, labels: Array) -> Array:
    """Point the nodes that count as one piece at their lowest.

    A piece can go on from one process to another. And a cluster's fixed edges count as one piece,
    even if they are not.
    """
    backend = task.L.backend
    xp = backend.xp
    indexing = backend.indexing
    links = rows.to_csr(backend, level.links)
    u = indexing.entry_rows(links.indptr)
    inside = indexing.where(labels[u] == labels[links.indices])
    fixed = indexing.where(level.nodes.n_fixed > 0)
    last_fixed = highest_by(backend, labels[fixed], fixed, task.balance.k)
    source = xp.concatenate([u[inside], fixed])
    target = xp.concatenate([links.indices[inside], last_fixed[labels[fixed]]])
    return indexing.components(source, target, level.n)
