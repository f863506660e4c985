"""Streets from GIS, and districts back."""

import io
import json
import shutil
import sqlite3
import subprocess
import threading
import warnings
import zipfile
from contextlib import closing
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, HTTPServer
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from sklearn.metrics import adjusted_rand_score

import gpuedge
from gpuedge import GpuEdgeWarning, InputError, cluster_edges, read_graph
from gpuedge._cli import main
from gpuedge._explain.palette import rgb
from gpuedge.datasets import road_network
from tests.helpers.files import zipped
from tests.helpers.layers import CORNER, UTM, ends_of, grid, layer, load, save, town
from tests.helpers.results import expects

geopandas = pytest.importorskip("geopandas")
shapely = pytest.importorskip("shapely")

FORMATS = ["gpkg", "shp", "zip", "fgb", "geojson", "parquet", "csv"]


def assert_same_layer(found, wanted, tolerance=0):
    assert found.crs == wanted.crs
    assert shapely.equals_exact(found.geometry.values, wanted.geometry.values, tolerance).all()
    for name in wanted.columns.drop("geometry"):
        assert found[name].tolist() == wanted[name].tolist(), name


@pytest.mark.parametrize("suffix", FORMATS)
def test_every_format_gives_the_same_regions_and_comes_back_whole(suffix, tmp_path):
    streets = town()
    result = cluster_edges(save(streets, tmp_path, suffix), 3)
    assert result.labels.tolist() == cluster_edges(streets, 3).labels.tolist()
    assert (result.graph.crs, result.graph.directed) == (UTM, False)
    assert_same_layer(result.to_geopandas(), streets.assign(cluster=result.labels), 1e-9)


@pytest.mark.parametrize("suffix", ["gpkg", "fgb", "parquet", "geoparquet", "geojson"])
def test_written_layers(suffix, tmp_path):
    streets = town()
    result = cluster_edges(streets, 3)
    result.write(path := tmp_path / f"out.{suffix}")
    wanted = streets.assign(cluster=result.labels)
    if suffix == "geojson":
        assert "crs" not in json.loads(path.read_text())
        wanted = wanted.to_crs(4326)
    assert_same_layer(load(path), wanted, 1e-12)
    assert gpuedge.compare(path, result).agreement == 1


@pytest.mark.skipif(not shutil.which("ogrinfo"), reason="GDAL's ogrinfo is not on the path")
@pytest.mark.parametrize("suffix", ["gpkg", "fgb", "geojson"])
def test_ogrinfo_has_no_complaint(suffix, tmp_path):
    result = cluster_edges(town(), 3)
    for write in (result.write, result.regions):
        write(path := tmp_path / f"out.{suffix}")
        run = subprocess.run(["ogrinfo", "-al", "-ro", path], capture_output=True, check=True)
        assert (run.stderr, b"cluster (Integer" in run.stdout) == (b"", True)


@expects("would drop the heights")
@pytest.mark.parametrize("suffix", ["gpkg", "fgb", "parquet", "geojson", "csv", "graphml"])
def test_awkward_columns_and_mixed_shapes_are_written(suffix, tmp_path):
    streets = layer(
        ["LINESTRING Z (0 0 5, 1 0 6)", "MULTILINESTRING Z ((1 0 1, 2 0 1), (2 0 1, 3 1 1))"],
        crs=4326,
        Cluster=["=a", None],
        geom=[[1, 2], "b"],
        lists=[[1], [2, 3]],
        big=np.array([2**64 - 1, 0], "uint64"),
        when=pd.to_datetime(["2024-01-02", None]),
        kind=pd.Categorical(["x", "y"]),
        share=[np.nan, 2.0],
        nothing=None,
    )
    cluster_edges(streets, 1).write(path := tmp_path / f"out.{suffix}")
    again = cluster_edges(path, 1).to_geopandas()
    assert again.explode().geometry.tolist() == streets.explode().geometry.tolist()
    assert again.geom_type.tolist() == streets.geom_type.tolist() or suffix == "fgb"
    assert again.kind.tolist() == ["x", "y"]


