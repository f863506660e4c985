"""A planner's jobs: equal lengths, depots, one-way streets, and next year's plan."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

import gpuedge
from gpuedge import GpuEdgeWarning, Graph, InputError, cluster_edges
from gpuedge._partition.districts import compactness
from gpuedge.datasets import road_network
from tests.helpers.graphs import mesh
from tests.helpers.results import count_pieces, expects

nx = pytest.importorskip("networkx")

K = 6
EVEN = {"balance_by": "length", "balance": (0.97, 1.03), "connected": True}


def lengths(graph):
    return np.hypot(*(graph.coordinates[graph._source] - graph.coordinates[graph._target]).T)


def assert_even(graph, labels, size=None, k=K):
    size = lengths(graph) if size is None else size
    shares = np.bincount(labels, size) * k / size.sum()
    assert len(shares) == count_pieces(graph, labels) == k
    assert 0.97 - 1e-8 <= shares.min() <= shares.max() <= 1.03 + 1e-8


def distances(graph, origins):
    """Return the length along the streets from some vertices to each edge's source."""
    ends = (graph._source, graph._target)
    A = sparse.csr_array((lengths(graph), ends), (graph.n_vertices,) * 2)
    return dijkstra(A, directed=False, indices=origins)[:, graph._source]


@pytest.fixture(scope="module")
def old(roads):
    return cluster_edges(roads, K, **EVEN)


# What is balanced


def test_equal_lengths_are_measured_and_shown(roads, old):
    assert_even(roads, old.labels)
    assert old.algorithm == "direct"
    assert old.ncost == pytest.approx(gpuedge.ncost(roads, old.labels))
    totals = np.bincount(old.labels, lengths(roads))
    assert old.clusters().length.to_numpy() == pytest.approx(totals)
    assert "length  even shares" in old.summary()


def test_a_column_is_balanced_apart_from_the_weight(roads):
    bins = np.where(roads.coordinates[roads._source, 0] < np.median(roads.coordinates), 3, 0)
    table = pd.DataFrame({"u": roads.source, "v": roads.target, "flow": roads.weight, "bins": bins})
    result = cluster_edges(table, K, **EVEN | {"balance_by": "bins"})
    assert_even(roads, result.labels, bins)
    assert result.graph.weight.tolist() == roads.weight.tolist()
    by_array = cluster_edges(table, K, **EVEN | {"balance_by": bins})
    assert by_array.labels.tolist() == result.labels.tolist()


@pytest.mark.parametrize(
    "text", ["u,v,m\n0,1,1.5\n1,2,0.5\n2,3,1\n", "u;v;m\n0;1;1,5\n1;2;0,5\n2;3;1\n"]
)
def test_a_files_column_is_read_by_its_decimal_mark(tmp_path, text):
    (tmp_path / "in.csv").write_text(text)
    graph = gpuedge.read_graph(tmp_path / "in.csv", weight=None)
    even = cluster_edges(graph, 2, balance_by="M", balance=(0.9, 1.1))
    assert even.clusters().M.tolist() == [1.5, 1.5]


def test_a_vertex_column_is_shared_among_its_edges():
    nodes = pd.DataFrame({"id": range(7), "demand": [5, 2, None, 2, 2, 0, 1]})
    graph = gpuedge.read_graph([(i, i + 1) for i in range(6)], nodes=nodes)
    result = cluster_edges(graph, 2, balance_by="demand", balance=(0.9, 1.1), connected=True)
    assert result.labels.tolist() == [1, 0, 0, 0, 0, 0]
    assert result.clusters().demand.tolist() == [6, 6]
    vertices = result.vertex_labels()
    assert vertices.cluster.tolist() == [1, 0, 0, 0, 0, 0, 0]
    assert vertices.vertex[vertices.boundary].tolist() == [1]


def test_loops_and_whole_streets_with_no_flow_count():
    """Only the first two edges have any flow, and the loop at the far end is the longest."""
    graph = Graph([*range(8), 8], [*range(1, 9), 8], [1, 1, *[0] * 6, 1])
    result = cluster_edges(graph, 2, balance_by=[*[1] * 8, 4], balance=(0.99, 1.01), connected=True)
    assert result.labels.tolist() == [0] * 6 + [1] * 3
    assert result.set_aside == {"self_loops": 1, "zero_weights": 6, "islands": 0}


