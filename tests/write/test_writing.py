"""Labels on disk, and saved results."""

import csv
import json
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gpuedge
from gpuedge import Graph, InputError, cluster_edges
from gpuedge._write import labels as writers
from tests.helpers.files import triples
from tests.helpers.results import expects

TABLE = (
    'note,From,To,flow,lanes,zip\n"a, ""b""",007,7,1.5,2,01\nx,7,<c&>,2,,02\n,<c&>,NA,3,4,03\n'
    "y,NA,007,4,1,04\n"
)
PLACES = {"007": (0, 0), "7": (1, 0), "<c&>": (1, 1), "NA": (0, 1)}


@pytest.fixture
def result(tmp_path):
    (tmp_path / "in.csv").write_text(TABLE)
    return cluster_edges(gpuedge.read_graph(tmp_path / "in.csv", nodes=PLACES), 2)


@expects("cost more than random")
def test_a_table_keeps_its_columns(result, tmp_path):
    wanted = [
        [*row, str(label)]
        for row, label in zip(
            csv.reader(TABLE.splitlines()), ["cluster", *result.labels], strict=True
        )
    ]
    for name, delimiter in (("out.csv", ","), ("out.TSV", "\t")):
        result.write(tmp_path / name)
        assert (
            list(csv.reader((tmp_path / name).read_text().splitlines(), delimiter=delimiter))
            == wanted
        )
    result.write(tmp_path / "out.parquet")
    frame = pd.read_parquet(tmp_path / "out.parquet")
    assert (frame.zip[0], frame.lanes[0], frame.From[0], frame.cluster.tolist()) == (
        "01",
        2,
        "007",
        result.labels.tolist(),
    )
    result.write(tmp_path / "out.npy")
    assert np.array_equal(np.load(tmp_path / "out.npy"), result.labels)


@expects("cost more than random")
@pytest.mark.parametrize("kind", ["graphml", "gexf"])
def test_graph_files_open_in_networkx_and_here(result, tmp_path, kind):
    result.write(path := tmp_path / f"out.{kind}")
    G = getattr(pytest.importorskip("networkx"), f"read_{kind}")(path)
    assert [G.edges[s, t]["cluster"] for s, t, _ in triples(result.graph)] == result.labels.tolist()
    again = gpuedge.read_graph(path)
    assert (triples(again), again.coordinates.tolist()) == (
        triples(result.graph),
        result.graph.coordinates.tolist(),
    )
    assert (
        '<viz:color r="0" g="114"' if kind == "gexf" else '<data key="g">114'
    ) in path.read_text()


@expects("cost more than random", "reference system is unknown")
def test_geojson(result, tmp_path):
    result.write(tmp_path / "out.geojson")
    features = json.loads((tmp_path / "out.geojson").read_text())["features"]
    assert features[1]["geometry"] == {"type": "LineString", "coordinates": [[1, 0], [1, 1]]}
    assert [feature["properties"]["cluster"] for feature in features] == result.labels.tolist()
    with pytest.raises(InputError, match="--nodes"):
        cluster_edges([(0, 1)], 1).write(tmp_path / "none.geojson")


@expects("negative weights")
def test_formulas_stay_text_and_negative_numbers_stay_numbers(tmp_path):
    ids = ["=1+1", "+x", "-x", "@A1", "\t=2", " =3", "-5", "-1.5e3", "a=b"]
    cluster_edges({"source": ids, "target": ["z"] * 9, "weight": [-2] * 9, "=note": ids}, 1).write(
        tmp_path / "out.csv"
    )
    header, *rows = csv.reader((tmp_path / "out.csv").read_text().splitlines())
    assert header[3] == "'=note"
    assert (
        [row[0] for row in rows]
        == [row[3] for row in rows]
        == ["'" + name for name in ids[:6]] + ids[6:]
    )
    assert rows[0][2] == "-2"