def test_regions_tile_the_town_and_hold_their_streets(tmp_path):
    result = cluster_edges(town(), 4, algorithm="direct", connected=True)
    regions = result.regions(tmp_path / "regions.geojson")
    assert regions.is_valid.all()
    assert regions.area.sum() == pytest.approx(regions.union_all().area)
    assert regions.union_all().covers(town().union_all())
    assert shapely.contains(regions.geometry.values[result.labels], town().centroid.values).all()
    pd.testing.assert_frame_equal(regions[result.clusters().columns], result.clusters())
    in_degrees = load(tmp_path / "regions.geojson")
    assert in_degrees.name.tolist() == result.names
    assert all(part.exterior.is_ccw for part in in_degrees.explode().geometry)


def test_regions_of_a_perfect_grid_do_not_overlap():
    steps = ((1, 0), (0, 1))
    lines = [[(x, y), (x + a, y + b)] for x in range(30) for y in range(30) for a, b in steps]
    regions = cluster_edges(layer(lines), 7).regions()
    assert regions.is_valid.all()
    assert regions.area.sum() == pytest.approx(regions.union_all().area)


@pytest.mark.parametrize(
    ("text", "crs"),
    [
        ("SRID=4326;LINESTRING(0 0,1 1)\nSRID=4326;LINESTRING(1 1,2 1)\n", "EPSG:4326"),
        ("shape\nLINESTRING (0 0, 1 1)\nLINESTRING (1 1, 2 1)\n", None),
        ('name,WKT\na,"LINESTRING (0 0, 1 1)"\nb,"LINESTRING (1 1, 2 1)"\n', None),
    ],
)
def test_tables_of_little_but_wkt(text, crs):
    graph = read_graph(io.StringIO(text))
    assert (graph.coordinates.tolist(), graph.crs) == ([[0, 0], [1, 1], [2, 1]], crs)


def test_a_shapefile_that_does_not_name_its_code_page(tmp_path):
    town().assign(name="Köln").to_file(path := tmp_path / "a.shp", encoding="cp1252")
    path.with_suffix(".cpg").unlink()
    with pytest.warns(GpuEdgeWarning, match="Latin-1"):
        assert read_graph(path).vertex_names[0] == "Köln"
    assert read_graph(path, encoding="cp1251").vertex_names[0] == "Kцln"


def test_nested_properties_are_written_as_text(tmp_path):
    geometry = {"type": "LineString", "coordinates": [[0, 0], [1, 1]]}
    feature = {"type": "Feature", "properties": {"tags": {"lit": 1}}, "geometry": geometry}
    result = cluster_edges(read_graph(io.StringIO(json.dumps(feature))), 1)
    result.write(tmp_path / "out.csv")
    assert json.loads(pd.read_csv(tmp_path / "out.csv").tags[0]) == {"lit": 1}


def test_regions_of_many_edges_rest_on_those_near_borders():
    result = cluster_edges(road_network(60_000), 8)
    middles = result.to_geopandas().centroid.values
    assert shapely.contains(result.regions().geometry.values[result.labels], middles).mean() > 0.99


def test_a_geopackage_has_regions_and_a_style_for_each_layer(tmp_path):
    result = cluster_edges(town(), 3)
    result.write(path := tmp_path / "out.gpkg")
    assert load(path, layer="regions").edges.tolist() == result.sizes.tolist()
    styles = load(path, layer="layer_styles")
    assert styles.f_table_name.tolist() == ["clusters", "regions"]
    assert styles.useAsDefault.all()
    for qml in styles.styleQML:
        labels = [each.get("label") for each in ElementTree.fromstring(qml).iter("category")]
        assert labels[:3] == [f"{c}: {name}" for c, name in enumerate(result.names)]
        assert "{},{},{},255".format(*rgb(3)[1]) in qml