def test_a_measure_hides_no_column_of_the_table():
    table = pd.DataFrame({"u": range(4), "v": range(1, 5), "pieces": [5, 5, 5, 5]})
    found = cluster_edges(gpuedge.read_graph(table, weight=None), 2, balance_by="pieces").clusters()
    assert (found.pieces.tolist(), found.total_pieces.tolist()) == ([1, 1], [10, 10])


def test_degrees_are_not_taken_for_a_plane_in_silence():
    graph = Graph([0, 1], [1, 2], coordinates=[(10.1, 60.1), (10.2, 60.1), (10.2, 60.15)])
    with pytest.warns(GpuEdgeWarning, match="if they are degrees"):
        cluster_edges(graph, 1, balance_by="length")


def test_a_split_keeps_the_measure(roads, old):
    parts = old.split(2)
    halves = parts.clusters().length / old.clusters().length[parts.parent].to_numpy()
    assert halves.between(0.485 - 1e-8, 0.515 + 1e-8).all()
    assert (parts.parent[parts.labels] == old.labels).all()


# Depots and compactness


@pytest.mark.parametrize("n_entries", [compactness.TABLE_ENTRIES, 1], ids=["vertices", "cells"])
def test_each_district_holds_its_depot_and_is_drawn_to_it(roads, monkeypatch, n_entries):
    monkeypatch.setattr(compactness, "TABLE_ENTRIES", n_entries)
    depots = np.random.default_rng(0).choice(roads.n_vertices, K, replace=False)
    travel = []
    for weight in (0, "auto", 0.95):
        result = cluster_edges(roads, K, depots=roads.vertices[depots], compactness=weight, **EVEN)
        assert_even(roads, result.labels)
        assert result.vertex_labels().cluster[depots].tolist() == list(range(K))
        own = distances(roads, depots)[result.labels, np.arange(roads.n_edges)]
        travel.append(own @ lengths(roads))
    assert max(travel[1:]) < travel[0]


def test_depots_at_full_compactness_give_the_voronoi_diagram(roads):
    depots = np.random.default_rng(1).choice(roads.n_vertices, K, replace=False)
    result = cluster_edges(roads, K, depots=roads.vertices[depots], compactness=1, balance=None)
    assert np.mean(result.labels == distances(roads, depots).argmin(axis=0)) > 0.97


