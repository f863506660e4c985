"""Refining nodes that have no level yet. Only those near a boundary get one."""

from __future__ import annotations

from collections.abc import Callable

from gpuedge._backends.portable import Launches
from gpuedge._backends.structures import Array
from gpuedge._partition.multilevel.annealing import Clusters
from gpuedge._partition.multilevel.gathering import on_first_process
from gpuedge._partition.multilevel.kernels import boundary as kernels
from gpuedge._partition.multilevel.kernels.structures import DROPPED, Level
from gpuedge._partition.multilevel.levels import Levels, as_edges
from gpuedge._partition.multilevel.stars import highest_by
from gpuedge._partition.multilevel.task import Task

DEPTH = 2
"""The nodes that touch another cluster may move, and so many layers in all."""
GATHERED_NODES = 2**15
GATHERED_NODES_PER_CLUSTER = 200
"""A team gathers a boundary and its surroundings if they have no more nodes than one of these."""


def refine_boundary(
    levels: Levels, clusters: Clusters, node: Array, n: int,
    refine: Callable[[Level, Clusters], Clusters],
) -> Clusters | None:  # fmt: skip
    """Apply `refine` to a level of the nodes near the boundaries. Its outermost ones are fixed.

    Parameters
    ----------
    levels : Levels
    clusters : Clusters
        With a label for each edge.
    node : array of shape (L.size,)
        Each edge's, of n. The edges of a node have one label.
    n : int
    refine : callable

    Returns
    -------
    Clusters, or None
        With a label for each edge; or None if the nodes are too many for a team to gather.
    """
    task = levels.task
    backend = task.L.backend
    xp = backend.xp
    team = task.L.team
    indexing = backend.indexing
    is_movable, is_near = _near_boundary(task, clusters.labels, node, n)
    near = indexing.where(is_near)
    most_gathered = max(GATHERED_NODES, GATHERED_NODES_PER_CLUSTER * task.balance.k)
    if team.size > 1 and team.sum(len(near)) > most_gathered:
        return None

    place = xp.full(n, DROPPED, "int32")
    place[near] = xp.arange(len(near), dtype="int32")
    near_node = indexing.lookup(place, node)
    level = levels.of_nodes(near_node, len(near), exact=team.size == 1 and not task.connected)
    level.nodes.n_fixed[...] += ~is_movable.take(near)
    labels = highest_by(backend, node, clusters.labels, n)
    start = clusters._replace(labels=team.concatenate(labels.take(near)))
    whole = levels.gathered(level, near_node)
    found = on_first_process(task, len(near), lambda: refine(whole, start))
    labels[near] = found.labels
    return found._replace(labels=indexing.lookup(labels, node))


def _near_boundary(task: Task, labels: Array, node: Array, n: int) -> tuple[Array, Array]:
    """Mark the nodes that may move; and those, with all that they touch."""
    L = task.L
    xp = L.backend.xp
    team = L.team
    launch = Launches.on(L.backend).for_each
    edges = as_edges(L.network.edges)
    n_vertices = L.network.edges.n_vertices
    label_at = xp.empty(n_vertices, "int32")
    vertices = xp.empty(n_vertices, "bool")
    launch(kernels.mark_mixed, n_vertices, edges, labels, label_at, vertices, work=2 * L.size)
    if team.size > 1:
        both = team.sum_shared(xp.stack([xp.ones(n_vertices), label_at], axis=1))
        vertices |= both[:, 0] * label_at != both[:, 1]

    nodes = xp.zeros(n, "bool")
    for layer in range(DEPTH + 1):
        inner = nodes.copy()
        if layer:
            launch(kernels.mark_vertices, L.size, edges, node, nodes, vertices)
        if team.size > 1:
            vertices = team.sum_shared(vertices.astype("float32")) > 0
        launch(kernels.mark_nodes, L.size, edges, node, vertices, nodes)
    return inner, nodes
