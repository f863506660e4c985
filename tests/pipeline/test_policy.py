"""No useless answer is handed over in silence."""

import logging
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.metrics import adjusted_rand_score

import gpuedge
from gpuedge import GpuEdgeWarning, Graph, InputError, cluster_edges
from gpuedge._backends.backend import Backend
from gpuedge._eigen.iterations import libraries, lobpcg
from gpuedge._graph.parallel import count_repeats
from gpuedge.datasets import road_network
from tests.helpers import graphs
from tests.helpers.oracle import close, random_graph
from tests.helpers.results import expects


def says(result, *words):
    return any(all(word in notice for word in words) for notice in result.notices)


def largest_share(result):
    return result.sizes[0] / result.sizes.sum()


# Routes


@expects("cost more than random", "minimised directly", "routes were kept whole")
@pytest.mark.parametrize(
    ("flows", "lengths", "options"),
    [
        (range(1, 7), 500, {}),
        ([1, 3, 9, 27], [900, 200, 500, 300], {"noise": 0.08}),
        (range(1, 7), 300, {"n": 1_500}),
        (range(1, 7), 2_500, {"n": 50_000}),
    ],
)
def test_the_default_finds_planted_routes(flows, lengths, options):
    graph, truth = graphs.routes(flows, lengths, **options)
    result = cluster_edges(graph, len(flows), "dpe")
    assert (result.algorithm, adjusted_rand_score(truth, result.labels)) == ("direct", 1)
    assert says(result, "minimised directly")


@expects("minimised directly", "routes were kept whole")
def test_routes_are_grouped_whole_or_cut_into_stretches():
    graph, truth = graphs.routes(range(1, 7), 500)
    fewer = cluster_edges(graph, 3, "dpe")
    assert len(set(zip(truth, fewer.labels, strict=True))) == 6
    more = cluster_edges(graph, 9, "dpe")
    assert len(set(zip(truth, more.labels, strict=True))) == 9
    assert np.count_nonzero(np.diff(more.labels)) == 8


@expects("break up the", "minimised directly", "routes were kept whole")
def test_spectral_labels_that_break_routes_are_kept_with_a_notice():
    graph, truth = graphs.routes(range(1, 7), 500)
    result = cluster_edges(graph, 6, "dpe", algorithm="spectral")
    assert adjusted_rand_score(truth, result.labels) < 0.1
    assert says(result, "break up the 6 long routes", "algorithm='auto'")
    close(cluster_edges(graph, 6, "dpe").eigenvalues, result.eigenvalues, 1e-12)


def test_a_single_path_stays_spectral():
    result = cluster_edges(Graph(range(300), range(1, 301)), 4, "dpe")
    assert (result.algorithm, result.notices) == ("spectral", [])


# Giants and islands


@expects("minimised directly", "one cluster holds", "repeat an earlier pair", "edges of hubs")
def test_a_giant_cluster_is_replaced_or_named():
    log = graphs.transactions()
    by_default = cluster_edges(log, 8)
    spectral = cluster_edges(log, 8, algorithm="spectral")
    assert largest_share(by_default) < 0.4 < 0.8 < largest_share(spectral)
    assert by_default.ncost < 15_000
    assert says(by_default, "one cluster holds", "minimised directly")
    assert says(spectral, "one cluster holds", "algorithm='direct'")
    close(by_default.eigenvalues, spectral.eigenvalues, 1e-12)


@expects("one cluster holds", "repeat an earlier pair")
def test_a_band_that_was_lifted_allows_a_giant_with_a_notice():
    result = cluster_edges(graphs.transactions(3_000), 8, balance=None)
    assert result.algorithm == "spectral"
    assert says(result, "one cluster holds", "narrower balance")


@expects("minimised directly")
@pytest.mark.parametrize("n_islands", [5, 7, 12])
def test_islands_do_not_use_up_the_clusters(n_islands):
    graph = graphs.joined(graphs.mesh(20, 20), *[graphs.mesh(4, 4)] * n_islands)
    result = cluster_edges(graph, 8)
    assert result.algorithm == "direct"
    assert largest_share(result) < 0.3
    assert not says(result, "grouped")


