"""Every format, packing and refusal."""

import bz2
import gzip
import io
import lzma
import tarfile
import tracemalloc
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import gpuedge
from gpuedge import InputError, read_graph
from gpuedge.datasets import road_network
from tests.helpers.files import WRITERS, content, matrix, metis, read, rows, triples, zipped
from tests.helpers.results import expects

N = 9
pairs = st.tuples(st.integers(1, N), st.integers(1, N))
edge_lists = st.dictionaries(pairs, st.integers(1, 99), min_size=5, max_size=25).map(
    lambda d: sorted((*e, w) for e, w in d.items())
)
ROADS = road_network(150)
EDGES = sorted((s + 1, t + 1, round(10 * w)) for s, t, w in triples(ROADS))


@pytest.mark.parametrize("name", WRITERS)
@settings(max_examples=12)
@given(edge_lists)
def test_each_format_is_found_from_its_content(name, edges):
    assert sorted(triples(graph := read(content(name, edges, N)))) == edges
    assert graph.directed


@given(edge_lists)
def test_undirected_formats(edges):
    edges = [(s, t, w) for s, t, w in edges if s < t] or [(1, 2, 3)]
    for graph in (
        read(metis(edges, N), format="metis"),
        read(
            f"%%MatrixMarket matrix coordinate integer symmetric\n{N} {N} {len(edges)}\n"
            + rows(edges, "{} {} {}")
        ),
        read("Source,Target,Type,Weight\n" + rows(edges, "{},{},Undirected,{}")),
        read(f"*Vertices {N}\n*Edges\n" + rows(edges, "{} {} {}")),
    ):
        assert (triples(graph), graph.directed) == (edges, False)
    pace = read(f"c x\np tw {N} {len(edges)}\n" + rows(edges, "{} {}"))
    assert (triples(pace), pace.directed, pace.n_vertices) == (
        [(s, t, 1) for s, t, _ in edges],
        False,
        N,
    )


@pytest.mark.parametrize("name", WRITERS)
def test_one_graph_gives_one_clustering(name, tmp_path):
    (tmp_path / name).write_bytes(content(name, EDGES, ROADS.n_vertices))
    found = gpuedge.cluster_edges(tmp_path / name, 3)
    assert [
        label for _, label in sorted(zip(triples(found.graph), found.labels, strict=True))
    ] == gpuedge.cluster_edges(EDGES, 3).labels.tolist()


@expects(
    "all ids are numbers",
    "have no coordinates",
    "is not UTF-8",
    "labels differ between",
    "was not used as the weight",
    "was skipped",
)
@pytest.mark.parametrize("name", WRITERS)
@settings(max_examples=25)
@given(
    st.floats(0, 1),
    st.sampled_from([None, b"", b"\n", b'"', b"-", b"]", b"9" * 30, b"\xff", b" x "]),
)
def test_damage_gives_a_graph_or_a_clear_error(name, where, patch):
    data = content(name, EDGES[:12], ROADS.n_vertices if "dense" not in name else 20)
    at = int(where * len(data))
    with suppress(InputError):
        assert read(data[:at] if patch is None else data[:at] + patch + data[at + 1 :]).n_edges > 0


def tarred(data):
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w:bz2") as archive:
        for name in ("g/README.g", "g/out.g"):
            (info := tarfile.TarInfo(name)).size = len(data)
            archive.addfile(info, io.BytesIO(data))
    return buffer.getvalue()


@pytest.mark.parametrize(
    "pack",
    [
        gzip.compress,
        bz2.compress,
        lzma.compress,
        tarred,
        lambda d: zipped({"g.csv": d, "__MACOSX/._g.csv": "x"}),
    ],
)
def test_packed_files(pack):
    data = pack(content("g.csv", EDGES, 0))
    assert triples(read(data)) == EDGES
    with pytest.raises(InputError, match="truncated or damaged"):
        read(data[: len(data) // 2])


def test_an_archive_of_several_files():
    data = zipped({"a.csv": "1,2\n", "b.csv": "3,4\n"})
    with pytest.raises(InputError, match=r"'a.csv', 'b.csv' with --member"):
        read(data)
    assert triples(read(data, member="b.csv")) == [(3, 4, 1)]
    gmns = zipped(
        {
            "n/link.csv": "from_node_id,to_node_id\n1,2\n",
            "n/node.csv": "node_id,x_coord,y_coord\n2,5,6\n1,3,4\n",
        }
    )
    assert read(gmns).coordinates.tolist() == [[3, 4], [5, 6]]


def test_scipy_npz():
    sparse.save_npz(buffer := io.BytesIO(), matrix(EDGES, ROADS.n_vertices).tocsr())
    assert triples(read(buffer.getvalue())) == [(s - 1, t - 1, w) for s, t, w in EDGES]


LAUGHS = (
    '<?xml version="1.0"?><!DOCTYPE {0} [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;&a;">]><{0} >&b;</{0}>'
)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        ("p sp 3 2\na 1 2 1\n", "declares 2 edges.*truncated"),
        ("p tw 3 1\n1 2\n2 3\n", "declares 1 edges"),
        ("p tw 3 2\n1 2\n2 4\n", "line 3: there is no vertex 4"),
        ("p sp 3 2\na 1 2 1\na 2 3", "line 3: the weight is missing"),
        ("p sp 4000000000 1\na 1 2 1\n", "claims 4,000,000,000"),
        ("*Vertices 9000000000\n*Arcs\n1 2\n", "claims 9,000,000,000"),
        (
            "%%MatrixMarket matrix coordinate real general\n5000000000 5000000000 1\n1 2 1\n",
            "claims",
        ),
        ("%%MatrixMarket matrix array real general\n900000 900000\n1\n", "declares"),
        ("%%MatrixMarket matrix coordinate real general\n2 3 1\n1 2 1\n", "square"),
        ("# Nodes: 3 Edges: 3\n1 2\n", "declares 3"),
        ("% asym\n% 3 2 2\n1 2\n", "declares 3"),
        ("<NUMBER OF LINKS> 2\n<END OF METADATA>\n1 2 ;\n", "declares 2 links"),
        ("graph [ edge [ source 1 target 2 ]", "truncated"),
        ('<graphml ><graph><edge source="1" target="2"/>', "truncated"),
        (LAUGHS.format("graphml"), "entities"),
        (LAUGHS.format("gexf"), "entities"),
        ("*Vertices 3\n*Arcs\n1 2\n*Edges\n2 3\n", "--directed or --undirected"),
        ("", "empty"),
        ("# nothing\n", "only comments"),
        ("source,target\n", "no edges"),
        (b"\x00\x01\x02\x03" * 9, "not text"),
        ('{"nodes": []}', "JSON"),
    ],
)
def test_refusals(data, cause):
    with pytest.raises(InputError, match=cause):
        read(data)


