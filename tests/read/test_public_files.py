"""The public data sets, against the counts that are published with them."""

import re

import numpy as np
import pytest

import gpuedge
from gpuedge import InputError, read_graph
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
