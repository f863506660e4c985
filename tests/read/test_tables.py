"""Tables as people save them, and graphs already in memory."""

import csv
import io

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import gpuedge
from gpuedge import GpuEdgeWarning, InputError, read_graph
from tests.helpers.files import read, triples
from tests.helpers.results import expects

WANTED = [("Zoë", "b", 1.5), ("b", "c", 2), ("c", "Zoë", 1200.25)]
PLAIN = "source,target,weight\nZoë,b,1.5\nb,c,2\nc,Zoë,1200.25\n"
BODY = PLAIN.partition("\n")[2]


@pytest.mark.parametrize(
    "data",
    [
        *(
            PLAIN.encode(encoding)
            for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
        ),
        PLAIN.replace("\n", "\r"),
        PLAIN.replace("\n", "\r\n"),
        PLAIN.replace("\n", "\n\n,,\n"),
        PLAIN.rstrip(),
        BODY,
        PLAIN.replace(",", " , "),
        PLAIN.replace(",", "\t"),
        PLAIN.replace(",", "  "),
        PLAIN.replace(",", "|"),
        PLAIN.replace("\n", ",,\n"),
        PLAIN.replace(",", ";").replace(".", ","),
        PLAIN.replace(",", ";").replace(".", ",").replace("1200", "1.200"),
        PLAIN.replace(",", " ").replace(".", ","),
        PLAIN.replace("1200.25", '"1,200.25"'),
        PLAIN.replace("Zoë", ' "Zoë" '),
        "sep=;\n" + PLAIN.replace(",", ";"),
        "My graph\n\n" + PLAIN,
        "Flows, 2024,\n" + PLAIN,
        "Flows,,\n" + BODY,
        "# made by, me\n" + PLAIN + "# end\n",
        "# source,target,weight\n" + BODY,
        "#source,target,weight\n" + BODY,
        " FROM ,To,Trips\n" + BODY,
        "caller,callee,weight\n" + BODY,
        ',weight,note,target,source\n0,1.5,x,b,Zoë\n1,2,,c,b\n2,1200.25,"two\nlines",Zoë,c\n',
        PLAIN.replace("b,c,2", "  # aside\nb,c,2"),
    ],
    ids=repr,
)
def test_one_table_saved_in_many_ways(data):
    assert triples(read(data)) == WANTED


def test_a_missing_end_is_not_guessed():
    with pytest.raises(InputError, match="--source and --target"):
        read("target,weight,note\na,1,x\nb,2,y\n")


def test_code_pages():
    with pytest.raises(InputError, match="line 5 is not valid UTF-8"):
        read(PLAIN.encode() + b"\xff,b,1\n")
    with pytest.warns(GpuEdgeWarning, match="Windows-1252.*--encoding"):
        assert triples(read(PLAIN.encode("cp1252"))) == WANTED
    assert read("from,to\nЯ,б\n".encode("cp1251"), encoding="cp1251").source.tolist() == ["Я"]


@pytest.mark.parametrize(
    "ids",
    [
        ["007", "7"],
        ["NA", "null"],
        ["#a", "#b"],
        ["1.50", "1.5"],
        ["+7", "7"],
        ["0x1F", "31"],
        [str(2**64), "1"],
        [2**53 + 1, -3],
        ["a b", "c d"],
    ],
)
def test_ids_in_files_are_kept(ids):
    assert triples(read("source,target\n{0},{1}\n{1},{0}\n".format(*ids))) == [
        (*ids, 1),
        (*ids[::-1], 1),
    ]


names = st.text("ab ,;\"é\t'=", min_size=1, max_size=6).map(lambda name: f"x{name}y")


@given(
    st.lists(st.tuples(names, names, st.floats(1e-9, 1e9)), min_size=1, max_size=8),
    st.sampled_from(",;\t"),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_whatever_the_csv_module_writes(edges, delimiter, quoting):
    csv.writer(text := io.StringIO(), delimiter=delimiter, quoting=quoting).writerows(
        [("source", "target", "weight"), *edges]
    )
    assert triples(read(text.getvalue(), decimal=".")) == edges


@pytest.mark.parametrize(
    ("data", "cause", "flags", "first"),
    [
        ("a,b\nc,d\n", "--header or --no-header", {"header": False}, ("a", "b", 1)),
        ("p,q,r\n1,2,3\n", "--source and --target", {"source": "q", "target": "3"}, (2, 3, 1)),
        (
            "a,likes,b\nb,likes,c\nc,hates,a\n",
            "--source and --target",
            {"source": 0, "target": 2},
            ("a", "b", 1),
        ),
        ("from,to,flow,count\n1,2,3,4\n", "--weight", {"weight": "COUNT"}, (1, 2, 4)),
        ("1 2 1289241912\n2 3 1289241999\n", "times", {"weight": None}, (1, 2, 1)),
        ('from,to,weight\n1,2,"1,234"\n', "line 2.*--decimal", {"decimal": "."}, (1, 2, 1234)),
        ("from;to;weight\n1;2;1.234\n", "--decimal", {"decimal": ","}, (1, 2, 1234)),
        (
            "0 2 0 0\n0 0 1 0\n0 0 0 1\n1 0 0 0\n",
            "--format matrix",
            {"format": "matrix"},
            (0, 1, 2),
        ),
        (
            "from,to,type\n1,2,directed\n2,3,undirected\n",
            "--directed or --undirected",
            {"directed": True},
            (1, 2, 1),
        ),
        ("id,x,y\n1,2,3\n", "table of vertices", {"source": "x", "target": "y"}, (2, 3, 1)),
    ],
)
def test_ambiguity_names_the_flag_that_settles_it(data, cause, flags, first):
    with pytest.raises(InputError, match=cause):
        read(data)
    assert triples(read(data, **flags))[0] == first


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("x,y,", "weight is missing"),
        ("x,y", "weight is missing"),
        ("x,,1", "target is missing"),
        (",y,1", "source is missing"),
        ("x,y,NaN", "weight is missing"),
        ("x,y,inf", "infinite"),
        ("x,y,lots", "'lots'"),
        ("x,y,1,2", "4 fields"),
        ('x,y,"1\nz,y,2', "quotation mark"),
        ("source,target,weight", "header is repeated"),
    ],
)
def test_a_bad_row_is_named_by_its_line(row, cause):
    with pytest.raises(InputError, match=f"line 7.*{cause}"):
        read(f"# note\n{PLAIN}\n{row}\n")


