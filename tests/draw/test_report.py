"""The report, in real headless Chromium."""

import os
import shutil
from contextlib import contextmanager

import pytest

from gpuedge import Graph, cluster_edges
from gpuedge.datasets import road_network
from tests.helpers.results import expects

pytestmark = pytest.mark.xdist_group("browser")
HOSTILE = "</script><b>x{{data}}<img src=x onerror=alert(1)>"


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    path = next(
        filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None
    )
    if path is None:
        pytest.skip("Chromium is not installed")
    with playwright.sync_playwright() as driver:
        arguments = ["--disable-background-networking", *["--no-sandbox"] * (os.geteuid() == 0)]
        yield driver.chromium.launch(executable_path=path, args=arguments)


@contextmanager
def opened(browser, result, tmp_path):
    result.report(path := tmp_path / "report.html")
    page, trouble = browser.new_context(offline=True).new_page(), []
    page.on("console", lambda message: message.type == "error" and trouble.append(message.text))
    page.on("request", lambda request: request.url != path.as_uri() and trouble.append(request.url))
    page.on("pageerror", lambda error: trouble.append(error))
    page.on("dialog", lambda dialog: trouble.append(dialog.message))
    page.goto(path.as_uri())
    page.wait_for_selector("body[data-ready]")
    yield page
    page.close()
    assert not trouble


def pixels(page):
    """Count the canvas's pixels in the first two clusters' colours."""
    return page.evaluate("""async () => {
        await new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)));
        const canvas = document.getElementById("map");
        const image = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
        const words = new Uint32Array(image.data.buffer);
        return [0xffb27200, 0xff009fe6].map((colour) => words.filter((w) => w === colour).length);
    }""")


def test_picking_hovering_and_searching(browser, tmp_path):
    names = ["a", "b", HOSTILE, "d", "e"]
    graph = Graph(
        ["a", "b", HOSTILE, HOSTILE],
        [HOSTILE, HOSTILE, "d", "e"],
        vertices=names,
        coordinates=[(0, 0), (0, 200), (100, 100), (200, 0), (200, 200)],
    )
    with opened(browser, cluster_edges(graph, 2, "pre", algorithm="direct"), tmp_path) as page:
        assert min(pixels(page)) > 0
        page.click('#clusters tr[data-cluster="1"]')
        assert page.inner_text("#status") == "1: from </script><b>x{{data}}<i... to d, e"
        assert [count > 0 for count in pixels(page)] == [False, True]
        page.click("#reset")
        page.hover("#map")  # its middle
        assert page.inner_text("#tooltip").splitlines() == [
            HOSTILE,
            "cluster 0: 2 edges",
            "cluster 1: 2 edges",
        ]
        page.fill("#search", "</SCRIPT")
        assert page.locator("#found button").all_inner_texts() == [
            HOSTILE,
            "cluster 0: 2 edges",
            "cluster 1: 2 edges",
        ]
        assert HOSTILE in page.inner_text("#leaders")
        assert page.locator("b, img").count() == 0
        assert "random_state = 0" in page.inner_text("pre")


def test_at_a_phones_width_nothing_sticks_out(browser, tmp_path):
    names = [f"a vertex with a very long name, number {i}" for i in range(9)]
    with opened(browser, cluster_edges(Graph(names[:-1], names[1:]), 2), tmp_path) as page:
        page.set_viewport_size({"width": 360, "height": 700})
        assert min(pixels(page)) > 0
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        name = page.locator("#clusters td:last-child").first.bounding_box()
        assert name["x"] + name["width"] <= 360


@expects("cost more than random")
def test_a_notebook_shows_the_report_in_a_frame(browser):
    report = cluster_edges(Graph([HOSTILE, "b", "c"], ["b", "c", "d"]), 2).report()
    page = browser.new_context(offline=True).new_page()
    page.set_content(report._repr_html_())
    [frame] = page.main_frame.child_frames
    frame.wait_for_selector("body[data-ready]")
    assert min(pixels(frame)) > 0
    assert frame.locator("b, img").count() == page.locator("b, img, canvas").count() == 0
    page.close()


def test_a_large_map_pans_and_zooms(browser, tmp_path):
    with opened(browser, cluster_edges(road_network(60_000), 2), tmp_path) as page:
        whole = pixels(page)
        assert min(whole) > 5_000
        page.mouse.move(300, 300)
        page.mouse.down()
        page.mouse.move(700, 300)
        page.mouse.up()
        assert sum(panned := pixels(page)) < 0.7 * sum(whole)
        page.click("#zoom-out")
        assert pixels(page) != panned
        page.click("#reset")
        assert pixels(page) == whole


def test_a_large_graph_with_no_coordinates_shows_its_clusters(browser, tmp_path):
    graph = road_network(12_000)
    result = cluster_edges((graph.source, graph.target), 5)
    with opened(browser, result, tmp_path) as page:
        assert "couple" in page.inner_text("#status")
        assert min(pixels(page)) > 100
        page.fill("#search", str(graph.source[-1]))
        assert f"cluster {result.labels[-1]}:" in page.inner_text("#found li")


def test_a_street_is_drawn_along_its_own_shape(browser, tmp_path):
    pytest.importorskip("shapely")
    bend = {"wkt": ["LINESTRING (0 0, 0 500, 500 500)"], "oneway": ["yes"]}
    with opened(browser, cluster_edges(bend, 1), tmp_path) as page:
        has_ink = """([across, down]) => {
            const map = document.getElementById("map");
            const side = 0.88 * Math.min(map.width, map.height);
            const x = map.width / 2 + across * side, y = map.height / 2 + down * side;
            return map.getContext("2d").getImageData(x - 6, y - 6, 12, 12).data.some((v) => v > 0);
        }"""
        assert page.evaluate(has_ink, [-0.5, -0.5])  # the corner
        assert not page.evaluate(has_ink, [0, 0])  # where a straight line would pass


def test_districts_have_numbers_depots_and_a_scale_that_follows_the_zoom(browser, tmp_path):
    layers = pytest.importorskip("tests.helpers.layers")
    depots = {HOSTILE: 1, "Quay": 100}
    plan = cluster_edges(layers.grid(10, 10), 2, balance_by="length", depots=depots)
    watch = """() => {
        const pen = document.getElementById("map").getContext("2d"), write = pen.fillText;
        window.written = [];
        pen.fillText = (text, x, y) => (written.push(String(text)), write.call(pen, text, x, y));
    }"""
    with opened(browser, plan, tmp_path) as page:
        page.evaluate(watch)
        for button, bar in (("#reset", "200 m"), ("#zoom-in", "100 m")):
            page.click(button)
            pixels(page)
            assert page.evaluate("written.splice(0)") == ["0", "1", bar]
        assert page.inner_text('#clusters tr[data-cluster="0"]').endswith(HOSTILE)
