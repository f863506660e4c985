"""Parquet, Dask frames and graphs: what the first rows do not show, and what must not be lost."""

import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow.parquet
import pytest

import gpuedge
from gpuedge.datasets import road_network
from tests.helpers.clusters import dd, shuffled
from tests.helpers.results import expects

N = 600
N_LATE = 50
RING = pd.DataFrame({"source": np.arange(N), "target": (np.arange(N) + 1) % N})


def late(first, last):
    return [first] * (N - N_LATE) + [last] * N_LATE


@pytest.fixture
def stored(tmp_path):
    def store(frame):
        frame.to_parquet(tmp_path / "in.parquet", row_group_size=N // 4)
        return tmp_path / "in.parquet"

    return store


def test_parquet_in_and_out(client, tmp_path):
    frame = shuffled(road_network(700)).assign(street="x", cluster=7)
    dd.from_pandas(frame, npartitions=12).to_parquet(tmp_path / "in", write_index=False)
    result = gpuedge.dask.cluster_edges(tmp_path / "in", 3, client=client)
    result.write(tmp_path / "out")
    written = pd.read_parquet(tmp_path / "out")
    assert list(written) == ["source", "target", "weight", "street", "input_cluster", "cluster"]
    assert written.source.tolist() == frame.source.tolist()
    assert gpuedge.ncost(frame, written.cluster) == pytest.approx(result.ncost)
    for taken in ("in", "in/sub", "out"):
        with pytest.raises(gpuedge.InputError, match=r"input|exists"):
            result.write(tmp_path / taken)


@pytest.mark.parametrize("types", [("Directed", "Undirected"), ("Undirected", "Directed")])
def test_a_late_row_of_another_direction_is_noticed(client, stored, types):
    frame = RING.assign(Type=late(*types))
    for edges in (stored(frame), dd.from_pandas(frame, npartitions=4)):
        with pytest.raises(gpuedge.InputError, match="some edges are directed and some are not"):
            gpuedge.dask.cluster_edges(edges, 2, client=client)


@expects("holds the whole graph")
def test_two_way_rows_get_both_arcs_only_in_a_file(client, stored):
    frame = RING.assign(directed=late(True, False))
    path = stored(frame)
    for edges, n_edges in ((path, N + N_LATE), (dd.from_pandas(frame, npartitions=4), N)):
        result = gpuedge.dask.cluster_edges(edges, 1, client=client, directed=True)
        assert result.n_edges == n_edges
    with pytest.raises(gpuedge.InputError, match="some rows run both ways"):
        gpuedge.dask.cluster_edges(path.parent, 1, client=client, directed=True)


def test_other_columns_keep_their_types(client, stored, tmp_path):
    others = {
        "weight": Decimal("1.5"),
        "raw": b"\xff\x00",
        "lanes": [[1, 2]] * N,
        "opened": datetime.date(2020, 1, 2),
    }
    path = stored(RING.assign(**others).set_axis(pd.Index(-RING.source, name="edge")))
    result = gpuedge.dask.cluster_edges(path, 1, client=client)
    result.write(tmp_path / "out")
    given = pyarrow.parquet.read_table(path)
    assert pyarrow.parquet.read_table(tmp_path / "out").select(given.column_names).equals(given)
    result.write(tmp_path / "sharded.csv")
    gpuedge.cluster_edges(path, 1).write(tmp_path / "single.csv")
    written = (pd.read_csv(tmp_path / name) for name in ("sharded.csv", "single.csv"))
    pd.testing.assert_frame_equal(*written, check_like=True)
    assert result.compute().graph.weight.tolist() == [1.5] * N


@pytest.mark.parametrize("index", [["source"], ["source", "target"]])
def test_ends_that_pandas_stored_as_the_index(client, stored, index):
    frame = RING.sample(frac=1, random_state=0).assign(weight=2.0)
    result = gpuedge.dask.cluster_edges(stored(frame.set_index(index)), 1, client=client)
    assert result.compute().graph.source.tolist() == frame.source.tolist()


def layer(**columns):
    geopandas = pytest.importorskip("geopandas")
    lines = [f"LINESTRING ({s} 0, {t} 0)" for s, t in RING.to_numpy()]
    return geopandas.GeoDataFrame(columns, geometry=geopandas.GeoSeries.from_wkt(lines), crs=3857)


@expects("holds the whole graph")
@pytest.mark.parametrize(
    "columns",
    [{"trips": late(1, 9)}, {**RING, "oneway": late("yes", "-1")}],
    ids=["joined", "turned"],
)
def test_a_layer_makes_the_graph_of_one_process(client, stored, columns):
    path = stored(layer(**columns))
    result = gpuedge.dask.cluster_edges(path, 3, client=client)
    assert "depend on all of its lines" in result.notices[0]
    whole = result.compute()
    assert gpuedge.ncost(path, whole.labels) == pytest.approx(result.ncost)
    assert result.clusters().volume.tolist() == pytest.approx(whole.clusters().volume.tolist())


@expects("holds the whole graph", "not used")
def test_one_way_streets_are_never_ignored_in_silence(client, stored, tmp_path_factory):
    streets = layer(**RING, oneway=late("yes", "no"))
    path = stored(streets)
    with pytest.raises(gpuedge.InputError, match="one-way and two-way streets"):
        gpuedge.dask.cluster_edges(path, 1, "pre", client=client)
    regions = gpuedge.dask.cluster_edges(path, 2, client=client, algorithm="direct")
    assert regions.ncost == pytest.approx(gpuedge.ncost(path, regions.compute().labels))
    assert gpuedge.dask.cluster_edges(path, 1, client=client, directed=False).n_edges == N
    text = tmp_path_factory.mktemp("text") / "streets.csv"
    streets.drop(columns="geometry").to_csv(text, index=False)
    for rows in (path.parent, text):
        result = gpuedge.dask.cluster_edges(rows, 1, client=client)
        assert "column 'oneway' was not used" in result.notices[-1]
        assert result.compute().graph.two_way is None


def test_skipped_rows_are_refused(client):
    graph = gpuedge.read_graph({"from": [1, 2], "to": [2, None]}, skip_incomplete=True)
    with pytest.raises(gpuedge.InputError, match="skipped cannot be sharded"):
        gpuedge.dask.cluster_edges(graph, 1, client=client)


def test_a_graphs_ids_are_not_merged_as_text(client):
    ids = np.array([1, "1", 2], object)
    with pytest.raises(gpuedge.InputError, match="all integers or all text"):
        gpuedge.dask.cluster_edges(gpuedge.Graph(ids, ids[::-1]), 1, client=client)
