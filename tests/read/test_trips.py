"""Tables of trips: rows with no end, and the stations' own places and names."""

import io
import json

import numpy as np
import pandas as pd
import pytest

import gpuedge
from gpuedge import GpuEdgeWarning, InputError, cluster_edges, read_graph
from tests.helpers.layers import grid, load, save
from tests.helpers.results import expects

BLANK = [0, 30, 31, 59]


def trips(ids=lambda i: i + 1):
    pairs = np.random.default_rng(0).permutation(np.argwhere(~np.eye(9, dtype=bool)))[:60]
    columns = {"minutes": np.arange(60)}
    for end, i in zip(("start", "end"), pairs.T, strict=True):
        columns[f"{end}_station_id"] = list(map(ids, i))
        columns[f"{end}_station_name"] = [f"Pier {each}" for each in i]
        columns |= {f"{end}_lat": 40 + i / 64, f"{end}_lng": -74 + i**2 / 64}
    return pd.DataFrame(columns)


def with_blanks(table):
    return table.assign(end_station_id=table.end_station_id.mask(table.index.isin(BLANK)))


FORMS = {
    "frame": lambda table: table,
    "CSV": lambda table: io.StringIO(table.to_csv(index=False)),
    "Excel's errors": lambda table: io.StringIO(table.to_csv(index=False, na_rep="#N/A")),
    "Parquet": lambda table: io.BytesIO(table.to_parquet()),
}


@pytest.mark.parametrize("ids", [lambda i: i + 1, "S{}".format], ids=["numbers", "text"])
@pytest.mark.parametrize("form", FORMS)
def test_rows_with_no_end_are_counted_or_get_no_label(form, ids):
    table = with_blanks(trips(ids))
    with pytest.raises(InputError, match=r"4 of the 60 rows lack an end.*--skip-incomplete"):
        read_graph(FORMS[form](table))
    result = cluster_edges(read_graph(FORMS[form](table), skip_incomplete=True), 2)
    whole = cluster_edges(trips(ids).drop(BLANK), 2)
    assert np.flatnonzero(result.labels < 0).tolist() == BLANK
    assert np.delete(result.labels, BLANK).tolist() == whole.labels.tolist()
    assert result.graph.vertices.tolist() == whole.graph.vertices.tolist()
    assert result.graph.target[BLANK].tolist() == [None] * 4
    assert result.set_aside == whole.set_aside | {"skipped": 4}
    assert "Set aside: 4 incomplete" in result.summary()


@expects("carry the same flow")
def test_skipped_rows_stay_in_tables_and_are_no_edges_of_a_graph(tmp_path):
    table = with_blanks(trips("S{}".format)).assign(flow=lambda t: t.end_station_id.notna() * 2.0)
    table.loc[BLANK, "flow"] = np.nan
    result = cluster_edges(read_graph(table, skip_incomplete=True), 2)
    result.save(tmp_path / "run")
    result = gpuedge.load_result(tmp_path / "run")
    whole = cluster_edges(table.drop(BLANK), 2)
    pd.testing.assert_frame_equal(result.to_frame().iloc[:, :-1], table, check_dtype=False)
    pd.testing.assert_frame_equal(result.clusters(), whole.clusters())
    assert result.split(2).labels[BLANK].tolist() == [-1] * 4
    assert gpuedge.ncost(result.graph, result.labels) == pytest.approx(whole.ncost)
    assert gpuedge.find_corridors(result.graph, 2).labels[BLANK].tolist() == [-1] * 4
    assert result.to_networkx().number_of_edges() == result.to_igraph().ecount() == 56
    for suffix in ("graphml", "gexf"):
        result.write(path := tmp_path / f"out.{suffix}")
        assert read_graph(path).n_edges == 56
    for suffix in ("csv", "parquet"):
        result.write(path := tmp_path / f"out.{suffix}")
        found = gpuedge.compare(path, whole)
        assert (found.agreement, found.n_shared) == (1, 56)
    for suffix in ("gpkg", "geojson"):
        result.write(path := tmp_path / f"out.{suffix}")
        assert np.flatnonzero(load(path).geometry.isna()).tolist() == BLANK
    assert json.loads(path.read_text())["features"][0]["properties"]["target"] is None
    assert result.report()


