"""Random graphs through other projects' writers, and attributes through ours."""

import io
from functools import partial

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import io as scipy_io
from scipy import sparse

from gpuedge import cluster_edges, load_result, read_graph
from tests.helpers.files import triples

networkx = pytest.importorskip("networkx")
igraph = pytest.importorskip("igraph")

words = st.text("abXé_-'", min_size=1, max_size=4).map(lambda word: f"n{word}")
weights = st.floats(1e-3, 1e5).map(lambda weight: float(f"{weight:.6g}"))
edge_lists = st.one_of(
    *(
        st.lists(ids, min_size=3, max_size=8, unique=True).flatmap(
            lambda own: st.dictionaries(
                st.tuples(st.sampled_from(own), st.sampled_from(own)),
                weights,
                min_size=5,
                max_size=20,
            )
        )
        for ids in (words, st.integers(0, 99))
    )
).map(lambda found: [(*ends, weight) for ends, weight in found.items()])


def check(path, edges, directed=True, **options):
    graph = read_graph(path, **options)
    assert graph.directed == directed
    found, wanted = (
        sorted((*(ends if directed else sorted(ends)), w) for *ends, w in each)
        for each in (triples(graph), edges)
    )
    assert found == wanted


@pytest.mark.parametrize(
    "writer",
    [
        "graphml",
        "gexf",
        "gml",
        "pajek",
        "edgelist",
        "weighted_edgelist",
        "multiline_adjlist",
        "adjlist",
    ],
)
@settings(max_examples=15)
@given(edge_lists, st.booleans(), st.sampled_from(" ,\t"))
def test_networkx(tmp_path, writer, edges, directed, delimiter):
    is_a_list = writer.endswith("list")
    G = networkx.MultiDiGraph() if directed or is_a_list else networkx.MultiGraph()
    G.add_weighted_edges_from(edges, colour="a b")
    options = {"delimiter": delimiter} if is_a_list else {}
    getattr(networkx, f"write_{writer}")(G, path := tmp_path / "graph", **options)
    wanted = [(s, t, 1) for s, t, _ in edges] if writer == "adjlist" else edges
    check(path, wanted, G.is_directed())


@pytest.mark.parametrize("writer", ["graphml", "gml", "pajek", "ncol"])
@settings(max_examples=15)
@given(edge_lists, st.booleans())
def test_igraph(tmp_path, writer, edges, directed):
    if writer == "ncol":  # it has no direction, and igraph writes only ASCII there
        directed = True
        edges = [(str(s).replace("é", "e"), str(t).replace("é", "e"), w) for s, t, w in edges]
    G = igraph.Graph.TupleList([(str(s), str(t), w) for s, t, w in edges], directed, weights=True)
    if writer == "pajek" and igraph.__version_info__ < (1,):  # which took the labels from "id"
        G.vs["id"] = G.vs["name"]
    getattr(G, f"write_{writer}")(str(path := tmp_path / "graph"))
    graph = read_graph(path)
    names = graph.vertices if graph.vertex_names is None else graph.vertex_names
    found = zip(names[graph._source], names[graph._target], graph.weight, strict=True)
    order = (lambda ends: ends) if directed else sorted
    assert graph.directed == directed
    assert [(*order([str(s), str(t)]), w) for s, t, w in found] == [
        (*order([str(s), str(t)]), w) for s, t, w in edges
    ]


@given(edge_lists, st.sampled_from(",;\t| "), st.booleans(), st.booleans(), st.booleans())
def test_pandas(edges, separator, index, has_commas, as_floats):
    frame = pd.DataFrame(edges, columns=["source", "target", "weight"])
    if as_floats and frame.target.dtype.kind == "i":
        frame.target = frame.target.astype(float)
    decimal = "," if has_commas else "."
    text = frame.to_csv(sep=separator, index=index and separator != " ", decimal=decimal)
    check(io.StringIO(text), edges, decimal=decimal)

    table = frame.astype({"target": frame.source.dtype}).pivot(index="source", columns="target")
    vertices = sorted({*frame.source, *table.weight.columns})
    square = table.weight.reindex(index=vertices, columns=vertices)
    text = square.to_csv(sep=separator, decimal=decimal, na_rep="NA" if separator == " " else "")
    check(io.StringIO(text), edges, decimal=decimal)


@given(st.integers(0, 999), st.sampled_from(["general", "symmetric"]), st.booleans())
def test_scipy(tmp_path, seed, symmetry, is_dense):
    A = sparse.random_array((7, 7), density=0.3, random_state=seed)
    A = (A + A.T if symmetry == "symmetric" else A).tocoo()
    write = partial(scipy_io.mmwrite, symmetry=symmetry)
    write(path := tmp_path / "graph.mtx", A.toarray() if is_dense else A)
    edges = zip((A.row + 1).tolist(), (A.col + 1).tolist(), A.data.tolist(), strict=True)
    assert sorted(triples(read_graph(path, directed=True))) == sorted(edges)
    assert read_graph(path).directed == (symmetry == "general")


@pytest.mark.parametrize("kind", ["graphml", "gexf"])
@pytest.mark.parametrize("from_file", [True, False])
def test_attributes_are_kept(tmp_path, kind, from_file):
    G = networkx.DiGraph(name="town")
    G.add_node("1", label="Ash", zip="01", height=1.5, open=True)
    G.add_node("2", label="<Elm>", floors=3)
    G.add_node("3", label="Oak")
    G.add_edge("1", "2", weight=2.0, color="red", lanes=2, code="7", toll=False)
    G.add_edge("2", "3", weight=3.0, label="bridge")
    load = getattr(networkx, f"read_{kind}")
    getattr(networkx, f"write_{kind}")(G, given := tmp_path / f"in.{kind}")
    result = cluster_edges(given if from_file else G, 1)
    result.save(tmp_path / "run")
    for each in (result, load_result(tmp_path / "run")):
        each.write(written := tmp_path / f"out.{kind}")
        before = load(given)
        after = load(written)
        assert after.name == "town"
        assert dict(after.nodes(data=True)) == dict(before.nodes(data=True))
        for s, t, attributes in before.edges(data=True):
            assert attributes.items() | {("cluster", 0)} <= after.edges[s, t].items()
