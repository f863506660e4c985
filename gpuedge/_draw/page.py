"""The report: one interactive page that needs no network."""

from __future__ import annotations

import base64
import json
import re
import zlib
from html import escape
from importlib.resources import files
from typing import Any

import numpy as np

from gpuedge._draw.layout import computed, positions
from gpuedge._draw.scene import Scene
from gpuedge._draw.shapes import Courses
from gpuedge._draw.tables import table_html
from gpuedge._explain.descriptions import Descriptions
from gpuedge._explain.palette import hex_colours
from gpuedge._explain.record import LabelledEdges
from gpuedge._explain.summary import Outline
from gpuedge._explain.tables import Tables
from gpuedge._graph.graph import Graph

LAID_OUT_EDGES = 8_000
"""Without coordinates, a larger graph is shown as its clusters and their coupling vertices."""
MAPPED_EDGES = 5_000_000
"""So is any graph larger than this, which a browser could not hold."""
COUPLING_SHOWN = 60
GRID = 2**20
"""Points are rounded to this many steps across."""
STRENGTHS = 31
"""Steps between the faintest edge and the boldest."""
MAIN_NAMED = 60
NOTEBOOK_HEIGHT = 640
"""Pixels."""


class Page(str):
    """A page's HTML. A notebook shows it in a frame, apart from its own scripts and styles."""

    def _repr_html_(self) -> str:
        style = f"width:100%;height:{NOTEBOOK_HEIGHT}px;border:1px solid #d9dde1"
        settings = f'title="gpuedge report" sandbox="allow-scripts" style="{style}"'
        return f'<iframe {settings} srcdoc="{escape(self)}"></iframe>'

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(f"<gpuedge report: {len(self):,} characters of HTML>")


def _pack(data: bytes) -> str:
    return base64.b64encode(zlib.compress(data, 4)).decode()


def _integers(values: np.ndarray) -> str:
    """Differences, split into byte planes, compress several times better than values."""
    steps = np.diff(values.astype("int64"), prepend=0).astype("<i4")
    return _pack(steps.view("u1").reshape(-1, 4).T.tobytes())


def _packed(
    xy: np.ndarray,
    names: list[Any],
    is_framed: np.ndarray | None = None,
    courses: Courses | None = None,
    **of_edges: np.ndarray,
) -> dict[str, Any]:
    """Pack something to draw. Points lie on the `GRID`, with -1 for those unplaced.

    The page opens on the points that `is_framed` marks, or on all.
    """
    n_vertices = len(xy)
    if courses is not None:
        xy = np.vstack([xy, courses.points])
    known = np.isfinite(xy).all(axis=1)
    xy = xy * (1, -1)  # a screen's y runs down
    if known.any():
        xy -= xy[known].min(axis=0)
    step = float(xy[known].max(initial=0) or 1) / GRID
    grid = np.where(known[:, None], xy / step, -1)
    framed = grid[known if is_framed is None else is_framed]
    frame = [*framed.min(axis=0, initial=GRID), *framed.max(axis=0, initial=0)]
    arrays = {"x": grid[:n_vertices, 0], "y": grid[:n_vertices, 1], **of_edges}
    if courses is not None:
        arrays |= {"bendX": grid[n_vertices:, 0], "bendY": grid[n_vertices:, 1]}
        arrays["bendStart"] = courses.starts
    text = json.dumps([str(name) for name in names], separators=(",", ":"))
    packed = {name: _integers(values) for name, values in arrays.items()}
    return packed | {"names": _pack(text.encode()), "frame": [*map(int, frame)], "step": step}


def _captions(graph: Graph, codes: np.ndarray) -> list[Any]:
    """Return some vertices' ids, with their names after those, so that a search finds either."""
    ids = graph.vertices[codes].tolist()
    if graph._naming.vertex_names is None:
        return ids
    pairs = zip(ids, graph._naming.vertex_names.take(codes).to_pylist(), strict=True)
    if graph._geography.is_joined:
        return [name or own for own, name in pairs]
    return [f"{own} {name}" if name and name != str(own) else own for own, name in pairs]


def _whole_graph(scene: Scene) -> dict[str, Any]:
    graph = scene.graph
    courses = scene.courses
    packed = _packed(
        scene.xy,
        _captions(graph, np.arange(graph.n_vertices)),
        scene.frame.holds(scene.xy if courses is None else np.vstack([scene.xy, courses.points])),
        courses,
        source=graph._source,
        target=graph._target,
        label=scene.edges.labels,
        strength=np.round(STRENGTHS * scene.strength()),
    )
    if graph._two_way is not None:
        packed["oneWay"] = _integers(scene.is_one_way)
    if scene.is_dense:  # or a light cluster would stay faint when it is picked
        packed["ownStrength"] = _integers(np.round(STRENGTHS * scene.strength_within_clusters()))
    if scene.shows_districts:
        packed["middles"] = scene.middles.tolist()
    if scene.metres_per_unit:
        packed["metres"] = scene.metres_per_unit * packed["step"]
    return packed | {
        "depots": scene.descriptions.depots.tolist(),
        "dense": scene.is_dense,
        "main": scene.main_vertices()[:MAIN_NAMED].tolist(),
        "mainOf": [own.tolist() for own in scene.descriptions.main_vertices],
    }


