"""The public data sets, against the counts that are published with them."""

import re

import numpy as np
import pytest
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

import gpuedge
from gpuedge import InputError, read_graph
from gpuedge._graph.shapes import shapes_of
from tests.helpers.reference import DATA
from tests.helpers.results import expects

TABLE = re.compile(r"^\| ([^|]+) \| [^|]+ \| ([^|]+) \| ([\d,]+) \| ([\d,]+) \|", re.M)
LISTED = TABLE.findall((DATA / "README.md").read_text()) if (DATA / "README.md").exists() else []
EXTRAS = {"osm": "osmium", "xlsx": "python_calamine"}


@expects("declared undirected", "have no names")
@pytest.mark.parametrize("row", LISTED or [None], ids=lambda row: row and row[0])
def test_counts(data, row):
    files, directed, *counts = row
    file = files.partition(", ")[0]  # the others hold its flows or its vertices
    for marker, module in EXTRAS.items():
        if f".{marker}" in file:
            pytest.importorskip(module)
    if "bio-celegans" in file:
        with pytest.raises(InputError, match="size line is missing"):
            read_graph(data / file)
        graph = read_graph(data / file, format="edges", directed=False)
    else:  # the counts for OpenStreetMap are of every highway's segments
        graph = read_graph(
            data / file, **({"all_ways": True, "directed": False} if ".osm." in file else {})
        )
    assert [graph.n_vertices, graph.n_edges] == [int(count.replace(",", "")) for count in counts]
    if ".osm." in file:
        driven = read_graph(data / file, directed=False)
        assert f"without {graph.n_edges - driven.n_edges:,} segments" in driven._provenance.summary
    else:
        assert graph.directed == directed.startswith(("yes", "arcs", "not stated"))


@pytest.mark.parametrize(
    ("edges", "nodes"),
    [
        ("roads/berlin-center_net.tntp", None),
        ("roads/gmns_lima", None),
        ("roads/USA-road-d.NY.gr.gz", None),
        ("roads/osmnx.graphml", None),
        ("roads/reykjavik/edges.tsv", "roads/reykjavik/nodes.tsv"),
        ("paper/us_migration.csv", "paper/us_migration_nodes.csv"),
    ],
)
def test_coordinates(data, edges, nodes):
    assert np.isfinite(read_graph(data / edges, nodes=nodes and data / nodes).coordinates).all()


@expects("cost more than random", "were set aside")
@pytest.mark.parametrize(
    ("file", "member", "twin", "directed", "method", "k"),
    [
        ("G_CypressWetlandsDry", None, "cypress", True, "dpe", 10),
        ("G_Rhesus", "G_Dominance", "rhesus", True, "pre", 6),
        ("G_HumanDMN", "G_u", "brain_dmn", False, "rge", 6),
    ],
)
def test_matlab_objects_match_their_twins(data, file, member, twin, directed, method, k):
    pytest.importorskip("matio")
    graphs = (
        read_graph(data / "paper" / f"{file}.mat", member=member),
        read_graph(data / "paper" / f"{twin}.csv", directed=directed),
    )
    assert graphs[0].source.tolist() == graphs[1].source.tolist()
    assert np.array_equal(*(gpuedge.cluster_edges(graph, k, method).labels for graph in graphs))


@pytest.mark.parametrize(
    ("file", "n_pieces", "joined"),
    [
        ("geofabrik_roads.zip", 60, 99.3),
        ("groenlo_roads.zip", 20, 99.1),
        ("qgis_training_roads.zip", 7, 98.1),
        ("missed_junctions.zip", 9, 90.4),
    ],
)
def test_layers_of_whole_streets(data, file, n_pieces, joined):
    pytest.importorskip("geopandas")
    graph = read_graph(data / "layers" / file, split_lines=True)
    links = coo_array(
        (np.ones(graph.n_edges), (graph.source, graph.target)), (graph.n_vertices,) * 2
    )
    found, piece = connected_components(links, directed=False)
    lengths = pytest.importorskip("shapely").length(shapes_of(graph))
    share = np.bincount(piece[graph.source], lengths).max() / lengths.sum()
    assert (found, round(100 * share, 1)) == (n_pieces, joined)


@expects("'frequency' was not used", "have no coordinates", "were missed")
@pytest.mark.parametrize(
    ("file", "n_edges", "n_vertices", "told"),
    [
        ("other_tags.geojson", 671, 625, "237 one-way"),  # 221 by their tag, and 16 roundabouts
        ("auckland.parquet", 60_364, 57_031, "drawn from target to source"),
        ("aequilibrae_links.zip", 111, 93, "111 two-way"),
        ("pypsa_lines.csv", 852, 585, "unweighted"),
        ("citibike_trips.csv.gz", 4_881, 56, "less 68 incomplete"),
        ("cairns_gtfs.zip", 496, 416, "weight 'trips'"),
        ("Net6.inp", 3_892, 3_356, "undirected"),
    ],
)
def test_networks_as_their_users_have_them(data, file, n_edges, n_vertices, told):
    pytest.importorskip("geopandas")
    graph = read_graph(data / "layers" / file, skip_incomplete=True)
    assert (graph.n_edges, graph.n_vertices) == (n_edges, n_vertices)
    assert told in graph._provenance.summary
    assert graph.coordinates is not None
    assert graph.weight is None or graph.weight.sum() == 36_451