def test_no_other_layer_is_replaced(tmp_path):
    given = save(town(), tmp_path, "gpkg")
    town().to_file(other := tmp_path / "other.gpkg", layer="clusters", FID="n")
    result = cluster_edges(given, 2)
    before = other.read_bytes()
    for path, cause in ((given, "the input"), (other, "layer 'clusters'")):
        for write in (result.write, result.regions):
            with pytest.raises(InputError, match=cause):
                write(path)
    assert other.read_bytes() == before
    for _ in range(2):  # our own may be
        result.write(tmp_path / "out.gpkg")


@expects("not longitude and latitude")
def test_an_unknown_system_is_not_guessed(tmp_path):
    streets = town().set_crs(None, allow_override=True)
    for suffix in ("geojson", "gpkg", "parquet"):
        with pytest.warns(GpuEdgeWarning, match="reference system is unknown"):
            cluster_edges(streets, 2).write(path := tmp_path / f"out.{suffix}")
        assert load(path).geometry.tolist() == streets.geometry.tolist()
        assert read_graph(path).crs is None
    assert read_graph(streets, crs=32618).crs == UTM


def test_member_picks_a_layer(tmp_path):
    path = save(town(), tmp_path, "gpkg")
    layer(["POINT (0 0)"]).to_file(path, layer="stops")
    assert read_graph(path).n_edges == len(town())
    layer([[(0, 0), (1, 1)]]).to_file(path, layer="rail")
    with pytest.raises(InputError, match="'streets', 'rail' with --member"):
        read_graph(path)
    assert read_graph(path, member="rail").n_edges == 1


def test_ends_that_nearly_meet():
    rng = np.random.default_rng(0)
    streets = town()
    streets.geometry = shapely.transform(
        streets.geometry.values, lambda xy: xy + rng.uniform(-0.1, 0.1, xy.shape)
    )
    with pytest.raises(InputError, match=r"nearly meet.*--tolerance 0\.[2-4]"):
        read_graph(streets)
    for crs in (UTM, 4326, 2248):  # the last is in feet
        graph = read_graph(streets.to_crs(crs), tolerance=0.3)
        assert graph.n_vertices == read_graph(town()).n_vertices
    with pytest.raises(InputError, match="whole blocks"):
        read_graph(streets, tolerance=5_000)


def test_lines_that_were_not_split():
    across = [[(0, y), (500, y)] for y in range(0, 600, 100)]
    streets = layer(across + [[point[::-1] for point in line] for line in across])
    with pytest.raises(InputError, match=r"not split at the junctions.*Split with lines"):
        read_graph(streets)
    noded = geopandas.GeoSeries(shapely.get_parts(shapely.node(streets.union_all())))
    assert read_graph(noded).n_vertices == 36


def test_a_feature_of_several_parts_is_one_edge():
    lines = [
        "MULTILINESTRING ((1 0, 2 0), (0 0, 1 0))",
        "MULTILINESTRING ((2 0, 3 0), (4 0, 5 0))",
    ]
    with pytest.warns(GpuEdgeWarning, match="1 features have parts"):
        graph = read_graph(layer(lines))
    assert (graph.coordinates[[graph._source, graph._target], 0].T == [[0, 2], [2, 5]]).all()


@pytest.mark.parametrize(
    "values",
    [["yes", "-1", "no"], ["F", "T", "B"], ["FT", "TF", None], [1.0, -1.0, np.nan], [1, -1, 0]],
)
def test_one_way_columns(values):
    streets = layer([[(0, 0), (1, 0)], [(2, 0), (1, 0)], [(2, 0), (3, 0)]], ONE_WAY=values)
    graph = read_graph(streets)
    assert ends_of(graph) == [[0, 0, 1, 0], [1, 0, 2, 0], [2, 0, 3, 0]]
    assert "'ONE_WAY': 2 one-way (1 against their line), 1 two-way" in graph._provenance.summary
    assert graph.directed
    assert not read_graph(streets, directed=False).directed