def test_components_of_a_fair_size_are_the_clusters():
    result = cluster_edges(graphs.joined(*(graphs.mesh(8, n) for n in (16, 6, 5))), 3)
    assert (result.algorithm, result.ncost, result.notices) == ("spectral", 0, [])


@expects("have no names", "minimised directly", "negative weights", "were set aside")
@pytest.mark.parametrize("method", ["rge", "pre", "dpe"])
@pytest.mark.parametrize("name", ["wiki-Vote.txt", "soc-sign-bitcoinotc.csv"])
def test_among_hubs_no_cluster_holds_most_edges(data, name, method):
    assert largest_share(cluster_edges(data / "hubs" / name, 8, method)) < 0.6


# Costs above chance


@expects("cost more than random", "repeat an earlier pair")
def test_labels_that_cost_more_than_random_ones_say_so():
    result = cluster_edges(graphs.communities(3_000, 8, 0.05), 8, "dpe")
    assert result.ncost > result.random_ncost
    assert says(result, "more than random", "algorithm='direct'", "find_corridors")


@expects(
    "no labels were found within", "one cluster holds", "too heavy for the band", "edges of hubs"
)
@pytest.mark.parametrize("method", ["rge", "pre", "dpe"])
@pytest.mark.parametrize("name", ["cypress", "covid_largest", "us_migration", "rhesus"])
def test_direct_labels_cost_less_than_random_ones(data, name, method):
    result = cluster_edges(data / "paper" / f"{name}.csv", 10, method, algorithm="direct")
    assert result.ncost < result.random_ncost


@expects(
    "no labels were found within",
    "one cluster holds",
    "repeat an earlier pair",
    "too heavy for the band",
    "too few or too uneven",
)
@given(st.integers(0, 999), st.integers(2, 6), st.sampled_from(["rge", "pre", "dpe"]))
def test_so_they_do_with_wild_weights(seed, k, method):
    rng = np.random.default_rng(seed)
    graph = graphs.without_loops(*rng.integers(0, 9, (2, 40)), rng.lognormal(0, 3, 40))
    result = cluster_edges(graph, k, method, algorithm="direct")
    assert result.ncost <= result.random_ncost


@expects("cost more than random", "no labels were found within", "one cluster holds", "too heavy")
def test_the_users_own_band_comes_before_that():
    graph = graphs.spreading()
    widened = cluster_edges(graph, 5, "dpe", algorithm="direct")
    held = cluster_edges(graph, 5, "dpe", algorithm="direct", balance=(0.5, 2))
    assert widened.ncost <= held.random_ncost < held.ncost
    assert says(widened, "within the band that cost less than random")
    assert says(held, "more than random", "wider balance")


@expects("minimised directly")
def test_a_mixture_that_is_mostly_rge_finds_regions():
    graph = road_network(12_000)
    mixture = {"rge": 1, "dpe": 0.1}
    regions = cluster_edges(graph, 8, algorithm="direct").labels
    assert cluster_edges(graph, 8, mixture).ncost <= 1.2 * gpuedge.ncost(graph, regions, mixture)


# The number of clusters


@expects("repeat an earlier pair")
def test_an_island_does_not_decide_k():
    towns = graphs.communities(3_000, 6, 0.01)
    grid = graphs.mesh(3, 3)
    graph = graphs.joined(towns, Graph(grid.source[:16], grid.target[:16]))
    assert cluster_edges(towns, "auto").n_clusters == 6
    assert cluster_edges(graph, "auto").sizes[-2:].tolist() == [pytest.approx(480, abs=40), 16]
    assert gpuedge.scan_clusters(graph).suggested == 7


def with_appendages(graph, n):
    """Hang n triangles on a graph, each by a path of tiny weights."""
    first = graph.n_vertices + 5 * np.arange(n)[:, None]
    source = np.c_[np.arange(n), first + np.array([0, 1, 2, 3, 4])].ravel()
    target = (first + np.array([0, 1, 2, 3, 4, 2])).ravel()
    weight = np.r_[np.ones(graph.n_edges), np.tile([1e-9] * 3 + [1] * 3, n)]
    return Graph(np.r_[graph.source, source], np.r_[graph.target, target], weight)


