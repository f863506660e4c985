"""Whole streets, cut at the junctions along them."""

from collections import defaultdict
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from gpuedge import GpuEdgeWarning, InputError, cluster_edges, compare, load_result, read_graph
from gpuedge._cli import main
from gpuedge._read.streets import junctions
from tests.helpers.layers import CORNER, arcs, ends_of, grid, layer, load, save, shapely
from tests.helpers.results import count_pieces, expects

STEPS = [0, 100, 250, 300, 420, 500, 600]


def whole_streets(**columns):
    """Five streets each way, which share a point wherever they cross."""
    across = [[(x, y) for x in STEPS] for y in STEPS[1:-1]]
    return layer(across + [[point[::-1] for point in line] for line in across], **columns)


def n_components(graph):
    return count_pieces(graph, np.zeros(graph.n_edges, int))


@pytest.mark.parametrize("suffix", ["gpkg", "shp", "fgb", "geojson", "parquet", "csv"])
def test_a_layer_that_is_of_no_use_unsplit_is_split(suffix, tmp_path):
    streets = whole_streets(name=list("ABCDEFGHIJ"), length=600, lanes=2)
    path = save(streets, tmp_path, suffix)
    with pytest.warns(GpuEdgeWarning, match="10 features .* split into 60 edges"):
        result = cluster_edges(path, 3)
    assert (result.graph.n_vertices, n_components(result.graph)) == (45, 1)
    result.write(tmp_path / "out.gpkg")
    result.save(tmp_path / "run")
    for pieces in (load(tmp_path / "out.gpkg"), load_result(tmp_path / "run").to_geopandas()):
        assert pieces.feature.tolist() == np.repeat(range(1, 11), 6).tolist()
        assert pieces.name.tolist() == streets.name[pieces.feature - 1].tolist()
        assert pieces["length"].tolist() == pytest.approx(pieces.length)
        assert (pieces.lanes == 2).all()
        merged = pieces.dissolve("feature").line_merge().values
        assert shapely.equals(merged, streets.geometry.values).all()
    assert compare(tmp_path / "out.gpkg", result).agreement == 1
    with pytest.raises(InputError, match=r"10 separate pieces.*--split-lines"):
        read_graph(path, split_lines=False)


def test_the_flags(tmp_path):
    words = ["cluster", str(save(whole_streets(), tmp_path, "gpkg")), "-k", "2"]
    assert "60 undirected edges" in CliRunner().invoke(main, [*words, "--split-lines"]).stdout
    assert "separate pieces" in CliRunner().invoke(main, [*words, "--no-split-lines"]).stderr


def test_a_layer_that_makes_a_network_keeps_its_features_and_counts_what_that_misses():
    west = grid(5, 5).geometry
    east = west.translate(900, 0)
    link = shapely.LineString([CORNER + np.array([400, 0]), east[0].coords[1]])
    streets = layer([line.wkt for line in (*west, *east, link)])
    with pytest.warns(GpuEdgeWarning, match="^1 junctions lie within lines.*--split-lines"):
        assert n_components(read_graph(streets)) == 2
    assert read_graph(streets, split_lines=False).n_edges == 81
    graph = read_graph(streets, split_lines=True)
    assert (graph.n_edges, n_components(graph)) == (82, 1)


def test_a_bridge_stays_apart_and_twins_are_not_cut_at_their_bends():
    there = [(0, 0), (50, 1), (100, 0), (150, 1), (200, 0)]
    side = [(100, 0), (100, 90), (20, 90), (20, -50)]  # which then passes over the first
    graph = read_graph(layer([there, there[::-1], side]), split_lines=True)
    assert ends_of(graph) == [
        *([0, 0, 100, 0], [100, 0, 200, 0]),
        *([200, 0, 100, 0], [100, 0, 0, 0]),
        [100, 0, 20, -50],
    ]


def plain_split(lines):
    """Cut where a line ends, or where lines pass between different neighbours."""
    lines = [[line[0], *(b for a, b in pairwise(line) if a != b)] for line in lines]
    passes = defaultdict(set)
    for line in lines:
        for before, point, after in zip(line, line[1:], line[2:], strict=False):
            passes[point].add(frozenset([before, after]))
    ends = {line[end] for line in lines for end in (0, -1)}
    pieces = []
    for line in lines:
        cuts = [point for point in line[1:-1] if point in ends or len(passes[point]) > 1]
        pieces += [[*a, *b] for a, b in pairwise([line[0], *cuts, line[-1]])]
    return pieces