@expects("cost more than random")
@pytest.mark.parametrize("failure", [KeyboardInterrupt, OSError])
def test_a_failed_write_leaves_the_old_file(result, tmp_path, monkeypatch, failure):
    def half(record, file):
        file.write(b"half")
        raise failure

    (tmp_path / "out.csv").write_text("old")
    monkeypatch.setitem(writers.WRITERS, ".csv", half)
    for name in ("out.csv", "new.csv"):
        with pytest.raises(failure):
            result.write(tmp_path / name)
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {
        "in.csv": TABLE,
        "out.csv": "old",
    }


@expects("cost more than random")
def test_the_input_is_never_overwritten(result, tmp_path):
    (tmp_path / "link.csv").symlink_to(tmp_path / "in.csv")
    for write in (result.write, result.save, result.report):
        for name in ("in.csv", "link.csv"):
            with pytest.raises(InputError, match="never overwritten"):
                write(tmp_path / name)
    assert (tmp_path / "in.csv").read_text() == TABLE


@expects("cost more than random")
def test_a_saved_result_is_whole(result, tmp_path):
    result.save(tmp_path / "run.gpuedge")
    again = gpuedge.load_result(tmp_path / "run.gpuedge")
    assert (again.summary(), again.settings, again.report().count("data-cluster")) == (
        result.summary(),
        result.settings,
        result.report().count("data-cluster"),
    )
    for name in ("labels", "sizes", "eigenvalues", "eigenvectors", "residuals"):
        assert np.array_equal(getattr(again, name), getattr(result, name))
    pd.testing.assert_frame_equal(again.to_frame(), result.to_frame())


@pytest.mark.parametrize(
    "ids", [[2**70, "7", 7], [(0, ("a", 1)), (1, 2), 2.5], np.array([2**64 - 1, 1, 2], "uint64")]
)
def test_saved_ids_keep_their_types(tmp_path, ids):
    cluster_edges(Graph(ids[:2], ids[1:]), 1).save(tmp_path / "run", eigenvectors=False)
    again = gpuedge.load_result(tmp_path / "run")
    assert (again.graph.source.tolist(), again.eigenvectors) == (list(ids[:2]), None)


@expects("cost more than random")
def test_format_1_still_opens(result):
    stored = gpuedge.load_result(Path(__file__).with_name("format1.gpuedge"))
    pd.testing.assert_frame_equal(stored.to_frame(), result.to_frame())
    np.testing.assert_allclose(stored.eigenvectors, result.eigenvectors, atol=1e-9)
    assert (stored.ncost, stored.graph.coordinates.tolist()) == (
        pytest.approx(result.ncost),
        result.graph.coordinates.tolist(),
    )
    assert "2 clusters" in stored.summary()


def test_format_2_still_opens():
    pytest.importorskip("geopandas")
    stored = gpuedge.load_result(Path(__file__).with_name("format2.gpuedge"))
    frame = stored.to_geopandas()
    assert (frame.crs, frame.oneway.tolist()) == ("EPSG:32618", ["yes", "no", "-1"])
    assert frame.geometry[0].wkt == "LINESTRING (0 0, 5 5, 10 0)"
    assert stored.graph.vertex_names.tolist() == ["Ash", "Elm", "Oak", "Oak"]
    assert gpuedge.ncost(stored.graph, stored.labels, "pre") == pytest.approx(stored.ncost)


@expects("counts each edge as 1 long")
def test_format_3_still_opens():
    stored = gpuedge.load_result(Path(__file__).with_name("format3.gpuedge"))
    table = stored.clusters()
    assert stored.labels.tolist() == [1, 1, 0, 0, 0, 0]
    assert (table.depot.tolist(), table.load.tolist()) == ([6, 0], [4, 4])
    assert table.moved_in.tolist() == [1, 0]
    assert "East" in stored.summary()
    assert cluster_edges(stored.graph, **stored.settings).labels.tolist() == [1, 1, 0, 0, 0, 0]


@expects("cost more than random")
def test_damaged_and_newer_results(result, tmp_path):
    result.save(path := tmp_path / "run")
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(InputError, match="damaged"):
        gpuedge.load_result(path)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("gpuedge.json", '{"format": 99}')
    with pytest.raises(InputError, match="newer gpuedge"):
        gpuedge.load_result(path)