def test_compactness_needs_no_depots():
    """The cheapest cuts run along a strip's whole length, where its cross streets are light."""
    strip = nx.grid_2d_graph(40, 4)
    rows = [
        (4 * a + b, 4 * c + d, 0.01 if b == 1 and d == 2 else 1.0) for (a, b), (c, d) in strip.edges
    ]
    source, target, weight = map(np.array, zip(*rows, strict=True))
    importance = np.where(np.isin(np.arange(160) % 4, (1, 2)), 1e-3, 1.0)
    graph = Graph(source, target, weight, False, coordinates=np.array(strip.nodes))
    options = EVEN | {"vertex_importance": importance, "balance": (0.8, 1.2)}

    def longest_side(**more):
        labels = cluster_edges(graph, 2, **options, **more).labels
        return max(np.ptp(source[labels == cluster] // 4) for cluster in (0, 1))

    assert longest_side() > 35
    assert longest_side(compactness=0.99) < 25


def test_depots_come_in_any_form(roads, tmp_path):
    ids = roads.vertices[[5, 900, 2_000]]
    points = roads.coordinates[[5, 900, 2_000]] + 1e-6
    names = ["North", "Mill Lane", "7"]
    table = pd.DataFrame({"name": names, "x": points[:, 0], "y": points[:, 1]})
    table.to_csv(tmp_path / "points.csv", index=False)
    (tmp_path / "ids.csv").write_text("id\n" + "\n".join(map(str, ids)))
    unnamed = [ids, ids.tolist(), [*map(str, ids)], points, tmp_path / "ids.csv"]
    named = [dict(zip(names, each, strict=True)) for each in (ids, points)]
    (tmp_path / "spaced.csv").write_text(
        "id, name\n" + "".join(f"{i}, {n}\n" for i, n in zip(ids, names, strict=True))
    )
    named += [table, table.assign(id=[1, 2, 3]), tmp_path / "spaced.csv", tmp_path / "points.csv"]
    for number, depots in enumerate([*unnamed, *named]):
        result = cluster_edges(roads, "auto", depots=depots)
        assert result.clusters().depot.tolist() == ids.tolist()
        assert result.names == ([f"depot {i}" for i in ids] if number < len(unnamed) else names)


def test_one_yard_can_serve_as_many_districts_as_it_has_streets():
    grid = mesh(15, 15)
    middle = 7 * 15 + 7
    options = {"balance_by": "edges", "balance": (0.9, 1.1), "connected": True, "compactness": 0}
    labels = cluster_edges(grid, 4, depots=[middle] * 4, **options).labels
    assert set(labels[(grid.source == middle) | (grid.target == middle)]) == {0, 1, 2, 3}
    with pytest.raises(InputError, match="all are taken by other depots"):
        cluster_edges(grid, 5, depots=[middle] * 5, **options)


@expects("small components")
def test_a_point_does_not_snap_to_an_island():
    xy = [*((i, 0) for i in range(41)), (3, 0.9), (3, 1)]
    graph = Graph([*range(40), 41], [*range(1, 41), 42], coordinates=xy)
    result = cluster_edges(graph, 2, depots=[(3, 0.8), (30, 0)])
    assert result.clusters().depot.tolist() == [3, 30]
    with pytest.raises(InputError, match="small component"):
        cluster_edges(graph, 2, depots=[42, 30])
    with pytest.warns(GpuEdgeWarning, match="depot 1 .* is 9 from the nearest junction"):
        cluster_edges(graph, 2, depots=[(3, 0), (30, 9)])


# Fixed labels, and earlier ones


def test_fixed_districts_stay_while_the_others_are_drawn_again(roads, old):
    fixed = np.where(np.isin(old.labels, (1, 4)), old.labels, -1)
    result = cluster_edges(roads, K, fixed=fixed, random_state=3, **EVEN)
    assert_even(roads, result.labels)
    assert (result.labels == fixed)[fixed >= 0].all()
    assert result.ncost < 1.15 * old.ncost


def test_scattered_fixed_edges_are_joined(roads, old):
    fixed = np.where(np.arange(roads.n_edges) % 150 == 0, K - 1 - old.labels, -1)
    result = cluster_edges(roads, K, fixed=fixed, **EVEN)
    assert_even(roads, result.labels)
    assert (result.labels == fixed)[fixed >= 0].all()


def test_next_years_rows_may_be_added_dropped_and_shuffled(roads, old):
    rng = np.random.default_rng(0)
    n = roads.n_vertices
    # A few streets become one-way.
    has_twin = np.isin(roads._source * n + roads._target, roads._target * n + roads._source)
    is_dropped = has_twin & (roads._source < roads._target) & (rng.random(roads.n_edges) < 0.05)
    kept = np.flatnonzero(~is_dropped)
    at = rng.choice(roads._source[old.labels == 0], 40)
    order = rng.permutation(len(kept) + 40)
    source = np.r_[roads._source[kept], at][order]
    target = np.r_[roads._target[kept], n + np.arange(40)][order]
    step = 2 * np.median(lengths(roads))
    xy = np.r_[roads.coordinates, roads.coordinates[at] + step]
    graph = Graph(source, target, np.r_[roads.weight[kept], np.ones(40)][order], coordinates=xy)
    earlier = np.r_[old.labels[kept], np.full(40, -1)][order]

    new = cluster_edges(graph, K, init=old, max_moved=0.05, **EVEN)
    assert_even(graph, new.labels)
    is_moved = (new.labels != earlier) & (earlier >= 0)
    share = lengths(graph)[is_moved].sum() / lengths(graph)[earlier >= 0].sum()
    assert 0 < share <= 0.05
    assert (
        f"{is_moved.sum()} edges moved, {share:.2%} of the length; 40 edges are new"
        in new.summary()
    )
    assert new.clusters().moved_out.tolist() == np.bincount(earlier[is_moved], minlength=K).tolist()

    with pytest.warns(GpuEdgeWarning, match="band was not reached, given max_moved"):
        held = cluster_edges(graph, K, init=old, max_moved=0.002, **EVEN)
    assert (
        lengths(graph)[(held.labels != earlier) & (earlier >= 0)].sum()
        <= 0.002 * lengths(graph).sum()
    )


@pytest.mark.parametrize("method", ["rge", "pre", "dpe"])
@expects("more than random")
def test_a_plan_that_was_edited_by_hand_becomes_a_result(roads, old, method):
    edited = K - 1 - old.labels
    edited[::7] = 2
    result = cluster_edges(roads, K, method, init=edited, max_moved=0)
    assert result.labels.tolist() == edited.tolist()
    assert result.sizes.tolist() == np.bincount(edited).tolist()
    assert result.ncost == pytest.approx(gpuedge.ncost(roads, edited, method))


def test_a_hand_made_plan_is_told_what_it_misses(roads, old):
    edited = np.where(np.arange(roads.n_edges) % 7, old.labels, 2)
    with pytest.warns(GpuEdgeWarning) as heard:
        result = cluster_edges(roads, K, init=edited, max_moved=0, **EVEN)
    assert result.labels.tolist() == edited.tolist()
    assert ["band" in str(each.message) for each in heard] == [True, False]
    assert "could not be made one piece, given max_moved" in result.notices[1]


def test_a_district_can_be_added(roads, old):
    result = cluster_edges(roads, K + 1, init=old, **EVEN)
    assert_even(roads, result.labels, k=K + 1)
    assert np.mean(result.labels == old.labels) > 0.5


def test_a_saved_plan_is_whole_and_can_be_repeated(roads, old, tmp_path):
    depots = {f"yard {c}": roads.source[old.labels == c][0] for c in range(K)}
    fixed = np.where(old.labels == 2, 2, -1)
    plan = cluster_edges(roads, K, depots=depots, fixed=fixed, init=old, max_moved=0.1, **EVEN)
    plan.save(tmp_path / "plan.gpuedge")
    loaded = gpuedge.load_result(tmp_path / "plan.gpuedge")
    assert loaded.summary() == plan.summary()
    assert loaded.clusters().equals(plan.clusters())
    assert cluster_edges(loaded.graph, **loaded.settings).labels.tolist() == plan.labels.tolist()
    assert loaded.stability(1).min() > 0.6
    assert len(loaded.eigenvalues) == K
    again = cluster_edges(roads, K, init=tmp_path / "plan.gpuedge", max_moved=0)
    assert again.labels.tolist() == plan.labels.tolist()


def test_the_estimator_takes_a_plan(roads, old):
    assert gpuedge.EdgeClustering(K, **EVEN).fit_predict(roads).tolist() == old.labels.tolist()


# Directions


@pytest.mark.parametrize(
    "options",
    [{"algorithm": "spectral"}, {"algorithm": "direct", "balance": (0.99, 1.01)}],
    ids=str,
)
def test_a_streets_two_directions_stay_together(options):
    grid = mesh(12, 12)
    ends = np.unique(np.sort([grid.source, grid.target], axis=0), axis=1)
    weight = np.random.default_rng(0).lognormal(0, 1, 2 * ends.shape[1])
    both_ways = Graph(np.r_[ends[0], ends[1]], np.r_[ends[1], ends[0]], weight)
    there, back = np.split(cluster_edges(both_ways, 7, connected=True, **options).labels, 2)
    assert there.tolist() == back.tolist()


def stranded(graph, labels, two_way):
    counts = []
    for cluster in range(labels.max() + 1):
        rows = labels == cluster
        arcs = list(zip(graph.source[rows], graph.target[rows], strict=True))
        G = nx.DiGraph(
            arcs + [(v, u) for (u, v), both in zip(arcs, two_way[rows], strict=True) if both]
        )
        inside = [
            sum(u in part and v in part for u, v in arcs)
            for part in nx.strongly_connected_components(G)
        ]
        counts.append(len(arcs) - max(inside))
    return counts


@pytest.mark.parametrize("form", ["a row for each arc", "a row for each street"])
def test_districts_can_be_driven(form):
    """Every third avenue is two-way. All other streets are one-way, in turn to either side."""
    n = 25
    rows = []
    for a in range(n):
        for b in range(n - 1):
            for u, v, both in (
                (a * n + b, a * n + b + 1, a % 3 == 0),
                (b * n + a, (b + 1) * n + a, a in (0, n - 1)),
            ):
                rows.append((*((u, v) if a % 2 else (v, u)), "no" if both else "yes"))
    table = pd.DataFrame(rows, columns=["u", "v", "oneway"])
    if form == "a row for each arc":
        back = table[table.oneway == "no"]
        table = pd.concat([table, back.assign(u=back.v, v=back.u)])[["u", "v"]]
    graph = gpuedge.read_graph(table)
    two_way = np.zeros(len(table), bool) if graph.two_way is None else graph.two_way
    counts = {}
    for connected in (True, "strong"):
        result = cluster_edges(
            graph, 4, balance_by="edges", balance=(0.9, 1.1), connected=connected
        )
        counts[connected] = stranded(graph, result.labels, two_way)
        assert result.clusters().stranded.tolist() == counts[connected]
    assert sum(counts["strong"]) < sum(counts[True]) / 2


# Tight bands


def test_a_looser_band_costs_no_more():
    graph = road_network(40_000)

    def mean_cost(band):
        runs = (
            cluster_edges(graph, 32, algorithm="direct", balance=band, random_state=seed)
            for seed in range(3)
        )
        return np.mean([run.ncost for run in runs])

    assert mean_cost((0.5, 2)) < mean_cost((0.5, 1.03)) <= 1.05 * mean_cost((0.97, 1.03))


# Refusals

PATH = Graph(np.arange(8), np.arange(1, 9), coordinates=[(i, 0) for i in range(9)])
FREE = [-1] * 6


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"balance_by": "bins"}, "no column of the edges or vertices"),
        ({"balance_by": [1, 2]}, "has 2 entries, where 8"),
        ({"balance_by": [1] * 7 + [-1]}, "row 7.*from 0 up"),
        ({"balance_by": [0] * 8}, "is 0 on every edge"),
        ({"balance_by": "edges", "algorithm": "spectral"}, "'spectral' contradicts balance_by"),
        ({"depots": [0]}, "n_clusters=2 contradicts depots"),
        ({"depots": [0, 99]}, "depot '99' is not a vertex"),
        ({"depots": [(0, 0), (500, 40)]}, "more than the network is wide"),
        ({"depots": [0, 8], "method": "pre"}, "for method 'rge' alone"),
        ({"depots": [0, 8], "fixed": [1, *FREE, -1]}, "taken by other depots, or by fixed"),
        ({"depots": [0, 8], "init": [1] * 4 + [0] * 4, "max_moved": 0.1}, "0.1 contradicts depots"),
        ({"compactness": 2}, "from 0 to 1"),
        ({"fixed": "zone"}, "no column"),
        ({"fixed": [0.5, *FREE, 1]}, "row 0.*numbers or -1"),
        ({"fixed": [2, *FREE, 1]}, "n_clusters=2 contradicts fixed"),
        ({"fixed": [0] * 8}, "no edge is left for 1"),
        ({"fixed": [0] * 6 + [-1] * 2, "balance": (0.9, 1.1)}, "fixed contradicts balance"),
        ({"fixed": [0, -1, 1, *FREE[2:], 0], "connected": True}, "connected contradicts fixed"),
        ({"init": [0, 1]}, "2 labels for 8 edges"),
        ({"init": [-1] * 8}, "label for none"),
        ({"max_moved": 0.1}, "needs init"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_is_refused_by_name(options, message):
    with pytest.raises(InputError, match=message):
        cluster_edges(PATH, 2, **options)


def test_a_street_cannot_be_fixed_to_two_connected_districts():
    both_ways = Graph([0, 1, 1, 2], [1, 0, 2, 1])
    with pytest.raises(InputError, match="two directions together"):
        cluster_edges(both_ways, 2, fixed=[0, 1, -1, -1], connected=True)


def test_a_gpu_that_was_asked_for_is_not_dropped_in_silence():
    with pytest.warns(GpuEdgeWarning, match="the CPU was used, as balance_by needs it"):
        assert cluster_edges(PATH, 2, balance_by="edges", device="cuda").device == "cpu"
