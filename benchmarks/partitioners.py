"""Graph partitioners doing RGE's job, and a cost to judge them by. Nothing here imports gpuedge.

A partitioner labels vertices. Each edge follows its end of larger ``a = ν σ``, to which it is tied
most. So a vertex weighs the volume of the edges that follow it, and cutting an edge costs what it
has with the other edges at its other end, ``ν (σ - 1)``.
"""

from __future__ import annotations

import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from benchmarks.peers import Edges

MEAN_WEIGHT = 30
"""Partitioners take whole numbers, so weights are scaled to this mean and rounded."""
IMBALANCES = (0.5, 0.2, 0.05)
"""How far a part may exceed an even share. There is no lower bound, so a partitioner that leaves
parts too small is given the next of these."""


class Terms(NamedTuple):
    """The paper's quantities. An undirected graph's are those of its doubled digraph."""

    sigma: np.ndarray
    nu: np.ndarray
    volume: np.ndarray
    """For each input edge: of both directions, if it has two."""
    arcs_per_edge: int


def terms(edges: Edges) -> Terms:
    """Work out σ, ν and f."""
    s, t = edges.source, edges.target
    n = max(s.max(), t.max()) + 1
    w = np.ones(len(s)) if edges.weight is None else np.abs(edges.weight)
    out, into = np.bincount(s, w, n), np.bincount(t, w, n)
    sigma = np.bincount(s, minlength=n) + np.bincount(t, minlength=n)
    nu = (out + into) / w.sum()
    arcs_per_edge = 1 if edges.directed else 2
    if not edges.directed:
        out = into = out + into
    a = nu * sigma * arcs_per_edge
    volume = arcs_per_edge * w / 2 * (a[s] / out[s] + a[t] / into[t])
    return Terms(sigma * arcs_per_edge, nu, volume, arcs_per_edge)


def judge(edges: Edges, labels: np.ndarray, k: int) -> dict[str, Any]:
    """Return RGE's NCost, and the least and most volume in even shares.

    A cluster that has n of a vertex's σ edges cuts ``n (σ - n)`` pairs there, each of weight ν.
    """
    sigma, nu, f, arcs_per_edge = terms(edges)
    volume = np.bincount(labels, f, k)
    ends = (edges.source, edges.target)
    # Only the vertices with edges of several clusters count, which saves sorting all the rest.
    some_label = np.empty(len(sigma), labels.dtype)
    is_mixed = np.zeros(len(sigma), bool)
    for end in ends:
        some_label[end] = labels
    for end in ends:
        is_mixed[end[some_label[end] != labels]] = True
    keys = [end[is_mixed[end]].astype("int64") * k + labels[is_mixed[end]] for end in ends]
    places, n = np.unique(np.concatenate(keys), return_counts=True)
    vertex, cluster = np.divmod(places, k)
    n = n * arcs_per_edge
    cut = np.bincount(cluster, nu[vertex] * n * (sigma[vertex] - n), k)
    return {
        "ncost": float((cut[volume > 0] / volume[volume > 0]).sum()),
        "volumes": [volume.min() / volume.mean(), volume.max() / volume.mean()],
    }


def count_pieces(source: np.ndarray, target: np.ndarray, labels: np.ndarray) -> int:
    """Count the connected components of all the clusters."""
    keys = np.array([source, target], "int64") * (labels.max() + 1) + labels
    places, ends = np.unique(keys, return_inverse=True)
    joins = sparse.coo_array((np.ones(len(labels)), ends.reshape(2, -1)), (len(places),) * 2)
    return int(csgraph.connected_components(joins, directed=False)[0])


class VertexGraph(NamedTuple):
    """What a partitioner is given."""

    adjacency: Any
    """Symmetric CSR, of whole numbers."""
    vertex_weight: np.ndarray
    followed: np.ndarray
    """The vertex whose label each edge takes."""


def vertex_graph(edges: Edges) -> VertexGraph:
    """Convert an edge list."""
    s, t = edges.source, edges.target
    sigma, nu, volume, _ = terms(edges)
    n = len(sigma)
    a = nu * sigma
    followed = np.where(a[s] >= a[t], s, t)
    edge_weight = (nu * (sigma - 1))[s + t - followed]
    edge_weight = np.maximum(_rounded(edge_weight), 1)
    adjacency = sparse.csr_array((edge_weight, (s, t)), (n, n))
    return VertexGraph(
        adjacency + adjacency.T, _rounded(np.bincount(followed, volume, n)), followed
    )


def _rounded(weights: np.ndarray) -> np.ndarray:
    return np.rint(weights * (MEAN_WEIGHT / weights.mean())).astype("int64")


