"""The suites for ``affinity="walk"``: known groups, beside the methods of network science.

A folder ``groups`` in the data holds ``graphs.json``, a list of each graph's name, k, and kind
("communities" or "roles"); ``NAME.csv``, with source, target, and perhaps weight and group; and
``NAME_classes.csv``, with a class for each vertex from 0 on. Without it, planted graphs are scored.
"""

from __future__ import annotations

import json
import random
import statistics
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import svds
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_mutual_info_score

import gpuedge
from benchmarks import planted
from benchmarks.cells import Rows
from benchmarks.runner import Bench

SEEDS = range(3)
MOST_CLUSTERS = 64


class Labelled(NamedTuple):
    """A graph, with a class for each vertex, and for each edge a group or -1."""

    name: str
    has_roles: bool
    k: int
    source: np.ndarray
    target: np.ndarray
    weight: np.ndarray
    classes: np.ndarray
    groups: np.ndarray

    def score(self, of_sources: np.ndarray, of_targets: np.ndarray) -> float:
        """Return the adjusted mutual information, in per cent, of labels for each edge's two ends.

        Communities are judged on the edges that lie in one. For roles, each vertex takes the
        commonest label of its edges, and the better of senders and receivers counts.
        """
        if not self.has_roles:
            inside = self.groups >= 0
            return 100 * adjusted_mutual_info_score(self.groups[inside], of_sources[inside])

        def of_one_side(ends: np.ndarray, labels: np.ndarray) -> float:
            commonest = pd.crosstab(ends, labels).idxmax(axis=1)
            return adjusted_mutual_info_score(self.classes[commonest.index], commonest)

        return 100 * max(of_one_side(self.source, of_sources), of_one_side(self.target, of_targets))


Method = Callable[[Labelled, int], tuple[np.ndarray, np.ndarray]]
"""Takes a seed, and labels each edge at its source and at its target."""


def _labelled_graphs(bench: Bench) -> Iterator[Labelled]:
    listing = next(bench.data.rglob("groups/graphs.json"), None) if bench.data else None
    if listing is None:
        for name, shift in (("planted", 0), ("planted roles", 1)):
            s, t, classes = planted.degree_corrected(max(int(1e5 * bench.scale), 4_000), 8, shift)
            groups = np.where(classes[s] == classes[t], classes[s], -1)
            yield Labelled(name, bool(shift), 8, s, t, np.ones(len(s)), classes, groups)
        return
    for entry in json.loads(listing.read_text()):
        edges = pd.read_csv(listing.with_name(f"{entry['name']}.csv"))
        classes = pd.read_csv(listing.with_name(f"{entry['name']}_classes.csv"))["class"].to_numpy()
        s, t = edges["source"].to_numpy(), edges["target"].to_numpy()
        weight = np.asarray(edges.get("weight", np.ones(len(s))), float)
        groups = np.asarray(edges.get("group", np.where(classes[s] == classes[t], classes[s], -1)))
        has_roles = entry["kind"] == "roles"
        yield Labelled(entry["name"], has_roles, entry["k"], s, t, weight, classes, groups)


def _gpuedge(
    graph: Labelled, seed: int, affinity: str, is_told_k: bool = True
) -> tuple[np.ndarray, np.ndarray]:
    with warnings.catch_warnings(action="ignore"):
        labels = gpuedge.cluster_edges(
            gpuedge.Graph(graph.source, graph.target, graph.weight),
            graph.k if is_told_k else "auto",
            "pre" if graph.has_roles else "rge",
            affinity=affinity,
            max_clusters=MOST_CLUSTERS,
            random_state=seed,
        ).labels
    return labels, labels