@pytest.mark.parametrize(
    "pack",
    [
        lambda d: gzip.compress(d, 1) * 4000,
        lambda d: bz2.compress(d) * 4000,
        lambda d: zipped({"g.csv": d * 100}),
    ],
)
def test_data_that_expands_without_bound(pack):
    bomb = pack(b"1" * 2**20)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="expands"):
            read(bomb)
        assert tracemalloc.get_traced_memory()[1] < 600e6
    finally:
        tracemalloc.stop()


def test_a_sheet_with_a_far_away_cell():
    pytest.importorskip("python_calamine")
    book = pytest.importorskip("openpyxl").Workbook()
    book.active["A1"] = book.active["XFD1000000"] = 1
    book.save(buffer := io.BytesIO())
    with pytest.raises(InputError, match="far away"):
        read(buffer.getvalue())


def test_a_blank_column_of_a_sheet_does_not_shift_the_rest():
    pytest.importorskip("python_calamine")
    book = pytest.importorskip("openpyxl").Workbook()
    for row in (["a", None, 1], ["b", None, 2]):
        book.active.append(row)
    book.save(buffer := io.BytesIO())
    with pytest.raises(InputError, match="row 1: the target is missing"):
        read(buffer.getvalue())


def test_pickled_arrays_are_not_loaded():
    np.save(buffer := io.BytesIO(), np.array([[1, "a"]], object))
    with pytest.raises(InputError, match="not plain numbers"):
        read(buffer.getvalue())


def test_openstreetmap_rules():
    pytest.importorskip("osmium")
    ways = [
        {"highway": "residential"},
        {"highway": "primary", "oneway": "yes"},
        {"highway": "primary", "oneway": "-1"},
        {"highway": "primary", "junction": "roundabout"},
        {"highway": "motorway"},
        {"highway": "motorway", "oneway": "no"},
        {"highway": "footway"},
        {"highway": "service", "access": "private"},
        {"waterway": "river"},
    ]
    text = '<osm version="0.6">' + "".join(
        f'<node id="{i}" lat="5{i}" lon="{i}"/>' for i in range(1, 10)
    )
    for i, tags in enumerate(ways, 1):
        text += (
            f'<way id="{i}"><nd ref="{i}"/><nd ref="{i + 1}"/>'
            + rows(tags.items(), '<tag k="{}" v="{}"/>')
            + "</way>"
        )
    graph = read(text + "</osm>")
    assert [edge[:2] for edge in triples(graph)] == [
        (1, 2),
        (2, 1),
        (2, 3),
        (4, 3),
        (4, 5),
        (5, 6),
        (6, 7),
        (7, 6),
    ]
    assert graph.coordinates[1].tolist() == [2, 52]
    for broken, cause in ((text, "truncated"), (LAUGHS.format("osm"), "entities")):
        with pytest.raises(InputError, match=cause):
            read(broken)


def test_files_beside_the_edges(tmp_path):
    (tmp_path / "g.gr").write_text("p sp 2 1\na 1 2 5\n")
    (tmp_path / "g.co.gz").write_bytes(
        gzip.compress(b"p aux sp co 2\nv 2 -73000000 41000000\nv 1 -74500000 40000000\n")
    )
    assert read_graph(tmp_path / "g.gr").coordinates.tolist() == [[-74.5, 40], [-73, 41]]
    (tmp_path / "a_net.tntp").write_text(
        "<END OF METADATA>\n~ init term\n1 2 900 3 ;\n2 1 900 3 ;\n"
    )
    (tmp_path / "a_flow.tntp").write_text("From To Volume Cost\n2 1 7 1\n1 2 8 1\n")
    assert [
        triples(read_graph(tmp_path / "a_net.tntp", weight=w))[0]
        for w in ("auto", "length", "volume")
    ] == [(1, 2, 1), (1, 2, 3), (1, 2, 8)]
    with pytest.warns(gpuedge.GpuEdgeWarning, match="1 of 2 vertices"):
        assert read_graph(tmp_path / "g.gr", nodes={"2": (1, 2)}).coordinates[1].tolist() == [1, 2]
