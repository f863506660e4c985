"""Regions by the direct algorithm, as a user meets them: districts, splits and eigenvalues."""

import json
import pickle

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.base import clone
from sklearn.metrics import adjusted_rand_score

import gpuedge
from benchmarks import planted
from gpuedge import EdgeClustering, GpuEdgeWarning, Graph, InputError, cluster_edges
from gpuedge._cli import main
from gpuedge._pipeline import spectral
from gpuedge.datasets import road_network
from tests.helpers.graphs import grids, side_by_side
from tests.helpers.oracle import close, multigraphs, paper, random_graph
from tests.helpers.results import expects, in_band

ROADS = road_network(6_000)


@pytest.fixture
def solves(monkeypatch):
    calls, solve = [], spectral.solve
    monkeypatch.setattr(spectral, "solve", lambda *given: calls.append(1) or solve(*given))
    return calls


@pytest.fixture
def file(tmp_path):
    np.savetxt(tmp_path / "roads.csv", np.c_[ROADS.source, ROADS.target], "%d", ",")
    return str(tmp_path / "roads.csv")


def test_direct_regions_cost_less_than_spectral_ones_on_any_number_of_threads():
    graph = road_network(120_000)
    one, three = (cluster_edges(graph, 12, algorithm="direct", n_jobs=n) for n in (1, 3))
    by_eigenvectors = cluster_edges(graph, 12)
    assert one.labels.tolist() == three.labels.tolist()
    assert in_band(one)
    assert by_eigenvectors.eigenvalues.sum() < one.ncost < 0.7 * by_eigenvectors.ncost
    assert "algorithm='direct'" in by_eigenvectors.summary()
    assert "algorithm='direct'" not in one.summary()
    assert cluster_edges(graph, 12, refine=True).ncost < 0.7 * by_eigenvectors.ncost


def test_grids_are_cut_at_their_bridges():
    labels = cluster_edges(grids(9, 30), 9, algorithm="direct").clusters()
    assert labels.vertices.between(900, 902).all()


@expects(
    "cost more than random",
    "no connected clusters",
    "repeat an earlier pair",
    "too heavy for the band",
    "whole components were grouped",
)
@settings(max_examples=25)
@given(multigraphs, st.integers(1, 40), st.booleans())
def test_any_k_on_any_small_graph(graph, k, connected):
    k = min(k, graph.n_edges)
    n_components = cluster_edges(graph, 1, components="all").clusters().pieces[0]
    connected = bool(connected and n_components <= k)
    result = cluster_edges(graph, k, algorithm="direct", components="all", connected=connected)
    assert len(set(result.labels)) == k
    close(result.ncost, paper(graph).ncost(result.labels, "rge"))
    assert not connected or (result.clusters().pieces == 1).all()


@pytest.mark.parametrize("k", [300, 1_500])
def test_many_clusters_keep_the_band(k):
    assert in_band(cluster_edges(road_network(60_000), k, algorithm="direct"))


@expects("dividing the edges of hubs")
def test_a_star_is_cut_into_even_parts():
    result = cluster_edges(
        Graph(np.zeros(50_000, int), np.arange(1, 50_001)), 8, algorithm="direct"
    )
    assert in_band(result)


@expects("whole components were grouped")
@pytest.mark.parametrize("sizes", [(3_000, 450), (2_000, 2_000, *[20] * 40), [30] * 100], ids=len)
def test_the_band_is_met_across_components(sizes):
    graph = side_by_side(*(road_network(size, seed) for seed, size in enumerate(sizes)))
    result = cluster_edges(graph, 10, algorithm="direct", components="all", balance=(0.9, 1.1))
    assert in_band(result, 0.9, 1.1)


@pytest.mark.parametrize("other", ["pre", "dpe"])
def test_a_mixture_keeps_its_regions(other):
    graph = road_network(40_000)
    mixture = {"rge": 1, other: 0.1}
    result = cluster_edges(graph, 8, mixture, algorithm="direct")
    plain = cluster_edges(graph, 8, algorithm="direct")
    assert result.ncost < gpuedge.ncost(graph, plain.labels, mixture)
    assert result.clusters().pieces.sum() <= 5 * 8


# Connected clusters