@expects("separate pieces", "repeat an earlier pair")
@pytest.mark.parametrize("seed", range(20))
def test_random_walks_are_cut_as_a_plain_loop_cuts_them(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    if seed % 2:  # points must be told apart even if their hashes are not
        monkeypatch.setattr(junctions, "GOLDEN", np.uint64(2**62))
    steps = [rng.integers(-1, 2, (rng.integers(2, 25), 2)) for _ in range(12)]
    lines = [list(map(tuple, np.cumsum(each, axis=0).tolist())) for each in steps]
    streets = layer(lines)
    result = cluster_edges(read_graph(streets, split_lines=True), 1, components="all")
    assert ends_of(result.graph) == plain_split(lines)
    pieces = result.to_geopandas()
    assert pieces.length.groupby(pieces.feature).sum().tolist() == pytest.approx(streets.length)


@pytest.mark.parametrize("suffix", ["gpkg", "csv", None])
def test_parts_heights_and_features_with_no_line(suffix, tmp_path):
    streets = layer(
        [
            "MULTILINESTRING ((0 0, 1 0, 4 0), (5 0, 9 0))",
            None,
            "LINESTRING Z (1 0 7, 1 1 8, 5 0 9)",
            "MULTILINESTRING ((1 1, 1 2))",
            "POINT (3 3)",
        ],
        km=[16, 5, np.nan, 1, 5],
    ).set_axis(list("abcde"))
    given = streets if suffix is None else save(streets, tmp_path, suffix)
    result = cluster_edges(read_graph(given, split_lines=True, skip_incomplete=True), 1)
    pieces = result.to_geopandas()
    assert pieces.feature.tolist() == [1, 1, 1, 2, 3, 3, 4, 5]
    assert pieces.cluster.tolist() == [0, 0, 0, -1, 0, 0, 0, -1]
    np.testing.assert_allclose(pieces.km, [2, 6, 8, 5, np.nan, np.nan, 1, 5])
    assert pieces.geometry.iloc[5].coords[:] == [(1, 1, 8), (5, 0, 9)]
    assert pieces.geometry.iloc[0].coords[:2][0][:2] == (0, 0)
    if suffix is None:
        assert pieces.index.tolist() == list("aaabccde")
        assert pieces.has_z.tolist() == [False] * 4 + [True] * 2 + [False] * 2


@pytest.mark.parametrize("crs", [32618, 4326])
def test_a_length_is_shared_out_under_any_name_and_as_the_weight(crs):
    lines = [[(x, y) for x in range(0, 100 * (2 + y // 100), 100)] for y in range(0, 1200, 100)]
    streets = layer([*lines, [(100, y) for y in range(0, 1200, 100)]])
    streets = streets.assign(LAENGE=streets.length / 1000, max_length=12.0, flow=7.0)
    graph = read_graph(streets.to_crs(crs), split_lines=True, weight="LAENGE")
    pieces = cluster_edges(graph, 1).to_geopandas().to_crs(32618)
    assert graph.weight == pytest.approx(pieces.length / 1000, rel=0.01)
    assert graph.weight.sum() == pytest.approx(streets.LAENGE.sum())
    assert (pieces.max_length.min(), pieces.flow.min()) == (12, 7)
    assert "sharing out 'LAENGE'" in graph._provenance.summary


def test_pieces_keep_their_street_s_direction():
    streets = layer([[(0, 0), (1, 0), (2, 0)], [(1, 1), (1, 0)]], oneway=["-1", "no"])
    found = arcs(read_graph(streets, split_lines=True))
    assert set(found) == {(1, 0, 0, 0), (2, 0, 1, 0), (1, 1, 1, 0), (1, 0, 1, 1)}


@expects("were split into")
@pytest.mark.parametrize("crs", [32618, 4326, 2248])
def test_a_tolerance_works_with_splitting(crs):
    rng = np.random.default_rng(0)
    streets = whole_streets()
    streets.geometry = shapely.transform(
        streets.geometry.values, lambda xy: xy + rng.uniform(-0.1, 0.1, xy.shape)
    )
    short = [(50, 50), (50, 99.8)]  # it stops just short of a street that has no point there
    curve = [(600, 100), *((610 + i / 10, 100) for i in range(30)), (700, 100)]
    streets = pd.concat([streets, layer([short, curve])]).to_crs(crs)
    graph = read_graph(streets, tolerance=0.5)
    assert (graph.n_edges, graph.n_vertices, n_components(graph)) == (63, 48, 1)
    with pytest.raises(InputError, match="share no point there"):
        read_graph(streets)


@pytest.mark.parametrize(
    ("data", "options", "cause"),
    [
        ([(0, 1)], {"split_lines": True}, "--split-lines .* is for a layer"),
        ([(0, 1)], {"tolerance": 2}, "--tolerance .* is for a layer"),
        ([(0, 1)], {"split_lines": "yes"}, "must be True, False or 'auto'"),
        ([(0, 1)], {"oneway": "way"}, "no one-way column 'way'"),
        ([(0, 1)], {"hours": "7-9"}, "are for a GTFS feed"),
        (grid(2, 2), {"source": "u", "tolerance": 1}, "one kind or the other"),
        (read_graph([(0, 1)]), {"oneway": "way"}, "cannot change a Graph"),
    ],
)
def test_an_option_that_cannot_apply(data, options, cause):
    with pytest.raises(InputError, match=cause):
        read_graph(data, **options)


@pytest.mark.parametrize("x", ["inf", "nan", "1e300"])
def test_a_point_that_is_nowhere_spoils_only_its_feature(x):
    rows = ["LINESTRING (0 0, 1 0)", f"MULTILINESTRING ((1 0, {x} 0), (2 0, 3 0))"]
    with pytest.raises(InputError, match="not finite"):
        read_graph({"wkt": rows})
    graph = read_graph({"wkt": rows}, split_lines=True, tolerance=0.1, skip_incomplete=True)
    assert graph.source.tolist() == [0, None]


def test_a_tolerance_in_metres_needs_real_degrees():
    with pytest.raises(InputError, match="impossible in EPSG:4326"):
        read_graph(whole_streets().set_crs(4326, allow_override=True), tolerance=1)
