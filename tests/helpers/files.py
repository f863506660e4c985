"""Writers for every format, independent of the package's own."""

import io
import zipfile

import numpy as np
import pandas as pd
import pytest
from scipy import io as scipy_io
from scipy import sparse

from gpuedge import read_graph


def rows(edges, form):
    return "".join(form.format(*edge) + "\n" for edge in edges)


def matrix(edges, n):
    s, t, w = np.array(edges).T
    return sparse.coo_array((w * 1.0, (s - 1, t - 1)), (n, n))


def _binary(write):
    write(buffer := io.BytesIO())
    return buffer.getvalue()


def _frame(edges):
    return pd.DataFrame(edges, columns=["source", "target", "weight"])


def _networkx(name):
    def write(edges, n):
        networkx = pytest.importorskip("networkx")
        G = networkx.DiGraph()
        G.add_nodes_from(range(1, n + 1))
        G.add_weighted_edges_from(edges)
        return _binary(lambda file: getattr(networkx, f"write_{name}")(G, file))

    return write


def _workbook(engine):
    def write(edges, n):
        pytest.importorskip("python_calamine")
        pytest.importorskip(engine)
        place = {"index": False, "startrow": 2, "startcol": 1}
        return _binary(lambda file: _frame(edges).to_excel(file, engine=engine, **place))

    return write


def _xls(edges, n):
    pytest.importorskip("python_calamine")
    book = pytest.importorskip("xlwt").Workbook()
    sheet = book.add_sheet("edges")
    for row, cells in enumerate([("source", "target", "weight"), *edges]):
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell)
    return _binary(book.save)


def _mat(edges, n):
    pytest.importorskip("matio")
    return _binary(
        lambda file: scipy_io.savemat(file, {"A": matrix(edges, n).tocsc(), "note": "x"})
    )


def metis(edges, n):
    near = [[] for _ in range(n + 1)]
    for s, t, w in edges:
        near[s] += [t, w]
        near[t] += [s, w]
    return f"% a comment\n{n} {len(edges)} 001\n" + "".join(
        " ".join(map(str, row)) + "\n" for row in near[1:]
    )


# Each takes weighted edges, with no repeats, on vertices 1 to n.
WRITERS = {
    "g.csv": lambda e, n: "source,target,weight\n" + rows(e, "{},{},{}"),
    "g.tsv": lambda e, n: "Flow\tTo\tFrom\n" + rows(e, "{2}\t{1}\t{0}"),
    "g.txt": lambda e, n: rows(e, "  {}   {} {} "),
    "snap.txt": lambda e, n: (
        f"# Directed graph\n# Nodes: {n} Edges: {len(e)}\n" + rows(e, "{}\t{}\t{}")
    ),
    "out.konect": lambda e, n: f"% asym posweighted\n% {len(e)} {n} {n}\n" + rows(e, "{} {} {}"),
    "g.gr": lambda e, n: f"c roads\np sp {n} {len(e)}\n" + rows(e, "a {} {} {}"),
    "g.mtx": lambda e, n: _binary(
        lambda file: scipy_io.mmwrite(file, matrix(e, n), symmetry="general")
    ),
    "dense.mtx": lambda e, n: _binary(
        lambda file: scipy_io.mmwrite(file, matrix(e, n).toarray(), symmetry="general")
    ),
    "g_flow.tntp": lambda e, n: (
        f"<NUMBER OF LINKS> {len(e)}\n<END OF METADATA>\nFrom To Volume Cost\n"
        + rows(e, "\t{}\t{}\t{}\t1 ;")
    ),
    "trips.tntp": lambda e, n: "<END OF METADATA>\n" + rows(e, "Origin {}\n {} : {}; 1 : 0.0;"),
    "link.csv": lambda e, n: (
        "link_id,from_node_id,to_node_id,directed,volume\n" + rows(e, "x,{},{},true,{}")
    ),
    "g.net": lambda e, n: f"*Vertices {n}\n*Arcs\n" + rows(e, "{} {} {}"),
    "od.csv": lambda e, n: pd.DataFrame(
        matrix(e, n).toarray(), range(1, n + 1), range(1, n + 1)
    ).to_csv(),
    "g.parquet": lambda e, n: _frame(e).to_parquet(),
    "g.npy": lambda e, n: _binary(lambda file: np.save(file, np.array(e))),
    "g.npz": lambda e, n: _binary(
        lambda file: np.savez(file, edge_index=np.array(e).T[:2], weight=np.array(e)[:, 2])
    ),
    "g.feather": lambda e, n: _binary(_frame(e).to_feather),
    "g.dl": lambda e, n: f"DL N={n}\nFORMAT = EDGELIST1\nDATA:\n" + rows(e, "{} {} {}"),
    "g.xlsx": _workbook("openpyxl"),
    "g.ods": _workbook("odf"),
    "g.xls": _xls,
    "g.mat": _mat,
    **{
        f"g.{name}": _networkx(name)
        for name in ("graphml", "gexf", "gml", "pajek", "edgelist", "multiline_adjlist")
    },
}


def content(name, edges, n):
    data = WRITERS[name](edges, n)
    return data.encode() if isinstance(data, str) else data


def triples(graph):
    weight = [1] * graph.n_edges if graph.weight is None else graph.weight.tolist()
    return list(zip(graph.source.tolist(), graph.target.tolist(), weight, strict=True))


def read(data, **options):
    return read_graph(io.BytesIO(data.encode() if isinstance(data, str) else data), **options)


def zipped(members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return buffer.getvalue()