def line_graph(edges: Edges) -> VertexGraph:
    """Convert an edge list exactly: a node for each street, of all the arcs between two vertices.

    Two streets at a vertex are linked by ν for each pair of their arcs. That graph is several times
    the size of the `vertex_graph`, but lets a partitioner divide a vertex's edges as it likes.
    """
    s, t = edges.source.astype("int64"), edges.target.astype("int64")
    sigma, nu, volume, _ = terms(edges)
    n = len(sigma)
    _, street = np.unique(np.minimum(s, t) * n + np.maximum(s, t), return_inverse=True)
    arcs = sparse.csr_array((np.ones(2 * len(s)), (np.r_[s, t], np.r_[street, street])))
    upper = sparse.triu(arcs.T @ sparse.diags_array(nu) @ arcs, 1).tocsr()
    upper = sparse.csr_array(
        (np.maximum(_rounded(upper.data), 1), upper.indices, upper.indptr), upper.shape
    )
    return VertexGraph(
        upper + upper.T, np.maximum(_rounded(np.bincount(street, volume)), 1), street
    )


Partitioner = Callable[[VertexGraph, int, float, int], Any]
"""Takes the graph, K, the imbalance and a seed, and returns each vertex's part."""


def metis(n_threads: int) -> Partitioner:
    """METIS's k-way partitioning, which has one thread."""
    import pymetis

    def partition(graph: VertexGraph, k: int, imbalance: float, seed: int) -> Any:
        A = graph.adjacency
        return pymetis.part_graph(
            k,
            pymetis.CSRAdjacency(A.indptr.astype("int64"), A.indices.astype("int64")),
            vweights=graph.vertex_weight,
            eweights=A.data,
            recursive=False,
            options=pymetis.Options(ufactor=int(1000 * imbalance), seed=seed + 1),  # 0 means 1
        ).vertex_part

    return partition


def mt_kahypar(n_threads: int) -> Partitioner:
    """Mt-KaHyPar's quality preset, which refines by flows.

    The function's `seconds` are those of its last run, without handing over the graph.
    """
    import mtkahypar

    library = mtkahypar.initialize(n_threads, False)

    def partition(graph: VertexGraph, k: int, imbalance: float, seed: int) -> Any:
        mtkahypar.set_seed(seed)
        context = library.context_from_preset(mtkahypar.PresetType.QUALITY)
        context.set_partitioning_parameters(k, imbalance, mtkahypar.Objective.CUT)
        context.logging = False
        upper = sparse.triu(graph.adjacency).tocoo()
        pairs = list(zip(upper.row.tolist(), upper.col.tolist(), strict=True))
        weights = (graph.vertex_weight.tolist(), upper.data.tolist())
        own = library.create_graph(context, upper.shape[0], upper.nnz, pairs, *weights)
        start = time.perf_counter()
        found = own.partition(context)
        partition.seconds = time.perf_counter() - start
        return found.get_partition()

    return partition


def kaminpar(n_threads: int) -> Partitioner:
    """KaMinPar's strong preset. Its Python interface reads graphs only from files."""
    import kaminpar as library

    def partition(graph: VertexGraph, k: int, imbalance: float, seed: int) -> Any:
        A = graph.adjacency
        cells = np.c_[A.indices + 1, A.data].ravel().astype(str).tolist()
        bounds = (2 * A.indptr).tolist()
        lines = [f"{A.shape[0]} {A.nnz // 2} 11"]
        for v, weight in enumerate(np.maximum(graph.vertex_weight, 1).tolist()):
            lines.append(" ".join([str(weight), *cells[bounds[v] : bounds[v + 1]]]))
        with tempfile.TemporaryDirectory() as folder:
            file = Path(folder, "graph.metis")
            file.write_text("\n".join(lines) + "\n")
            own = library.load_graph(str(file), library.GraphFileFormat.METIS)
        library.reseed(seed)
        solver = library.KaMinPar(n_threads, library.strong_context())
        return solver.compute_partition(own, k, imbalance)

    return partition


PARTITIONERS = {"METIS": metis, "Mt-KaHyPar": mt_kahypar, "KaMinPar": kaminpar}
"""Each loads its library, which is not timed, for so many threads."""


def label_edges(
    partition: Partitioner,
    edges: Edges,
    k: int,
    imbalance: float,
    seed: int,
    by_lines: bool = False,
) -> np.ndarray:
    """Go from an edge list to a label for each edge."""
    graph = line_graph(edges) if by_lines else vertex_graph(edges)
    return np.asarray(partition(graph, k, imbalance, seed))[graph.followed]