@pytest.mark.parametrize("options", [{"algorithm": "direct"}, {}, {"refine": True}], ids=str)
@pytest.mark.parametrize("graph", [ROADS, random_graph(300, 3_000)], ids=["roads", "random"])
def test_connected_clusters_are_one_piece_each(graph, options):
    result = cluster_edges(graph, 40, connected=True, **options)
    assert (result.clusters().pieces == 1).all()
    assert result.algorithm == options.get("algorithm", "spectral")
    assert ", connected" in result.summary()


def test_districts_of_chicago(data):
    graph = gpuedge.read_graph(data / "roads" / "ChicagoRegional_flow.tntp")
    options = {"algorithm": "direct", "balance": (0.8, 1.25)}
    districts = cluster_edges(graph, 200, connected=True, **options)
    assert districts.clusters().pieces.tolist() == [1] * 200
    assert in_band(districts, 0.8, 1.25)
    assert districts.ncost <= 1.05 * cluster_edges(graph, 200, **options).ncost


def test_what_cannot_be_connected_is_explained():
    three = side_by_side(*[road_network(100)] * 3)
    with pytest.raises(InputError, match="3 components, so 2 clusters cannot each be one piece"):
        cluster_edges(three, 2, connected=True)
    with pytest.raises(InputError, match="for method 'rge' alone"):
        cluster_edges(three, 4, "dpe", connected=True)
    with pytest.warns(GpuEdgeWarning, match="no connected clusters were found within the band"):
        result = cluster_edges(three, 4, algorithm="direct", connected=True, balance=(0.9, 1.1))
    assert (result.clusters().pieces == 1).all()


# A balance that was given


@pytest.mark.parametrize("balance", [(0.95, 1.05), (0.5, 2.0)])
def test_a_given_balance_is_kept_or_reported(balance):
    graph = side_by_side(road_network(3_000), road_network(600))
    default = cluster_edges(graph, 2)
    assert (default.algorithm, default.notices, in_band(default)) == ("spectral", [], False)
    with pytest.warns(GpuEdgeWarning, match="break balance.*minimised directly"):
        kept = cluster_edges(graph, 2, balance=balance)
    assert kept.algorithm == "direct"
    assert in_band(kept, *balance)
    with pytest.warns(GpuEdgeWarning, match="break balance.*algorithm='direct' keeps to it"):
        reported = cluster_edges(graph, 2, algorithm="spectral", balance=balance)
    assert reported.labels.tolist() == default.labels.tolist()


def test_the_default_balance_stays_a_default_when_passed_on(tmp_path):
    graph = side_by_side(road_network(3_000), road_network(600))
    cluster_edges(graph, 2).save(tmp_path / "run.gpuedge")
    again = gpuedge.load_result(tmp_path / "run.gpuedge").settings
    assert again["balance"] == [0.5, 2.0]
    assert cluster_edges(graph, **again).algorithm == "spectral"
    assert cluster_edges(graph, 2, balance="auto").algorithm == "spectral"
    with pytest.raises(InputError, match="balance must be 'auto', None or"):
        cluster_edges(graph, 2, balance="even")
    estimator = pickle.loads(pickle.dumps(clone(EdgeClustering(2))))
    assert estimator.fit(graph).result_.algorithm == "spectral"


def test_the_flags(file):
    def run(*flags):
        printed = CliRunner().invoke(main, ["cluster", file, "-k", "30", "--json", *flags]).stdout
        return json.loads(printed)

    assert run()["algorithm"] == "spectral"
    assert run("--balance", "0.9", "1.1")["algorithm"] == "direct"
    districts = run("--connected", "--algorithm", "direct")
    assert {row["pieces"] for row in districts["clusters"]} == {1}
    assert len(districts["eigenvalues"]) == 30
    assert run("--algorithm", "direct", "--no-eigenvalues")["eigenvalues"] is None


# Eigenvalues on demand


