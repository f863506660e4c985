"""Pictures."""

import numpy as np
import pytest

import gpuedge
from gpuedge import Graph, cluster_edges
from gpuedge._explain.palette import oklab, rgb
from gpuedge.datasets import road_network
from tests.helpers import graphs
from tests.helpers.results import expects

matplotlib = pytest.importorskip("matplotlib")
matplotlib.use("agg")

from matplotlib import image, pyplot  # noqa: E402

NAMES = [r"$\frac{$", "a$b$_c", "東京", "Ελλάδα", "</script><b>x"]


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


def colours_in(path):
    codes = np.unique((image.imread(path)[..., :3] * 255).round().astype(int) @ [65536, 256, 1])
    return {(code >> 16, code >> 8 & 255, code & 255) for code in codes.tolist()}


@pytest.mark.parametrize("m", [60, 2_000, 12_000])
def test_every_cluster_is_drawn_unless_one_is_highlighted(tmp_path, m):
    result, palette = (
        cluster_edges(road_network(m), 3),
        [tuple(colour) for colour in rgb(3).tolist()],
    )
    result.plot(tmp_path / "all.png", legend=False)
    result.plot(tmp_path / "one.png", highlight=1)
    assert set(palette[:3]) <= colours_in(tmp_path / "all.png")
    assert set(palette[:3]) & colours_in(tmp_path / "one.png") == {palette[1]}
    assert len(result.plot(panels=True)) == 3


@expects("no installed font")
@pytest.mark.parametrize(
    ("suffix", "magic"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")]
)
def test_names_stay_text(tmp_path, suffix, magic):
    ax = cluster_edges(Graph(NAMES, NAMES[1:] + NAMES[:1]), 3).plot(tmp_path / f"map.{suffix}")
    assert (tmp_path / f"map.{suffix}").read_bytes().startswith(magic)
    assert {text.get_text() for text in ax.texts} == set(NAMES)


def test_two_way_pairs_part_and_weights_widen():
    _, ax = pyplot.subplots()
    assert (
        cluster_edges(Graph([0, 1], [1, 0], [1, 9], coordinates=[(0, 0), (1, 0)]), 1).plot(ax=ax)
        is ax
    )
    lines, heads = ax.collections[:2]
    light, heavy = lines.get_segments()
    assert light[6, 1] * heavy[6, 1] < 0
    assert lines.get_linewidths()[0] < lines.get_linewidths()[1]
    assert len(heads.get_paths()) == 2


def flights():
    """Return flows between all pairs of 30 towns, and one far island."""
    rng = np.random.default_rng(0)
    s, t = np.nonzero(~np.eye(30, dtype=bool))
    names = np.array([*(f"${i}$" for i in range(30)), "island"])
    xy = np.r_[rng.random((30, 2)) * 1000, [(-9000, 0)]]
    weight = np.r_[rng.lognormal(0, 1.5, len(s)), 1]
    return Graph(names[[*s, 0]], names[[*t, 30]], weight, vertices=names, coordinates=xy)


@expects("one cluster holds")
def test_dense_flows_show_the_heavy_ones_and_get_panels():
    result = cluster_edges(flights(), 4, algorithm="direct")
    ax = result.plot()
    lines, heads = ax.collections[:2]
    opacity = lines.get_colors()[:, 3]
    assert (np.diff(lines.get_linewidths()) >= 0).all()
    assert (np.diff(opacity) >= 0).all()
    assert opacity[0] < 0.2 < 0.9 < opacity[-1]
    assert 10 < len(heads.get_paths()) < 100

    assert ax.get_xlim()[0] > -100
    assert "Outside the frame: island" in {text.get_text() for text in ax.texts}
    _, *panels = ax.figure.axes
    entries = ax.get_legend().get_texts()
    for name, entry, panel in zip(result.names, entries, panels, strict=True):
        for text in (entry, panel.title):
            assert name in " ".join(text.get_text().split())
            assert not text.get_parse_math()


@expects("repeat an earlier pair")
def test_of_very_many_flows_the_heaviest_are_drawn():
    ax = cluster_edges(graphs.transactions(), 2, algorithm="direct").plot(ax=pyplot.subplots()[1])
    assert len(ax.collections[0].get_segments()) == 8_000
    assert any(text.get_text().startswith("8,000 of 20,") for text in ax.texts)


def test_regions_of_roads_need_no_panels_and_their_legend_fits():
    ax = cluster_edges(road_network(2_000), 30).plot()
    ax.figure.draw_without_rendering()
    assert ax.figure.axes == [ax]
    assert ax.figure.bbox.count_contains(ax.get_legend().get_window_extent().corners()) == 4


def test_degrees_get_their_aspect():
    ax = cluster_edges(
        Graph([0, 1], [1, 2], coordinates=[(10.5, 59.5), (12.5, 59.5), (12.5, 60.5)]), 1
    ).plot()
    assert np.ptp(ax.get_xlim()) / np.ptp(ax.get_ylim()) == pytest.approx(1, abs=0.02)


def test_large_graphs_are_rasterised_and_laid_out(tmp_path):
    graph = road_network(12_000)
    cluster_edges((graph.source, graph.target), 4).plot(tmp_path / "map.svg")
    assert "<image" in (text := (tmp_path / "map.svg").read_text())
    assert text.count("<path") < 200


def test_colours_stay_apart():
    def least_gap(colours):
        lab = oklab(colours)
        return np.linalg.norm(lab[:, None] - lab, axis=2)[np.triu_indices(len(lab), 1)].min()

    # Viénot, Brettel and Mollon's deuteranope, on linear RGB.
    seen = (rgb(5)[:5] / 255) ** 2.2 @ np.array(
        [[0.293, 0.707, 0], [0.293, 0.707, 0], [-0.022, 0.022, 1]]
    ).T
    assert least_gap(rgb(30)) > 0.08
    assert least_gap(255 * seen.clip(0, 1) ** (1 / 2.2)) > 0.06


def test_the_spectrum():
    result = cluster_edges(road_network(300), 5)
    assert result.plot_spectrum().lines[0].get_ydata().tolist() == result.eigenvalues.tolist()
    with pytest.raises(gpuedge.InputError, match="no spectrum"):
        cluster_edges(road_network(300), 5, "dpe", algorithm="direct").plot_spectrum()


def test_the_notebook_view_escapes_names():
    html = cluster_edges(Graph(NAMES[-1:] * 2, NAMES[:2]), 1)._repr_html_()
    assert "&lt;/script&gt;&lt;b&gt;x" in html
    assert "<b>" not in html