@expects("repeat an earlier pair", "suggests no number")
def test_nor_do_tiny_weights():
    result = cluster_edges(with_appendages(graphs.communities(3_000, 6, 0.01), 3), "auto")
    assert np.count_nonzero(result.sizes > 400) == 6
    featureless = cluster_edges(with_appendages(graphs.mesh(40, 4), 3), "auto")
    assert says(featureless, "suggests no number")
    assert featureless.converged
    assert largest_share(featureless) < 0.8


# Logs


@expects("minimised directly", "edges of hubs")
def test_a_log_is_told_how_to_merge_its_rows():
    log = graphs.transactions(3_000)
    with pytest.warns(GpuEdgeWarning, match="repeat an earlier pair.*merge_parallel=True"):
        cluster_edges(log, 4)
    merged = cluster_edges(log, 4, merge_parallel=True)
    assert not says(merged, "repeat")
    assert (merged.to_frame().groupby(["source", "target"]).cluster.nunique() == 1).all()


@pytest.mark.parametrize("n", [3, 400, 100_000])
@pytest.mark.parametrize("directed", [True, False])
def test_a_sample_estimates_the_repeats(n, directed):
    graph = graphs.without_loops(*np.random.default_rng(0).integers(0, n, (2, 300_000)))
    ends = np.array([graph.source, graph.target])
    first, second = ends if directed else np.sort(ends, axis=0)
    share = 1 - len(np.unique(first * n + second)) / graph.n_edges
    found = count_repeats(Backend(), graph._source, graph._target, directed)
    assert found.n_repeats / found.n_edges == pytest.approx(share, abs=0.02)


# The solver


@expects("cost more than random", "not determined by the graph", "one cluster holds")
@pytest.mark.parametrize("solver", ["auto", "lobpcg", "eigsh"])
@pytest.mark.parametrize("case", ["dpe", "pre", "pair weights"])
def test_many_zero_eigenvalues_converge(case, solver):
    graph, method, options = graphs.dust(22_000), case, {}
    if case == "pair weights":
        graph, method = road_network(3_000), "rge"
        options = {"pair_weights": graphs.thinned_pairs(graph, 0.5)}
    result = cluster_edges(graph, 8, method, algorithm="spectral", solver=solver, **options)
    Y = result.eigenvectors
    assert result.converged
    assert abs(gpuedge.flow_laplacian(graph, method, **options) @ Y).max() < 1e-12
    close(Y.T @ Y, np.eye(8), 1e-10)


def test_lanczos_needs_few_steps_for_each_solve_on_a_cubic_mesh(monkeypatch):
    steps = []
    solve = libraries.conjugate_gradients

    def counted(space, apply, precondition, *rest):
        steps.append(0)

        def counting(R):
            steps[-1] += 1
            return precondition(R)

        return solve(space, apply, counting, *rest)

    monkeypatch.setattr(libraries, "conjugate_gradients", counted)
    graph = graphs.mesh(13, 13, 13)
    result = cluster_edges(graph, 7, solver="eigsh")
    assert result.converged
    assert max(steps) <= 3  # with a thinned factor, each takes about 16
    close(result.eigenvalues, cluster_edges(graph, 7, solver="lobpcg").eigenvalues, 1e-6)


@expects("did not converge")
def test_more_iterations_are_advised_only_if_they_ran_out(monkeypatch):
    graph = road_network(3_000)
    assert says(cluster_edges(graph, 4, max_iter=1), "did not converge", "raise max_iter")
    monkeypatch.setattr(lobpcg, "MAX_STALLED_STEPS", -1)
    stalled = cluster_edges(graph, 4)
    assert says(stalled, "did not converge", "stopped improving")
    assert not says(stalled, "max_iter")


# Names and progress