def test_the_eigenproblem_is_solved_once_and_only_when_asked_for(solves, tmp_path):
    nu = np.random.default_rng(0).uniform(1, 3, ROADS.n_vertices)
    estimator = EdgeClustering(5, algorithm="direct", vertex_importance=nu).fit(ROADS)
    result = estimator.result_
    result.save(tmp_path / "run.gpuedge")
    copies = [gpuedge.load_result(tmp_path / "run.gpuedge"), pickle.loads(pickle.dumps(result))]
    assert "direct algorithm" in result.summary()
    assert "direct algorithm" in result.report()
    assert not solves

    assert (len(estimator.eigenvalues_), len(result.residuals), len(solves)) == (5, 5, 1)
    values, vectors = gpuedge.spectral_embedding(ROADS, 5, vertex_importance=nu)
    nu[:] = 1  # the result has its own
    for each in (result, *copies):
        assert each.eigenvectors.tolist() == vectors.tolist()
        assert each.eigenvalues.tolist() == values.tolist()
        assert (each.algorithm, each.converged, each.operator) == ("direct", True, "matrix-free")


def test_direct_pre_finds_blocks_with_no_eigenproblem_until_that_is_asked_for(solves):
    graph, truth = planted.blocks(20_000, 4, seed=1)
    result = cluster_edges(graph, 4, "pre", algorithm="direct")
    assert adjusted_rand_score(truth, result.labels) > 0.95
    assert not solves
    close(result.eigenvalues, gpuedge.spectral_embedding(graph, 4, "pre")[0])


def test_a_deferred_solve_that_fails_says_so():
    result = cluster_edges(road_network(30_000), 5, algorithm="direct", tol=1e-13, max_iter=1)
    with pytest.warns(GpuEdgeWarning, match="did not converge"):
        assert len(result.eigenvalues) == 5
    assert not result.converged


# Splitting


@expects("were set aside")
@pytest.mark.parametrize(
    "options",
    [{}, {"connected": True}, {"method": "pre"}, {"method": "dpe"}, {"merge_parallel": True}],
    ids=str,
)
def test_a_split_is_nested(options, tmp_path):
    loops = np.arange(0, ROADS.n_vertices, 2)
    island = 10_000 + np.arange(100)  # too small for 4 clusters, but not for 12 or 24
    graph = Graph(np.r_[ROADS.source, loops, island], np.r_[ROADS.target, loops, island + 1])
    coarse = cluster_edges(graph, 4, algorithm="direct", **options)
    fine = coarse.split(3)
    fine.save(tmp_path / "fine.gpuedge")
    finer = gpuedge.load_result(tmp_path / "fine.gpuedge").split(2)

    assert coarse.parent is None
    assert gpuedge.load_result(tmp_path / "fine.gpuedge").parent.tolist() == fine.parent.tolist()
    for parent, child, n in ((coarse, fine, 3), (fine, finer, 2)):
        assert np.bincount(child.parent).tolist() == [n] * parent.n_clusters
        assert np.r_[child.parent, -1][child.labels].tolist() == parent.labels.tolist()
        assert (np.diff(child.sizes) <= 0).all()
        share = n * child.clusters().volume / parent.clusters().volume.to_numpy()[child.parent]
        assert share.between(0.5 - 1e-6, 2 + 1e-6).all()
        assert "connected" not in options or (child.clusters().pieces == 1).all()
    assert finer.ncost < 0.9 * finer.random_ncost


def test_a_split_finds_the_grids_within_each_cluster():
    fine = cluster_edges(grids(6, 20), 2, algorithm="direct", balance=(0.9, 1.1)).split(3)
    assert fine.clusters().vertices.between(400, 402).all()


@expects("cost more than random")
def test_splits_that_cannot_be_made():
    result = cluster_edges(Graph(np.arange(6), np.arange(1, 7), [1, 1, 1, 1, 1, 500]), 2)
    with pytest.raises(InputError, match=r"has only \d usable edges"):
        result.split(6)
    with pytest.raises(InputError, match="n must be at least 1"):
        result.split(0)
    heavy = cluster_edges(Graph(np.arange(6), np.arange(1, 7), [1, 1, 1, 1, 1, 500]), 1)
    with pytest.warns(GpuEdgeWarning, match="could not be brought within balance"):
        heavy.split(5)
    with pytest.raises(InputError, match="pair_weights"):
        cluster_edges(ROADS, 2, pair_weights=abs(gpuedge.dual_graph(ROADS))).split(2)
