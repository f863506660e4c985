"""The direct algorithm, refinement, the choice of K and the result's tables."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from sklearn.metrics import adjusted_rand_score

import gpuedge
from benchmarks import planted
from gpuedge import GpuEdgeWarning, Graph, cluster_edges
from gpuedge.datasets import road_network
from tests.helpers.graphs import grids
from tests.helpers.oracle import METHODS, close, methods, multigraphs, paper
from tests.helpers.results import expects, shares


@pytest.mark.parametrize("balance", [(0.5, 2), (0.9, 1.1)])
@pytest.mark.parametrize("method", METHODS[:5], ids=str)
def test_direct_keeps_the_band_and_beats_chance(method, balance):
    graph = road_network(21_000)
    nu = np.random.default_rng(0).uniform(1, 3, graph.n_vertices)
    result = cluster_edges(
        graph, 8, method, algorithm="direct", balance=balance, vertex_importance=nu
    )
    assert balance[0] - 1e-6 <= shares(result)[0] <= shares(result)[1] <= balance[1] + 1e-6
    close(result.ncost, gpuedge.ncost(graph, result.labels, method, vertex_importance=nu))
    random = gpuedge.ncost(
        graph, np.random.default_rng(0).integers(8, size=21_000), method, vertex_importance=nu
    )
    assert result.random_ncost == pytest.approx(random, rel=0.02)
    assert result.ncost < 0.85 * random
    assert "dpe" not in method or result.continuation() > 0.95


@expects("no labels were found within")
def test_a_heavy_edge_is_reported():
    graph = Graph(np.arange(40), np.arange(1, 41), [1] * 39 + [1_000])
    with pytest.warns(GpuEdgeWarning, match="too heavy for the band"):
        assert len(set(cluster_edges(graph, 8, "dpe", algorithm="direct").labels)) == 8


@expects(
    "cost more than random",
    "not determined by the graph",
    "one cluster holds",
    "repeat an earlier pair",
)
@settings(max_examples=15)
@given(multigraphs, methods)
def test_refining_never_raises_the_cost(graph, method):
    plain, refined = (
        cluster_edges(
            graph, min(3, graph.n_edges), method, algorithm="spectral", components="all", refine=r
        )
        for r in (False, True)
    )
    assert refined.ncost <= plain.ncost + 1e-9
    assert refined.sizes.min() > 0
    close(refined.ncost, paper(graph).ncost(refined.labels, method))


@expects("minimised directly")
@pytest.mark.parametrize("algorithm", ["auto", "direct"])
@pytest.mark.parametrize(
    ("make", "method"), [(planted.regions, "rge"), (planted.blocks, "pre"), (planted.routes, "dpe")]
)
def test_planted_structure(make, method, algorithm):
    graph, truth = make(100_000, 9, seed=1)
    assert (
        adjusted_rand_score(truth, cluster_edges(graph, 9, method, algorithm=algorithm).labels)
        >= 0.9
    )


@pytest.mark.parametrize("k", [2, 7, 20])
def test_the_planted_number_of_regions(k):
    result = cluster_edges(grids(k, 40), "auto")
    assert not result.notices
    assert result.n_clusters == len(result.eigenvalues) == result.eigenvectors.shape[1] == k


def test_a_scan_solves_once_and_may_suggest_nothing(monkeypatch):
    from gpuedge._pipeline import spectral

    solves, solve = [], spectral.solve
    monkeypatch.setattr(spectral, "solve", lambda *given: solves.append(1) or solve(*given))
    scan = gpuedge.scan_clusters(grids(4, 12), 7)
    assert (scan.suggested, len(solves), scan.table.n_clusters.tolist()) == (
        4,
        1,
        list(range(1, 8)),
    )
    assert (scan.table.ncost >= scan.table.eigenvalue.cumsum() - 1e-12).all()
    path = Graph(range(200), range(1, 201))
    assert "suggests no K" in repr(gpuedge.scan_clusters(path, 8))
    with pytest.warns(GpuEdgeWarning, match="suggests no number"):
        cluster_edges(path, "auto", max_clusters=8)


@expects("minimised directly")
@pytest.mark.parametrize(
    ("file", "pre", "dpe"),
    [("USA-road-d.NY.gr.gz", 56, 75), ("berlin-center_net.tntp", 59.5, 77.5)],
)
def test_costs_on_real_roads(data, file, pre, dpe):
    graph = gpuedge.read_graph(data / "roads" / file)
    assert cluster_edges(graph, 16, "pre").ncost <= pre
    assert (paths := cluster_edges(graph, 16, "dpe")).ncost <= dpe
    assert paths.continuation() >= 0.95


@expects("were set aside")
@pytest.mark.parametrize("method", ["pre", "dpe", "rge"])
def test_direct_among_hubs(data, method):
    result = cluster_edges(data / "hubs" / "wiki-Vote.txt", 16, method, algorithm="direct")
    assert 0.5 - 1e-6 <= shares(result)[0] <= shares(result)[1] <= 2 + 1e-6
    assert result.ncost < result.random_ncost


def test_tables_against_pandas_and_networkx():
    networkx = pytest.importorskip("networkx")
    result = cluster_edges(road_network(600), 4, "dpe", algorithm="direct")
    edges, table, members = result.to_frame(), result.clusters(), result.memberships()
    for c, own in edges.groupby("cluster"):
        G = networkx.from_pandas_edgelist(own, create_using=networkx.DiGraph)
        assert table.loc[c, ["edges", "vertices", "pieces"]].tolist() == [
            len(own),
            len(G),
            networkx.number_weakly_connected_components(G),
        ]
        net = (
            own.groupby("source").weight.sum().sub(own.groupby("target").weight.sum(), fill_value=0)
        )
        close(result.producers(2).query("cluster == @c").net_flow, net.nlargest(2))
        close(result.receptors(2).query("cluster == @c").net_flow, net.nsmallest(2))
        path = result.paths().set_index("cluster").vertices[c]
        assert len(set(path)) == len(path) > 5
        assert all(G.has_edge(*step) for step in pairwise(path))
        assert set(members.query("cluster == @c").vertex) == set(G)
        part = result.subgraph(c)
        assert (part.source.tolist(), part.weight.tolist()) == (
            own.source.tolist(),
            own.weight.tolist(),
        )
        close(part.coordinates, result.graph.coordinates[part.vertices])
    close(members.groupby("vertex").share.sum(), np.ones(result.graph.n_vertices))
    counts = members.groupby("vertex").size()
    assert (
        result.coupling_vertices().set_index("vertex").n_clusters.to_dict()
        == counts[counts > 1].to_dict()
    )
    onward = (
        edges.reset_index()
        .merge(edges, left_on="target", right_on="source")
        .query("source_x != target_y")
    )
    assert result.continuation() == pytest.approx(
        onward.query("cluster_x == cluster_y")["index"].nunique() / onward["index"].nunique()
    )
    with pytest.raises(ValueError, match="no cluster 4"):
        result.subgraph(4)
