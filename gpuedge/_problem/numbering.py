"""From labels on the operator's rows to the labels that the user gets."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gpuedge._backends.structures import Array
from gpuedge._problem.edges import Edges
from gpuedge._problem.problem import Problem, per_input_edge

NO_EDGE = np.iinfo("int64").max
"""The first edge of a cluster on a process that holds none of it."""


class Numbering(NamedTuple):
    """Clusters as the user gets them."""

    labels: Array
    """The new label of each of this process's input edges, or -1."""
    old_label: np.ndarray
    """(k,): the label that each cluster had before."""
    sizes: np.ndarray
    """(k,): input edges in each cluster, over the whole team."""


class Nesting(NamedTuple):
    """Coarser clusters that the new ones lie within."""

    of_edge: Array
    """Each input edge's."""
    parent: np.ndarray
    """(k,): each new cluster's."""


def label_input_edges(
    edges: Edges, problem: Problem, labels: Array, k: int, nesting: Nesting | None = None
) -> Array:
    """Return a label for each input edge, given one of k for each row of the operator.

    A self-loop or weightless edge takes the cluster with most volume at its ends, of those that its
    `nesting` allows. If there is none, as on an island, the label is -1.
    """
    backend = edges.backend
    indexing = backend.indexing
    xp = backend.xp
    row = problem.row_of_edge
    input_labels = per_input_edge(backend, row, labels)
    if row is None or not (problem.set_aside["self_loops"] or problem.set_aside["zero_weights"]):
        return input_labels

    # Tabulate the volume of each cluster at the vertices that this process, or another, asks about.
    unlabelled = indexing.where(row < 0)
    is_asked = xp.zeros(edges.n_vertices, "bool")
    is_asked[edges.source[unlabelled]] = True
    is_asked[edges.target[unlabelled]] = True
    is_asked[backend.asarray(edges.team.shared_vertices())] = True
    vertices = indexing.where(is_asked)
    place = indexing.renumber(is_asked)
    n_merged = indexing.count_by(row[row >= 0], len(labels))  # parallel edges can share one row
    table = xp.zeros(len(vertices) * k)
    for end in (edges.source, edges.target):
        voters = indexing.where(is_asked[end] & (row >= 0))
        volume = problem.L.network.volume[row[voters]] / n_merged[row[voters]]
        table += indexing.sum_by(place[end[voters]] * k + input_labels[voters], volume, len(table))
    table = edges.team.restricted_to(vertices).sum_shared(table.reshape(len(vertices), k))

    if len(unlabelled):
        votes = table[place[edges.source[unlabelled]]] + table[place[edges.target[unlabelled]]]
        if nesting is not None:
            is_allowed = backend.asarray(nesting.parent) == nesting.of_edge[unlabelled][:, None]
            votes = xp.where(is_allowed, votes, 0.0)
        winner = xp.where(votes.max(axis=1) > 0, votes.argmax(axis=1), -1)
        input_labels[unlabelled] = winner.astype("int32")
    if edges.skipped is not None:
        input_labels[edges.skipped] = -1
    return input_labels


def as_numbered(edges: Edges, labels: Array, k: int) -> Numbering:
    """Keep the numbers of k clusters, on one process."""
    sizes = edges.backend.indexing.count_by(labels + 1, k + 1)[1:]
    return Numbering(labels, np.arange(k), edges.backend.to_host(sizes))


def number_by_size(edges: Edges, labels: Array, k: int) -> Numbering:
    """Renumber k clusters by size, and equal ones by their first edge. Label -1 stays."""
    backend = edges.backend
    xp = backend.xp
    team = edges.team
    # Tables have a first slot for label -1, which is then dropped.
    slot = labels + 1
    sizes = team.sum(backend.to_host(backend.indexing.count_by(slot, k + 1)))[1:]
    first_edge = np.zeros(k)
    if len(np.unique(sizes)) < k:
        # In 32 bits, and so by this process's own numbers: CuPy 14.0 has no `at` for int64.
        n_own = len(labels)
        first_row = backend.indexing.min_by(slot, xp.arange(n_own, dtype="int32"), k + 1, n_own)
        first_row = backend.to_host(first_row).astype("int64")
        own_first = np.where(first_row < n_own, first_row + team.offset(n_own), NO_EDGE)
        first_edge = np.min(team.all_gather(own_first), axis=0)[1:]
    old_label = np.lexsort((first_edge, -sizes))
    new_label = backend.asarray(np.append(-1, np.argsort(old_label)), "int32")
    return Numbering(backend.indexing.lookup(new_label, slot), old_label, sizes[old_label])