def test_clusters_are_named_by_what_they_are():
    feeding = Graph(["grass"] * 3 + ["ant", "bee", "fly"], ["cow", "doe", "ewe"] + ["frog"] * 3)
    feeding = Graph(feeding.source, feeding.target, [9, 1, 1, 1, 1, 1])
    result = cluster_edges(feeding, 2, "pre")
    assert result.names == ["from grass to cow", "from ant, bee to frog"]
    assert result.clusters().flow_share.tolist() == pytest.approx([11 / 14, 3 / 14])
    crossing = Graph(list("abxcpqxr"), list("bxcdqxrs"), [2] * 4 + [1] * 4)
    assert cluster_edges(crossing, 2, "dpe", algorithm="direct").names == [
        "along a > b > x > c > d",
        "along p > q > x > r > s",
    ]


def test_regions_on_a_map_are_named_by_their_place():
    grid = graphs.mesh(30, 4)
    xy = np.column_stack(np.divmod(np.arange(120), 4))
    result = cluster_edges(Graph(grid.source, grid.target, coordinates=xy), 3)
    places = [name.split(",")[0] for name in result.names]
    assert [places[result.labels[grid.source == v][0]] for v in (0, 60, 119)] == [
        "west",
        "centre",
        "east",
    ]
    assert "Links" not in result.summary()


@expects("cost more than random", "negative weights", "one cluster holds", "repeat an earlier pair")
@given(st.lists(st.tuples(*[st.integers(0, 5)] * 2, st.integers(-1, 2)), min_size=1, max_size=12))
def test_any_result_can_be_described(edges):
    for method in ("rge", "pre", "dpe"):
        with suppress(InputError):  # too few usable edges
            result = cluster_edges(
                Graph(*zip(*edges, strict=True)), 2, method, algorithm="spectral"
            )
            assert all(name in result.summary() for name in result.names)


def test_progress_is_logged_and_shown_only_if_asked(caplog, capsys):
    graph = road_network(2_000)
    with caplog.at_level(logging.DEBUG, "gpuedge"):
        cluster_edges(graph, 3)
    assert capsys.readouterr() == ("", "")
    assert {"eigenvectors", "k-means"} <= set(caplog.messages)
    assert "step 1" in caplog.text
    gpuedge.EdgeClustering(3, verbose=True).fit(graph)
    shown = capsys.readouterr()
    assert (shown.out, "s] eigenvectors\n" in shown.err) == ("", True)


# Twigs among hubs


def with_twigs(graph, n_twigs):
    """Hang paths of three edges on a graph's first vertices."""
    stops = graph.vertices.max() + 1 + np.arange(3 * n_twigs).reshape(3, -1)
    source = np.r_[graph.source, graph.vertices[:n_twigs], stops[:2].ravel()]
    return gpuedge.Graph(source, np.r_[graph.target, stops.ravel()])


@expects("minimised directly", "repeat an earlier pair")
@pytest.mark.parametrize("method", ["rge", "pre", "dpe"])
def test_twigs_among_hubs_are_seen_without_any_eigenvector(method):
    graph = with_twigs(random_graph(400, 12_000, weighted=False), 10)
    result = cluster_edges(graph, 4, method)
    assert says(result, "they live on twigs")
    assert "eigenvectors" not in result.timings
    assert np.array_equal(result.labels, cluster_edges(graph, 4, method, algorithm="direct").labels)
    _, vectors = gpuedge.spectral_embedding(graph, 4, method)
    assert (vectors[12_000:] ** 2).sum() > 2.9  # all but RGE's constant one


@expects("repeat an earlier pair")
def test_twigs_do_not_hide_groups_that_are_cheaper_still():
    groups = graphs.joined(*(random_graph(100, 3_000, seed, False) for seed in range(4)))
    ring = np.arange(4) * 100
    graph = gpuedge.Graph(np.r_[groups.source, ring], np.r_[groups.target, np.roll(ring, 1)])
    result = cluster_edges(with_twigs(graph, 10), 4)
    assert (result.algorithm, largest_share(result) < 0.3) == ("spectral", True)