def _overview(tables: Tables) -> dict[str, Any]:
    """Put clusters on a circle, and each coupling vertex among the clusters that it joins."""
    record = tables.labelled
    codes = tables.memberships.coupling_codes()[0][:COUPLING_SHOWN]
    k = record.k
    seats = np.flatnonzero(np.isin(tables.vertex, codes))
    codes, vertex = np.unique(tables.vertex[seats], return_inverse=True)
    cluster = tables.cluster[seats]
    weight = (tables.out + tables.into)[seats] + 1e-300
    angle = 2 * np.pi * np.arange(k) / k
    ring = np.c_[np.sin(angle), np.cos(angle)]
    inner: Any = np.column_stack(
        [np.bincount(vertex, weight * axis, len(codes)) for axis in ring[cluster].T]
    )
    inner = 0.8 * inner / np.bincount(vertex, weight, len(codes))[:, None]
    inner += np.random.default_rng(0).normal(0, 0.03, inner.shape)
    for _ in range(60):  # nudge apart those that would hide each other
        apart = inner[:, None] - inner
        gap = np.linalg.norm(apart, axis=2, keepdims=True) + 1e-9
        inner += (apart / gap * np.maximum(0.11 - gap, 0)).sum(axis=1) / 3
    # Each vertex's three strongest ties are enough to see; a search lists them all.
    order = np.lexsort((-weight, vertex))
    shown = order[np.arange(len(order)) - np.searchsorted(vertex[order], vertex[order]) < 3]
    names = [*(f"cluster {c}" for c in range(k)), *_captions(record.graph, codes)]
    return _packed(
        np.vstack([ring, inner]),
        names,
        source=cluster[shown],
        target=k + vertex[shown],
        label=cluster[shown],
        strength=np.full(len(shown), STRENGTHS // 2),
    )


def _positions(edges: LabelledEdges) -> np.ndarray | None:
    """Place the vertices; or only those of corridors; or none, if that would show a hairball."""
    graph = edges.graph
    if graph.n_edges <= (LAID_OUT_EDGES if graph.coordinates is None else MAPPED_EDGES):
        return positions(graph, edges.labels)
    rows = np.flatnonzero(edges.labels >= 0)
    if len(rows) > LAID_OUT_EDGES or graph.n_edges > MAPPED_EDGES:
        return None
    return computed(graph._source[rows], graph._target[rows], graph.n_vertices, edges.labels[rows])


def report(
    tables: Tables,
    descriptions: Descriptions,
    outline: Outline,
    sections: dict[str, str],
    title: str | None,
) -> Page:
    """Return the whole page. `sections` holds, by heading, the HTML that follows the summary."""
    edges = tables.labelled
    graph = edges.graph
    data: dict[str, Any] = {
        "noun": edges.noun,
        "colours": hex_colours(edges.k),
        "sizes": edges.sizes.tolist(),
        "descriptions": _pack(json.dumps(descriptions.name).encode()),
        "directed": graph.directed,
        "paths": edges.are_paths,
        "strengths": STRENGTHS,
    }
    xy = _positions(edges)
    if xy is None:
        data["overview"] = _overview(tables)
    if graph.n_edges <= MAPPED_EDGES:  # with an overview, it is there to be searched
        xy = np.zeros((graph.n_vertices, 2)) if xy is None else xy
        data["graph"] = _whole_graph(Scene(tables, descriptions, xy))

    name = re.split(r"[/\\]", graph._provenance.files[0])[-1] if graph._provenance.files else ""
    if title is None:
        title = f"{name}: {edges.title}" if name else edges.title
    parts = {
        "title": escape(title),
        "headline": _items([*outline.headline, *outline.footnotes]),
        "notices": _items(edges.notices),
        "noun": edges.noun.capitalize(),
        "clusters": table_html(outline.table, edges.k),
        "sections": "".join(f"<h2>{title}</h2>{html}" for title, html in sections.items()),
        "data": json.dumps(data),
        "style": _asset("report.css"),
        "script": _asset("report.js"),
    }
    # One pass, so that a user's text is never itself searched for placeholders.
    return Page(re.sub(r"\{\{(\w+)\}\}", lambda found: parts[found[1]], _asset("report.html")))


def _items(lines: list[str]) -> str:
    return "".join(f"<li>{escape(line)}</li>" for line in lines)


def _asset(name: str) -> str:
    return files("gpuedge._draw").joinpath(name).read_text("utf-8")