def test_the_summary_says_what_was_taken():
    text = gpuedge.cluster_edges(read("u,v,length\n1,2,5\n2,3,6\n"), 1).summary()
    assert "source 'u', target 'v', unweighted (not taken as weights: 'length')" in text
    assert "; directed by default" in text


EDGES = [(0, 1, 2.0), (1, 2, 3.0), (2, 0, 4.0), (2, 3, 5.0), (3, 4, 1.0)]
FRAME = pd.DataFrame(EDGES, columns=["src", "dst", "weight"])
MATRIX = sparse.coo_array((FRAME.weight, (FRAME.src, FRAME.dst)), (5, 5))


@pytest.mark.parametrize(
    "given",
    [
        EDGES,
        np.array(EDGES),
        FRAME,
        FRAME.convert_dtypes(),
        FRAME.astype({"src": "category"}),
        pd.DataFrame(EDGES),
        pa.table(FRAME),
        FRAME.to_dict("list"),
        FRAME.to_records(index=False),
        (FRAME.src, FRAME.dst, FRAME.weight),
        MATRIX.toarray(),
        pd.DataFrame(MATRIX.toarray()),
        sparse.csr_matrix(MATRIX),
        *(MATRIX.asformat(form) for form in ("csr", "csc", "coo", "lil", "dok", "dia")),
        MATRIX.tobsr((5, 5)),
    ],
    ids=lambda given: type(given).__name__,
)
def test_objects(given):
    assert sorted(triples(read_graph(given))) == EDGES


def test_more_objects():
    assert triples(read_graph(np.array(EDGES, int).T[:2])) == [(s, t, 1) for s, t, _ in EDGES]
    assert sorted(triples(read_graph(MATRIX + MATRIX.T, directed=False))) == sorted(
        (min(e[:2]), max(e[:2]), e[2]) for e in EDGES
    )
    polars = pytest.importorskip("polars")
    assert triples(read_graph(polars.DataFrame(FRAME.to_dict("list")))) == EDGES
    assert triples(read_graph(polars.DataFrame({"from": ["a"], "to": ["b"]}))) == [("a", "b", 1)]


@expects("cost more than random")
def test_a_frame_comes_back_with_its_index_and_columns():
    frame = FRAME.assign(note=list("abcde")).set_axis(list("vwxyz"))
    result = gpuedge.cluster_edges(frame, 2)
    pd.testing.assert_frame_equal(result.to_frame(), frame.assign(cluster=result.labels))


@expects("cost more than random", "repeat an earlier pair")
@pytest.mark.parametrize("kind", ["Graph", "DiGraph", "MultiGraph", "MultiDiGraph"])
def test_networkx_gets_labels_on_a_copy(kind):
    G = getattr(pytest.importorskip("networkx"), kind)()
    G.add_nodes_from(((i, "n"), {"x": i, "y": -i}) for i in (4, 2, 0, 1, 3, 9))
    G.add_weighted_edges_from(
        ((s, "n"), (t, "n"), w) for s, t, w in [*EDGES, (0, 1, 7.0), (4, 3, 1.0)]
    )
    result = gpuedge.cluster_edges(G, 3)
    assert (result.graph.n_vertices, result.graph.directed) == (6, G.is_directed())
    assert result.graph.coordinates[:, 0].tolist() == [
        vertex[0] for vertex in result.graph.vertices
    ]
    labelled = result.to_networkx("region")
    edges = G.edges(keys=True) if G.is_multigraph() else G.edges
    assert [labelled.edges[edge]["region"] for edge in edges] == result.labels.tolist()
    assert not any("region" in data for *_, data in G.edges(data=True))


@expects("cost more than random")
def test_igraph_gets_labels_on_a_copy():
    G = pytest.importorskip("igraph").Graph.TupleList(
        [(f"v{s}", f"v{t}", w) for s, t, w in EDGES], directed=True, weights=True
    )
    result = gpuedge.cluster_edges(G, 2)
    assert triples(result.graph) == [(f"v{s}", f"v{t}", w) for s, t, w in EDGES]
    assert (
        result.to_igraph().es["cluster"]
        == gpuedge.cluster_edges(EDGES, 2).to_igraph().es["cluster"]
        == result.labels.tolist()
    )
    assert "cluster" not in G.es.attributes()