def _igraph(graph: Labelled, seed: int, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Cluster the vertices, without directions or K. An edge follows its end of lower degree."""
    import igraph

    random.seed(seed)
    network = igraph.Graph(len(graph.classes), np.c_[graph.source, graph.target])
    if name == "Leiden":
        found = network.community_leiden("modularity", graph.weight, n_iterations=-1)
    else:
        found = network.community_infomap(graph.weight, trials=1)
    degree = np.array(network.degree())
    quieter = np.where(degree[graph.source] <= degree[graph.target], graph.source, graph.target)
    labels = np.array(found.membership)[quieter]
    return labels, labels


def _disim(graph: Labelled, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Cluster senders and receivers apart, by singular vectors (Rohe, Qin and Yu, 2016)."""
    n = len(graph.classes)
    ends = (graph.source, graph.target)
    out, into = (np.bincount(end, graph.weight, n) + graph.weight.sum() / n for end in ends)
    scaled = graph.weight / np.sqrt(out[graph.source] * into[graph.target])
    left, _, right = svds(sparse.csr_array((scaled, ends), (n, n)), graph.k, random_state=seed)

    def label(rows: np.ndarray, end: np.ndarray) -> np.ndarray:
        rows = rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-300)
        kmeans = KMeans(graph.k, n_init=5, random_state=seed).fit(rows[np.unique(end)])
        return kmeans.predict(rows)[end]

    return label(left, graph.source), label(right.T, graph.target)


OURS: dict[str, Method] = {
    "paper": partial(_gpuedge, affinity="paper"),
    "walk": partial(_gpuedge, affinity="walk"),
    "walk, not told K": partial(_gpuedge, affinity="walk", is_told_k=False),
}
FOR_COMMUNITIES = {name: partial(_igraph, name=name) for name in ("Leiden", "Infomap")}
FOR_ROLES = {"DiSim": _disim}


def communities(bench: Bench) -> Rows:
    """Adjusted mutual information with the known groups, in per cent, as means of three seeds."""
    for graph in sorted(_labelled_graphs(bench), key=lambda each: each.has_roles):
        row = {"graph": graph.name, "method": "PRE" if graph.has_roles else "RGE", "K": graph.k}
        row |= dict.fromkeys([*OURS, *FOR_COMMUNITIES, *FOR_ROLES], "")
        for name, method in (OURS | (FOR_ROLES if graph.has_roles else FOR_COMMUNITIES)).items():
            row[name] = (
                f"{statistics.mean(graph.score(*method(graph, seed)) for seed in SEEDS):.0f}"
            )
        yield row


def walk(bench: Bench) -> Rows:
    """A walk's RGE at K = 16, beside igraph's Leiden run to convergence: medians of three seeds."""
    for name in bench.resolve("Epinions", "NotreDame"):
        ours, theirs = [], []
        for seed in SEEDS:
            options = {"affinity": "walk", "random_state": seed, "labels_only": True}
            ours.append(bench.ours(name, 16, once=True, **options))
            theirs.append(bench.measure("leiden", graph=bench.arrays(name), seed=seed))
        seconds, their_seconds = (
            statistics.median(run["seconds"] for run in runs) for runs in (ours, theirs)
        )
        yield {
            "graph": name,
            "algorithm": ours[0]["algorithm"],
            "gpuedge": f"{seconds:.2f} s",
            "Leiden": f"{their_seconds:.2f} s",
            "ratio": f"{seconds / their_seconds:.2f}",
        }


def walk_scaling(bench: Bench) -> Rows:
    """A walk's RGE on 16 planted groups with uneven degrees, as the graph grows tenfold."""
    names = list(dict.fromkeys(bench.resolve("groups 1000000", "groups 10000000")))
    specs = [bench.spec(name, 16) | {"affinity": "walk", "labels_only": True} for name in names]
    first = None
    for name, run in zip(names, bench.in_turn("ours", specs, bench.repeats), strict=True):
        first = first or run
        yield {
            "graph": name,
            "time": f"{run['seconds']:.2f} s, {run['seconds'] / first['seconds']:.1f}×",
            "peak memory": f"{run['peak'] / 1e6:,.0f} MB, {run['peak'] / first['peak']:.1f}×",
            "adjusted Rand index": f"{run['ari']:.3f}",
        }