def test_na_is_missing_only_among_numbers():
    graph = read_graph(io.StringIO("from,to\n1,2\n2,NA\n3,1\n"), skip_incomplete=True)
    assert graph.target.tolist() == [2, None, 1]
    graph = read_graph(io.StringIO("from,to\nEU,NA\nNA,\n"), skip_incomplete=True)
    assert graph.target.tolist() == ["NA", None]
    with pytest.raises(InputError, match="no edges"):
        read_graph(FORMS["CSV"](trips()[:0]), skip_incomplete=True)
    with pytest.raises(InputError, match="no row is a whole edge"):
        read_graph({"from": [1], "to": [None]}, skip_incomplete=True)


@pytest.mark.parametrize("suffix", ["geojson", "gpkg", "csv"])
def test_features_with_no_line(suffix, tmp_path):
    streets = grid(6, 5)[["geometry"]].assign(name="Elm Row")
    streets.loc[[0, 20, 30], "geometry"] = None
    path = save(streets, tmp_path, suffix)
    with pytest.raises(InputError, match=r"3 of the 49 features have no line.*--skip-incomplete"):
        read_graph(path)
    result = cluster_edges(read_graph(path, skip_incomplete=True), 2)
    assert np.flatnonzero(result.labels < 0).tolist() == [0, 20, 30]
    assert (
        np.delete(result.labels, [0, 20, 30]).tolist()
        == cluster_edges(streets.dropna(), 2).labels.tolist()
    )


def test_lines_with_blank_ids_have_two_remedies():
    streets = grid(5, 5)
    streets = streets.assign(u=streets.u.where(streets.index % 9 > 0))
    with pytest.raises(InputError, match=r"5 of the 40 rows.*--tolerance 0.*--skip-incomplete"):
        read_graph(streets)
    assert read_graph(streets, tolerance=0).n_vertices == 25


@pytest.mark.parametrize(
    "spelling",
    [
        {},
        {"_lat": " station latitude", "_lng": " station longitude", "_": " "},
        {"start_station": "from_station", "end_station": "to_station"},
        {"start": "Origin", "end": "Dest", "_station": ""},
    ],
)
@pytest.mark.parametrize("is_turned", [False, True])
def test_a_table_s_own_places_and_names(spelling, is_turned):
    table = trips()
    table.loc[3, "start_lat"] += 0.5  # a bicycle's own GPS
    table.loc[4:8, ["end_lat", "end_lng"]] = 0
    for old, new in spelling.items():
        table.columns = table.columns.str.replace(old, new)
    ends = {"source": table.columns[5], "target": table.columns[1]} if is_turned else {}
    graph = read_graph(FORMS["CSV"](table), **ends)
    i = graph.vertices - 1
    assert graph.coordinates.tolist() == np.c_[-74 + i**2 / 64, 40 + i / 64].tolist()
    assert graph.vertex_names.tolist() == [f"Pier {each}" for each in i]
    assert cluster_edges(graph, 1).to_geopandas().crs == "EPSG:4326"


def test_places_that_are_no_numbers_stop_nothing():
    with pytest.warns(GpuEdgeWarning, match="places .* were not used.*'north'"):
        assert read_graph(trips().assign(end_lat="north")).coordinates is None


@expects("'frequency' was not used")
def test_a_weight_that_was_guessed_is_named():
    text = "from,to,{},frequency\n1,2,220,50\n2,3,220,\n"
    with pytest.raises(InputError, match=r"line 3.*'frequency' was taken.*--unweighted"):
        read_graph(io.StringIO(text.format("route")))
    assert read_graph(io.StringIO(text.format("voltage"))).weight is None


@pytest.mark.parametrize("total", ["sum", "mean"])
def test_the_margins_of_a_cross_table(total):
    rides = pd.DataFrame({"a": list("xyzx"), "b": list("yzxz"), "n": [2, 3, 4, 1]})
    text = rides.pivot_table("n", "a", "b", total, fill_value=0, margins=True).to_csv()
    with pytest.warns(GpuEdgeWarning, match="'All'"):
        graph = read_graph(io.StringIO(text))
    assert (graph.n_vertices, graph.weight.sum()) == (3, 10)
