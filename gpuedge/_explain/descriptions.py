"""Saying what each cluster is, in words: where it lies, and which vertices make it."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from gpuedge._explain.districts import totals_in_words
from gpuedge._explain.memberships import Memberships, best_per_cluster
from gpuedge._explain.record import Record
from gpuedge._explain.tables import Tables
from gpuedge._explain.text import printable
from gpuedge._graph.graph import Graph, flows_of, names_of
from gpuedge._paths.heavy_paths import heaviest_paths, without_parallels
from gpuedge._paths.pairing import Flows

MOST_NAMED = 3
NAMED_SHARE = 0.6
"""A list of vertices stops once it has this share of the flow, or that many names."""
MINOR_SCORE = 0.12
"""Nor does it take a vertex that counts for less than this share of its first."""
NAMELESS_SCORE = 0.1
"""Where vertices have names, one without counts for this share of what it otherwise would."""
LONGEST_ID = 26
WHOLE_PATH = 5
"""A path of more vertices than this is named by its ends and its middle."""
MOST_TRACED = 500
"""Clusters for which a path is looked for. The many smaller ones are named as regions are."""
COMPACT = 0.7
"""A cluster has a place if its spread is under this share of the whole graph's."""
OFF_CENTRE = 0.5
"""Standard deviations from the middle at which a place is north, say, and not central."""
UNUSUAL_WEIGHT = 3
"""A cluster is heavy or light if its mean weight differs from the graph's by this factor."""
NO_PATH = np.empty(0, "int64")


class Descriptions(NamedTuple):
    """An entry for each cluster. In a team, vertices and edges are of no one numbering."""

    name: list[str]
    flow_share: np.ndarray
    """Of the weight of all the graph's edges."""
    main_vertices: list[np.ndarray]
    """The numbers of those in the name."""
    path: list[np.ndarray]
    """The edges, in order, of the path in the name. It is empty if there is none."""
    totals: Sequence[str] = ()
    """What a legend says in place of the share of the flow, if anything: "41.2 km"."""
    depots: np.ndarray = NO_PATH
    """The number of each one's vertex, if they have any."""


class _Phrase(NamedTuple):
    text: str
    vertices: np.ndarray
    path: np.ndarray = NO_PATH


class _MainVertices(NamedTuple):
    vertices: np.ndarray
    text: str
    have_most: bool


def describe_clusters(record: Record, tables: Tables) -> Descriptions:
    """Name regions by their own vertices, PRE's clusters by who feeds whom, and DPE's by a path."""
    method = record.method
    is_mostly_pre = method.pre > max(method.dpe, method.rge)
    phrases = _from_and_to(tables) if is_mostly_pre else _around(tables)
    if method.makes_paths:
        for cluster, phrase in _along(record, tables).items():
            phrases[cluster] = phrase

    flow_share = tables.flow_share()
    weight_ratio = flow_share / (record.sizes / tables.team.sum(record.graph.n_edges))
    names = []
    for phrase, place, ratio in zip(phrases, _places(tables), weight_ratio, strict=True):
        names.append(", ".join(filter(None, [place, _weight_in_words(ratio), phrase.text])))
    _, main_vertices, paths_taken = zip(*phrases, strict=True)
    totals = totals_in_words(record)
    found = Descriptions(names, flow_share, list(main_vertices), list(paths_taken), totals)
    plan = record.plan
    if plan is None or plan.depots is None or plan.depot_names is None:
        return found
    names = [printable(name) for name in plan.depot_names]
    return found._replace(name=names, main_vertices=[NO_PATH] * record.k, depots=plan.depots)


def _around(tables: Tables) -> list[_Phrase]:
    """A hub is in every cluster, so a vertex's weight is discounted by its share elsewhere."""
    members = tables.memberships
    weight = members.out + members.into
    score = weight * members.share()
    if (names := members.graph._naming.vertex_names) is not None:
        from gpuedge._graph.arrow import is_blank

        is_nameless = is_blank(names)[members.vertex]
        score[is_nameless] *= NAMELESS_SCORE
        if members.graph._naming.are_streets:
            score = _by_street(members, score, is_nameless)
    lists = _main_vertices(tables, weight, score)
    return [_Phrase(f"around {own.text}", own.vertices) for own in lists]


def _by_street(members: Memberships, score: np.ndarray, is_nameless: np.ndarray) -> np.ndarray:
    """Give one junction of each street the score of all that it has in the cluster."""
    from gpuedge._graph.arrow import to_array, whole

    names = whole(members.graph._naming.vertex_names).dictionary_encode()
    street = to_array(names.indices)[members.vertex].astype("int64")
    named = np.flatnonzero(~is_nameless)
    keys = street[named] << 32 | members.cluster[named]
    _, first, same = np.unique(keys, return_index=True, return_inverse=True)
    summed = np.where(is_nameless, score, 0.0)
    summed[named[first]] = np.bincount(same, score[named])
    return summed


def _from_and_to(tables: Tables) -> list[_Phrase]:
    def in_words(side: _MainVertices) -> str:
        return side.text + ("" if side.have_most else " etc.")

    members = tables.memberships
    senders = _main_vertices(tables, members.out, members.out)
    receivers = _main_vertices(tables, members.into, members.into)
    phrases = []
    for one, other in zip(senders, receivers, strict=True):
        firsts_first = [one.vertices[:1], other.vertices[:1], one.vertices[1:], other.vertices[1:]]
        text = f"from {in_words(one)} to {in_words(other)}"
        phrases.append(_Phrase(text, np.concatenate(firsts_first)))
    return phrases