def test_ends_by_column_stay_as_they_were_given():
    lines = [[(0, 0), (1, 0)], [(2, 0), (1, 0)]]
    streets = layer(lines, source=[7, 9], target=[8, 8], oneway=["yes", "-1"])
    result = cluster_edges(streets, 1)
    assert (result.graph.source.tolist(), result.graph.target.tolist()) == ([7, 8], [8, 9])
    assert_same_layer(result.to_geopandas(), streets)


def test_cross_streets_and_house_numbers_are_not_taken_for_ends():
    crossing = town().assign(FROM="Main St", TO=town().name)
    numbered = town().assign(FROM_LEFT=town().row % 7 * 100, TO_LEFT=town().row % 7 * 100 + 98)
    for streets in (crossing, numbered, numbered.to_wkt()):
        assert ends_of(read_graph(streets)) == ends_of(read_graph(town()))


@expects("cost more than random")
@pytest.mark.parametrize("method", ["rge", "pre", "dpe"])
def test_a_two_way_street_counts_alike_however_it_was_drawn(method, tmp_path):
    streets = town().assign(oneway=lambda frame: frame.row % 3 == 0)
    redrawn = streets.set_geometry(streets.geometry.where(streets.oneway, streets.reverse()))
    result = cluster_edges(streets, 3, method, algorithm="spectral")
    assert result.sizes.sum() == len(result.labels) == len(result.eigenvectors) == len(streets)
    for same in (streets, redrawn):
        assert gpuedge.ncost(same, result.labels, method) == pytest.approx(result.ncost)
    one_way = streets.assign(oneway=True)
    assert gpuedge.ncost(one_way, result.labels, method) != pytest.approx(result.ncost)
    result.save(tmp_path / "run")
    assert gpuedge.load_result(tmp_path / "run").split(2).sizes.sum() == len(streets)


def test_a_corridor_takes_two_way_streets_either_way_and_once():
    lines = [[(0, 0), (1, 0)], [(2, 0), (1, 0)], [(2, 0), (3, 0)], [(4, 0), (3, 0)]]
    streets = layer(lines, oneway=["yes", "no", "no", "yes"], flow=[9, 9, 9, 1])
    corridors = gpuedge.find_corridors(streets, 2)
    assert corridors.labels.tolist() == [0, 0, 0, 1]
    assert corridors.corridors().vertices[0] == [0, 1, 2, 3]


@pytest.mark.parametrize("suffix", ["gpkg", "geojson", "parquet", "csv"])
@pytest.mark.parametrize(
    ("shape", "cause"),
    [
        (None, "missing"),
        ("LINESTRING EMPTY", "empty"),
        ("POINT (1 1)", "a Point, not a line"),
        ("POLYGON ((0 0, 1 0, 1 1, 0 0))", "a Polygon, not a line"),
    ],
)
def test_a_feature_that_is_no_line(suffix, shape, cause, tmp_path):
    path = save(layer(["LINESTRING (0 0, 1 1)", shape], n_lanes=[1, 2]), tmp_path, suffix)
    with pytest.raises(InputError, match=f"(feature number 2|line 3): the geometry is {cause}"):
        read_graph(path)


def test_a_shapefile_without_its_companions(tmp_path):
    path = save(town(), tmp_path, "shp")
    path.with_suffix(".prj").unlink()
    with pytest.warns(GpuEdgeWarning, match=r"no .prj"):
        assert read_graph(path).crs is None
    with pytest.raises(InputError, match=r"give the .shp"):
        read_graph(path.with_suffix(".dbf"))
    path.with_suffix(".shx").unlink()
    with pytest.raises(InputError, match=r"its .shx should lie beside it"):
        read_graph(path)


