"""From a layer and a file of depots to maps, by the commands in the docs."""

import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import gpuedge
from gpuedge._cli import main
from tests.helpers.layers import CORNER, UTM, geopandas, grid, layer

pytest.importorskip("matplotlib").use("agg")
MAPS = Path(__file__).parents[2] / "docs/maps.md"
N = 24
NAMES = [*(f"Yard {letter}" for letter in "ABCDEFGHIJ"), "$x^2$ yard", "=1+1"]


def whole_streets():
    """Avenues and streets 100 m apart, each one line. Every fourth avenue is one-way."""
    steps = range(0, 100 * N, 100)
    lines = [[(x, y) for y in steps] for x in steps] + [[(x, y) for x in steps] for y in steps]
    names = [f"{kind} {i}" for kind in ("Avenue", "Street") for i in range(N)]
    return layer(
        lines, name=names, oneway=["yes" if i % 4 == 1 and i < N else "no" for i in range(2 * N)]
    )


def depots():
    x, y = (CORNER + [(300 + 580 * (i % 4), 400 + 750 * (i // 4)) for i in range(12)]).T
    points = geopandas.GeoSeries.from_xy(x, y, crs=UTM).to_crs(4326)
    return pd.DataFrame({"name": NAMES, "lon": points.x, "lat": points.y})


def texts(ax):
    return [each.get_text() for each in ax.texts]


def test_the_walk_through_in_the_docs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    streets = whole_streets()
    streets.to_file("streets.gpkg")
    closes = layer(
        [[(0, y), (-150, y)] for y in (100, 300, 500)], name=["New Close"] * 3, oneway=["no"] * 3
    )
    pd.concat([closes, streets[::-1]]).to_file("next_year.gpkg")
    depots().to_csv("depots.csv", index=False)

    script = "".join(re.findall(r"```sh\n(.*?)```", MAPS.read_text(), re.S))
    plan = re.search(r'plan="(.*)"', script)[1]
    first, measured, updated, compared = re.findall(
        r"^gpuedge (.*)", script.replace("$plan", plan), re.M
    )

    def run(command):
        done = CliRunner().invoke(main, shlex.split(command))
        assert done.exit_code == 0, done.output
        return done.stdout

    assert "12 districts: direct algorithm, drivable" in run(first)
    regions = geopandas.read_file("districts.gpkg", layer="regions")
    drawn = geopandas.read_file("districts.gpkg", layer="clusters")
    assert regions.name.tolist() == NAMES
    assert regions.km.to_numpy() == pytest.approx(
        drawn.length.groupby(drawn.cluster).sum() / 1e3, rel=1e-3
    )
    assert regions.even_shares.between(0.95, 1.05).all()
    assert "<h1>Snow routes</h1>" in Path("report.html").read_text()

    # As in QGIS, give one street on a boundary to the district next door.
    edited = drawn.cluster.copy()
    row = np.flatnonzero(np.diff(edited[: N - 1]))[0]
    edited[row] = edited[row + 1]
    drawn.assign(cluster=edited).to_file("districts.gpkg", layer="clusters")
    assert "0 edges moved" in run(measured)
    assert geopandas.read_file("agreed.gpkg", layer="clusters").cluster.equals(edited)

    share, n_new = re.search(r"([\d.]+)% of the length; (\d+) edges are new", run(updated)).groups()
    assert float(share) <= 2
    assert n_new == "3"
    assert "in the second only: 3" in run(compared)
    assert all(Path(picture).stat().st_size for picture in ("map.png", "moved.png"))


@pytest.fixture(scope="module")
def plan():
    graph = gpuedge.read_graph(whole_streets(), split_lines=True)
    return gpuedge.cluster_edges(graph, 12, balance_by="length", connected=True, depots=depots())


def test_the_map_has_a_title_numbers_kilometres_depots_and_a_true_scale(plan, tmp_path):
    ax = plan.plot(tmp_path / "map.svg", title="Costs $5 and $6")
    assert (ax.get_title(), ax.title.get_parse_math()) == ("Costs $5 and $6", False)
    assert texts(ax) == [*map(str, range(12)), "500 m"]
    assert np.ptp(ax.lines[-1].get_xdata()) == pytest.approx(500, rel=1e-3)
    km = plan.clusters().km
    legend = [f"{i} ({km[i]:.1f} km): {name}" for i, name in enumerate(NAMES)]
    assert texts(ax.get_legend()) == [*legend, "depot"]
    marked = [each.get_offsets().tolist() for each in ax.collections]
    assert plan.graph.coordinates[plan.clusters().depot].tolist() in marked


@pytest.mark.parametrize("crs", [UTM, "EPSG:4326", "EPSG:3857", "EPSG:2263"])
def test_kilometres_are_on_the_ground_in_any_reference_system(crs, tmp_path):
    streets = grid(6, 6)
    result = gpuedge.cluster_edges(streets.to_crs(crs), 2, balance_by="length")
    assert result.clusters().km.sum() == pytest.approx(streets.length.sum() / 1e3, rel=1e-3)
    ax = result.plot(tmp_path / "map.png")
    assert texts(ax)[-1] == "100 m"
    width = np.ptp(ax.get_xlim()) / 1.1
    assert np.ptp(ax.lines[-1].get_xdata()) / width == pytest.approx(1 / 5, rel=0.03)


def test_a_region_is_named_after_its_longest_streets():
    lines = [[(x, 0) for x in range(0, 1000, 100)], *([(x, 0), (x, 50)] for x in (300, 600))]
    graph = gpuedge.read_graph(
        layer(lines, name=["High Street", "A Row", "B Row"]), split_lines=True
    )
    assert gpuedge.cluster_edges(graph, 1).names[0].startswith("around High Street")


def test_a_report_of_regions_has_no_producers(plan):
    assert "Producers" not in plan.report()
    assert "Producers" in gpuedge.cluster_edges([(0, 1), (0, 2), (3, 1), (3, 4)], 2, "pre").report()


def test_what_moved_is_drawn(tmp_path):
    xy = [(i, i % 2) for i in range(8)]
    old = gpuedge.Graph(range(6), range(1, 7), coordinates=xy[:7])
    new = gpuedge.Graph(range(7), range(1, 8), coordinates=xy)
    a = gpuedge.cluster_edges(old, 2, init=[0, 0, 0, 1, 1, 1], max_moved=0)
    b = gpuedge.cluster_edges(new, 2, init=[0, 0, 0, 0, 1, 1, 1], max_moved=0)
    ax = gpuedge.compare(a, b).plot(tmp_path / "moved.png")
    added, _, moved = (line.get_xydata()[:2].tolist() for line in ax.lines[-3:])
    assert (added, moved) == ([[6, 0], [7, 1]], [[3, 1], [4, 0]])
    with pytest.raises(gpuedge.InputError, match="no edges to draw"):
        gpuedge.compare([0, 1], [1, 0]).plot(tmp_path / "none.png")


def test_the_flags_for_a_table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = [
        f"{u},{v},{zone}" for u, v, zone in zip("=bcdef", "bcdefg", ["1", *[""] * 5], strict=True)
    ]
    Path("in.csv").write_text("\n".join(["from,to,zone", *rows]).replace("=", "=a"))
    flags = "-k 2 --unweighted --balance-by edges --balance 0.9 1.1 --connected --fixed zone"
    done = CliRunner().invoke(main, f"cluster in.csv {flags} --vertex-labels v.csv".split())
    assert "Fixed: 1 edges" in done.stdout
    vertices = pd.read_csv("v.csv").set_index("vertex")
    assert vertices.cluster[["'=a", "c", "e", "g"]].tolist() == [1, 1, 0, 0]
    assert vertices.index[vertices.boundary].tolist() == ["d"]