def _main_vertices(tables: Tables, flow: np.ndarray, score: np.ndarray) -> list[_MainVertices]:
    """List each cluster's vertices of highest `score`, until they have most of its `flow`.

    Both have an entry for each of ``tables.memberships``.
    """
    members = tables.memberships
    enough = NAMED_SHARE * tables.per_cluster(members.cluster, flow)
    own = best_per_cluster(members.cluster, score, MOST_NAMED)
    names = np.array(_names(members.graph, members.vertex[own]), object)
    own_best = (members.vertex[own], members.cluster[own], flow[own], score[own], names)
    vertex, cluster, flow, score, names = map(tables.team.concatenate, own_best)

    best = best_per_cluster(cluster, score, MOST_NAMED)
    by_cluster = np.split(best, np.searchsorted(cluster[best], np.arange(1, len(enough))))
    lists = []
    for rows, goal in zip(by_cluster, enough, strict=True):
        flow_before = np.cumsum(flow[rows]) - flow[rows]
        named = rows[(flow_before < goal) & (score[rows] >= MINOR_SCORE * score[rows[0]])]
        text = ", ".join(dict.fromkeys(names[named]))
        lists.append(_MainVertices(vertex[named], text, flow[named].sum() >= goal))
    return lists


def _along(record: Record, tables: Tables) -> dict[int, _Phrase]:
    """Name the largest clusters by their heaviest path, of those that lie on one process."""
    graph = record.graph
    weight = flows_of(graph)
    usable = np.flatnonzero((graph._source != graph._target) & (weight > 0))
    usable = usable[np.argsort(record.labels[usable], kind="stable")]
    bounds = np.searchsorted(record.labels[usable], np.arange(min(record.k, MOST_TRACED) + 1))
    found = []
    for cluster, edges in enumerate(np.split(usable, bounds)[1:-1]):
        if not len(edges):
            continue
        own = Flows(graph._source[edges], graph._target[edges], weight[edges])
        flows, merged = without_parallels(tables.backend, own)
        [pairs] = heaviest_paths(tables.backend, flows, 1)
        path = edges[merged.edge_of_pair[pairs]]
        stops = vertices_along(graph, path)
        phrase = _Phrase(f"along {name_of_path(graph, stops)}", _named(stops), path)
        found.append((flows.weight[pairs].sum(), cluster, phrase))
    lightest_first = sorted(
        chain.from_iterable(tables.team.all_gather(found)), key=lambda own: own[0]
    )
    return {cluster: phrase for _, cluster, phrase in lightest_first}


def vertices_along(graph: Graph, path: np.ndarray) -> np.ndarray:
    """Return the numbers of the vertices that a path of edges passes, its ends among them."""
    return np.r_[graph._source[path[0]], graph._target[path]]


def name_of_path(graph: Graph, stops: np.ndarray) -> str:
    """Name a path by its vertices, or by some of them."""
    names = _names(graph, _named(stops))
    if len(stops) <= WHOLE_PATH:
        return " > ".join(names)
    start, middle, end = names
    return f"{start} to {end} via {middle}"


def _named(stops: np.ndarray) -> np.ndarray:
    return stops if len(stops) <= WHOLE_PATH else stops[[0, len(stops) // 2, -1]]


def _names(graph: Graph, vertices: np.ndarray) -> list[str]:
    return [printable(name, LONGEST_ID) for name in names_of(graph, vertices)]


def _weight_in_words(ratio: float) -> str:
    if ratio > UNUSUAL_WEIGHT:
        return "heavy"
    return "light" if ratio < 1 / UNUSUAL_WEIGHT else ""


def _places(tables: Tables) -> list[str]:
    """Say in which part of the map each cluster lies, or nothing if it lies all over."""
    k = tables.labelled.k
    if tables.graph.coordinates is None:
        return [""] * k
    xy = tables.graph.coordinates[tables.vertex]
    weight = tables.out + tables.into
    known = np.flatnonzero(np.isfinite(xy).all(axis=1) & (weight > 0))
    if not len(known):
        return [""] * k
    cluster = tables.cluster[known]
    weight = weight[known]
    offset = xy[known] - np.average(xy[known], axis=0, weights=weight)
    whole_variance = np.average(offset**2, axis=0, weights=weight)
    cluster_weight = np.bincount(cluster, weight, k)

    def means(values: np.ndarray) -> np.ndarray:
        sums = np.column_stack([np.bincount(cluster, weight * axis, k) for axis in values.T])
        return sums / np.where(cluster_weight > 0, cluster_weight, np.nan)[:, None]

    centre = means(offset)
    variance = (means(offset**2) - centre**2).sum(axis=1)
    has_a_place = variance < COMPACT**2 * whole_variance.sum()
    side = np.sign(centre) * (abs(centre) > OFF_CENTRE * np.sqrt(whole_variance))
    return [
        compass(each) if is_placed else ""
        for each, is_placed in zip(side, has_a_place, strict=True)
    ]


def compass(signs: np.ndarray) -> str:
    """Name a direction, given -1, 0 or 1 for x and for y."""
    east, north = signs
    words = [{1: "north", -1: "south"}.get(int(north)), {1: "east", -1: "west"}.get(int(east))]
    return "-".join(filter(None, words)) or "centre"