@pytest.mark.parametrize("suffix", ["gpkg", "shp", "dbf", "shx", "fgb", "geojson", "parquet"])
@pytest.mark.parametrize("share", [0.1, 0.6, 0.95])
def test_a_layer_that_was_cut_short(suffix, share, tmp_path):
    path = save(town(), tmp_path, "shp" if suffix in ("dbf", "shx") else suffix)
    data = (cut := path.with_suffix(f".{suffix}")).read_bytes()
    cut.write_bytes(data[: int(share * len(data))])
    with pytest.raises(InputError, match=r"truncated|damaged"):
        read_graph(path)


@pytest.fixture
def server(monkeypatch):
    """A server on loopback that notes what it is asked for."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")

    paths = []

    class Noting(BaseHTTPRequestHandler):
        def do_GET(self):
            paths.append(self.path)
            self.send_error(404)

    def asked():
        """An old pyogrio holds the GIL, so its request may still wait. Ours is served after it."""
        with closing(HTTPConnection("127.0.0.1", listener.server_port)) as connection:
            connection.request("GET", "/ours")
            connection.getresponse()
        return [path for path in paths if path != "/ours"]

    with HTTPServer(("127.0.0.1", 0), Noting) as listener:
        listener.asked = asked
        listener.url = f"http://127.0.0.1:{listener.server_port}"
        threading.Thread(target=listener.serve_forever, args=(0.01,), daemon=True).start()
        yield listener
        listener.shutdown()


def test_no_link_is_followed(server, tmp_path):
    line = '{"type":"Feature","geometry":{"type":"LineString","coordinates":[[0,0],[1,1]]}}'
    link = f'{{"type":"link","properties":{{"href":"{server.url}/crs"}}}}'
    named = f'{{"type":"name","properties":{{"name":"{server.url}/crs"}}}}'
    virtual = (
        f'<OGRVRTDataSource><OGRVRTLayer name="a"><SrcDataSource>/vsicurl/{server.url}/a.geojson'
        "</SrcDataSource></OGRVRTLayer></OGRVRTDataSource>"
    )
    texts = [
        f'{{"type":"FeatureCollection","features":[{line}],{key}:{crs}}}'
        for key in ('"crs"', '"CRS"', r'"\u0063rs"')
        for crs in (link, named)
    ]
    in_sequence = f'{line}\n{line[:-1]},"crs":{link}}}'
    network_link = (
        f"<kml><NetworkLink><Link><href>{server.url}/a.kml</href></Link></NetworkLink></kml>"
    )
    for text in [*texts, virtual, in_sequence, network_link, f"<kml>{virtual}</kml>"]:
        for name in ("a.geojson", "a.vrt", "a.gpkg"):
            (tmp_path / name).write_text(text)
            with pytest.raises(InputError):
                read_graph(tmp_path / name)
    with pytest.raises(InputError, match="No such file"):
        read_graph(f"/vsicurl/{server.url}/a.gpkg")
    placemark = (
        f'<Placemark><styleUrl>{server.url}/s.kml#a</styleUrl><ExtendedData><SchemaData schemaUrl="'
        f'/vsicurl/{server.url}/b.kml#b"/></ExtendedData>'
        "<LineString><coordinates>0,0 1,1</coordinates></LineString></Placemark>"
    )
    assert read_graph(io.StringIO(f"<kml><Document>{placemark}</Document></kml>")).n_edges == 1
    assert server.asked() == []

    # Left to itself, GDAL does follow the link.
    (tmp_path / "a.geojson").write_text(texts[0])
    with warnings.catch_warnings(action="ignore"):
        geopandas.read_file(tmp_path / "a.geojson")
    assert server.asked()


def test_no_other_file_is_opened(tmp_path):
    path = save(town(), tmp_path, "gpkg")
    with closing(sqlite3.connect(path)) as database:
        definition = f"CREATE VIRTUAL TABLE t USING VirtualOGR('{tmp_path}/other.shp')"
        database.execute("PRAGMA writable_schema = ON")
        database.execute("INSERT INTO sqlite_master VALUES ('table','t','t',0,?)", [definition])
        database.commit()
    with pytest.raises(InputError, match="virtual"):
        read_graph(path)
    with pytest.raises(InputError, match="another file"):
        read_graph(town(), crs=f"+init={tmp_path}/other:1")


def test_a_saved_result_keeps_shapes_system_and_index(tmp_path):
    streets = town().rename_geometry("shape").set_index(["row", "fid"])
    result = cluster_edges(streets, 2)
    result.save(tmp_path / "run")
    again = gpuedge.load_result(tmp_path / "run").to_geopandas()
    pd.testing.assert_frame_equal(again, result.to_geopandas())
    assert (again.crs, again.geometry.name, again.index.names) == (UTM, "shape", ["row", "fid"])
    with zipfile.ZipFile(tmp_path / "run") as archive:
        assert json.loads(archive.read("gpuedge.json"))["format"] == 3


@pytest.mark.parametrize("crs", [UTM, 4326])
def test_figures_draw_true_shapes_at_one_scale(crs):
    pytest.importorskip("matplotlib").use("agg")
    bent = layer([[(0, 0), (0, 500), (1_000, 500)], [(1_000, 500), (1_000, 0)]]).to_crs(crs)
    result = cluster_edges(bent, 1)
    curve = max(result.plot().collections[0].get_segments(), key=len)
    up, along = np.linalg.norm(np.diff(curve, axis=0), axis=1)
    assert along / up == pytest.approx(2, rel=0.01)
    assert '"bendX"' in result.report().split("application/json")[1].split("</script>")[0]


def test_vertices_from_a_point_layer(tmp_path):
    stops = layer(["POINT (-76 39)", "POINT (-77 38)"], crs=4326, code=[2, 1], name=["B", "A"])
    stops.to_file(path := tmp_path / "stops.gpkg")
    for nodes in (path, stops, stops.set_index("code")):
        with pytest.warns(GpuEdgeWarning, match="1 of 3 vertices"):
            graph = read_graph([(1, 2), (2, 3)], nodes=nodes, node_id="code")
        assert graph.coordinates[:2].tolist() == [[-77, 38], [-76, 39]]
        assert (graph.vertex_names.tolist(), graph.crs) == (["A", "B", ""], "EPSG:4326")
    result = cluster_edges(graph, 1)
    assert result.names == ["around B, A"]
    assert result.memberships().name.tolist() == ["A", "B", ""]

    corner = geopandas.GeoDataFrame({"name": ["Gate"]}, geometry=[shapely.Point(CORNER)], crs=UTM)
    assert read_graph(town(), nodes=corner.to_crs(4326)).vertex_names[0] == "Gate"


@pytest.fixture
def baltimore(data, tmp_path):
    """Its highways as a projected OSMnx graph."""
    osmnx = pytest.importorskip("osmnx")
    osmium = pytest.importorskip("osmium")
    file = data / "roads/baltimore.osm.pbf"
    with osmium.BackReferenceWriter(str(tmp_path / "b.osm"), str(file)) as writer:
        for way in osmium.FileProcessor(file, osmium.osm.WAY):
            if "highway" in way.tags:
                writer.add(way)
    return osmnx, osmnx.project_graph(osmnx.graph_from_xml(tmp_path / "b.osm"))


def test_baltimore_goes_through_every_format_and_back_into_osmnx(baltimore, tmp_path):
    osmnx, G = baltimore
    nodes, edges = osmnx.graph_to_gdfs(G)
    result = cluster_edges(edges, 8)
    wanted = dict(zip(edges.index, result.labels.tolist(), strict=True))
    cluster_edges(G, 8).write(tmp_path / "a.graphml")
    osmnx.save_graphml(G, tmp_path / "b.graphml")
    cluster_edges(tmp_path / "b.graphml", 8).write(tmp_path / "c.graphml")
    for back in (
        osmnx.graph_from_gdfs(nodes, result.to_geopandas()),
        cluster_edges(G, 8).to_networkx(),
        *(osmnx.load_graphml(tmp_path / f"{name}.graphml") for name in "ac"),
    ):
        assert {edge: int(back.edges[edge]["cluster"]) for edge in G.edges} == wanted
        again = osmnx.graph_to_gdfs(back, nodes=False).loc[edges.index]
        assert_same_layer(again, edges[["oneway", "length", "osmid", "geometry"]], 1e-6)

    streets = edges.reset_index()[["u", "v", "key", "oneway", "length", "geometry"]]
    for suffix in FORMATS:
        out = tmp_path / f"{suffix}.gpkg"
        words = ["cluster", save(streets, tmp_path, suffix), "-k", 8, "-o", out]
        assert CliRunner().invoke(main, list(map(str, words))).exit_code == 0
        assert adjusted_rand_score(load(out).cluster, result.labels) == 1
        assert load(out).crs == streets.crs
        assert shapely.equals_exact(load(out).geometry.values, streets.geometry.values, 1e-8).all()


@pytest.mark.parametrize(
    "name", ["a.kml", "a.kmz", "a.gdb", "a.gdb.zip", "a.geojsonl", "a.geojsons"]
)
def test_further_formats_through_gdal(name, tmp_path):
    streets = town().drop(columns="fid").to_crs(4326)
    path = tmp_path / name.replace(".kmz", ".kml").removesuffix(".zip")
    driver = {".kml": "KML", ".gdb": "OpenFileGDB"}.get(path.suffix, "GeoJSONSeq")
    if driver == "KML" and "LIBKML" not in pytest.importorskip("pyogrio").list_drivers():
        pytest.skip("this GDAL reads no columns from KML")
    streets.astype({"row": "int32"}).to_file(path, driver=driver)
    if name.endswith(".kmz"):
        (tmp_path / name).write_bytes(zipped({"doc.kml": path.read_bytes(), "files/a.png": b"x"}))
    elif name.endswith(".zip"):
        shutil.make_archive(path, "zip", tmp_path, path.name)
    result = cluster_edges(tmp_path / name, 3)
    assert result.graph.n_vertices == read_graph(streets).n_vertices
    found = result.to_geopandas().rename(columns=str.lower)
    assert set(found.columns) - {"id"} == {*streets.columns, "cluster"}
    assert found[["row", "name", "flow"]].values.tolist() == streets.iloc[:, :3].values.tolist()
    assert found.total_bounds == pytest.approx(streets.total_bounds)


def test_a_geodatabase_whose_system_names_a_file(tmp_path):
    town().drop(columns=["fid", "row"]).to_file(path := tmp_path / "a.gdb", driver="OpenFileGDB")
    definition = 'EXTENSION["PROJ4","+init=other:1"]'.encode("utf-16-le")
    (path / "a000000ff.gdbtable").write_bytes(definition)
    with pytest.raises(InputError, match="another file"):
        read_graph(path)


@pytest.mark.parametrize("prefix", ["", "\\x"])
@pytest.mark.parametrize("byte_order", [0, 1])
def test_shapes_in_hexadecimal(prefix, byte_order):
    streets = grid(5, 4)
    shapes = shapely.set_srid(streets.geometry.values, 32618)
    cells = shapely.to_wkb(shapes, hex=True, include_srid=True, byte_order=byte_order)
    text = pd.DataFrame({"gid": range(len(cells)), "geom": prefix + cells}).to_csv(index=False)
    graph = read_graph(io.StringIO(text))
    assert (ends_of(graph), graph.crs) == (ends_of(read_graph(streets)), UTM)


@pytest.mark.skipif(shapely.geos_version < (3, 12), reason="this GEOS has no measures")
@pytest.mark.parametrize("axes", ["M", "ZM"])
@pytest.mark.parametrize("split_lines", [False, True])
def test_measured_lines(axes, split_lines, tmp_path):
    more = " 12" * (axes == "ZM")
    points = [
        ", ".join(f"{x} {y}{more} {i}" for i, (x, y) in enumerate(line.coords))
        for line in grid(4, 4).geometry
    ]
    streets = layer([f"LINESTRING {axes} ({each})" for each in points])
    result = cluster_edges(read_graph(streets, split_lines=split_lines), 1)
    result.write(tmp_path / "out.gpkg")
    kept = cluster_edges(tmp_path / "out.gpkg", 1).to_geopandas()
    assert kept.geometry.to_wkt().tolist() == streets.geometry.to_wkt().tolist()
    for suffix in ("parquet", "fgb", "geojson"):
        with pytest.warns(GpuEdgeWarning, match="measures"):
            result.write(path := tmp_path / f"out.{suffix}")
        shapes = load(path).geometry.values
        assert (len(shapes), shapely.has_m(shapes).any()) == (24, False)
        assert shapely.has_z(shapes).all() == (axes == "ZM")


@pytest.mark.parametrize("ids", [range(7001, 7025), range(1, 25), [f"w{i}" for i in range(24)]])
def test_the_ids_of_features_come_back(ids, tmp_path):
    features = [
        {"type": "Feature", "id": own, "properties": {}, "geometry": line.__geo_interface__}
        for own, line in zip(ids, grid(4, 4).to_crs(4326).geometry, strict=True)
    ]
    text = json.dumps({"type": "FeatureCollection", "features": features})
    cluster_edges(read_graph(io.StringIO(text)), 1).write(tmp_path / "out.geojson")
    written = json.loads((tmp_path / "out.geojson").read_text())["features"]
    assert [feature["properties"]["id"] for feature in written] == list(ids)


@pytest.mark.parametrize("seed", range(3))
def test_a_junction_lies_where_its_lines_meet_however_they_were_drawn(seed):
    streets = grid(6, 6).sample(frac=0.8, random_state=seed)
    is_turned = np.random.default_rng(seed).random(len(streets)) < 0.5
    turned = streets.set_geometry(streets.geometry.where(~is_turned, streets.reverse()))
    graph = read_graph(turned)
    meets = np.bincount(np.r_[graph._source, graph._target]) > 1
    is_told = meets[graph._source] | meets[graph._target]  # a lone line could lie either way
    found, wanted = (np.array(ends_of(each))[is_told] for each in (graph, read_graph(streets)))
    assert found.tolist() == wanted.tolist()
    n_turned = np.count_nonzero(is_turned & is_told)
    assert f"{n_turned} lines are drawn from target to source" in graph._provenance.summary


@pytest.mark.parametrize("as_table", [False, True])
def test_ids_that_contradict_the_lines_are_reported(as_table):
    streets = grid(6, 5)
    row = np.arange(len(streets))
    for u, v, notice in (
        (0, 0, "'FNODE_' and 'TNODE_' contradict 4. of the 49 lines"),
        (streets.u, np.r_[30, streets.v[1:]], "contradict 1 of the 49 lines"),
        (row, row + 100, "no id in 'FNODE_' and 'TNODE_' occurs twice"),
    ):
        given = streets[["geometry"]].assign(FNODE_=u, TNODE_=v)
        given = pd.DataFrame(given.to_wkt()) if as_table else given
        with pytest.warns(GpuEdgeWarning, match=f"{notice}.*--tolerance 0"):
            read_graph(given)
        assert read_graph(given, tolerance=0).n_vertices == 30


def test_two_voltages_at_one_site_are_two_buses():
    lines = grid(3, 3).to_wkt()
    levels = [
        lines.assign(u=lines.u.astype(str) + level, v=lines.v.astype(str) + level)
        for level in ("_220", "_380")
    ]
    table = pd.concat(levels, ignore_index=True).rename(columns={"u": "bus0", "v": "bus1"})
    assert read_graph(io.StringIO(table.rename_axis("name").to_csv())).n_vertices == 18


def test_a_row_with_a_shape_is_no_row_of_units():
    text = 'name,km,wkt\nA,none yet,"LINESTRING (0 0,1 0)"\n' + 'B,1,"LINESTRING (1 0,2 0)"\n' * 3
    assert read_graph(io.StringIO(text)).n_edges == 4
