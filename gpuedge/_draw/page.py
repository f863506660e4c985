"""HTML for a result: the compact view of Jupyter, and the self-contained report."""

from __future__ import annotations

import base64
import json
import re
import zlib
from html import escape
from importlib.resources import files
from typing import Any

import numpy as np

from gpuedge._explain.palette import hex_colours
from gpuedge._explain.record import Record
from gpuedge._explain.summary import HEADINGS, cell, headline, with_leaders
from gpuedge._explain.tables import Columns, Tables
from gpuedge._graph.graph import ids_of
from gpuedge._version import __version__

LAID_OUT_EDGES = 8_000
"""Without coordinates, a larger graph is shown as its clusters and their coupling vertices."""
MAPPED_EDGES = 5_000_000
"""So is any graph larger than this, which a browser could not hold."""
COUPLING_SHOWN = 60
LISTED_CLUSTERS = 500


def table_html(columns: Columns, colours: list[str], most: int) -> str:
    """Return a table whose rows carry their cluster's number and colour."""
    head = "".join(
        f"<th>{escape(HEADINGS.get(name, name.replace('_', ' ')))}</th>" for name in columns
    )
    body = []
    for row in zip(*(values[:most] for values in columns.values()), strict=True):
        first, *rest = (escape(cell(value)) for value in row)
        swatch = f'<span style="color:{colours[row[0]]}">&#9632;</span>&nbsp;'
        cells = "".join(f"<td>{text}</td>" for text in (swatch + first, *rest))
        body.append(f'<tr data-cluster="{row[0]}" tabindex="0">{cells}</tr>')
    left = len(columns["cluster"]) - most
    more = f"<p>and {left:,} more rows</p>" if left > 0 else ""
    return f"<table><thead><tr>{head}</tr></thead><tbody>{''.join(body)}</tbody></table>{more}"


def compact(record: Record, tables: Tables) -> str:
    """Return the headline, the notices and the largest clusters."""
    lines = "<br>".join(map(escape, [*headline(record), *(f"Notice: {n}" for n in record.notices)]))
    table = table_html(with_leaders(tables, 1, 24), hex_colours(record.k), 12)
    return f'<div class="tex2jax_ignore mathjax_ignore"><p>{lines}</p>{table}</div>'


def _spectrum(values: np.ndarray | None) -> str:
    if values is None:
        return "<p>No eigenproblem was solved.</p>"
    x = 70 + 320 * (np.arange(len(values)) + 0.5) / len(values)
    y = 100 - 90 * (values - values[0]) / (np.ptp(values) or 1)
    dots = "".join(
        f'<circle cx="{x[i]:.1f}" cy="{y[i]:.1f}" r="3"><title>{i + 1}: {value:.6g}</title>'
        "</circle>"
        for i, value in enumerate(values)
    )
    axis = "".join(
        f'<text x="60" y="{y[i] + 4:.0f}" text-anchor="end">{values[i]:.3g}</text>'
        for i in {0, len(values) - 1}
    )
    ranks = "".join(
        f'<text x="{x[i]:.0f}" y="122" text-anchor="middle">{i + 1}</text>'
        for i in {0, len(values) - 1}
    )
    return (
        '<svg viewBox="0 0 400 126" role="img" aria-label="Eigenvalues by rank"><path d="M66 '
        f'4V108H396"/>{dots}{axis}{ranks}</svg>'
    )


def _pack(data: bytes) -> str:
    return base64.b64encode(zlib.compress(data, 4)).decode()


def _integers(values: np.ndarray) -> str:
    """Differences, split into byte planes, compress several times better than values."""
    steps = np.diff(values.astype("int64"), prepend=0).astype("<i4")
    return _pack(steps.view("u1").reshape(-1, 4).T.tobytes())


def _scene(
    xy: np.ndarray, source: np.ndarray, target: np.ndarray, label: np.ndarray, names: list[Any]
) -> dict[str, str]:
    """Pack something to draw. Points lie on a grid of 2^20, with -1 for those unplaced."""
    known = np.isfinite(xy).all(axis=1)
    xy = xy * (1, -1) - ((xy * (1, -1))[known].min(axis=0) if known.any() else 0)
    grid = np.where(known[:, None], xy * (2**20 / (xy[known].max(initial=0) or 1)), -1)
    arrays = {"x": grid[:, 0], "y": grid[:, 1], "source": source, "target": target, "label": label}
    text = json.dumps([str(name) for name in names], separators=(",", ":"))
    return {name: _integers(values) for name, values in arrays.items()} | {
        "names": _pack(text.encode())
    }


def _overview(record: Record, tables: Tables) -> dict[str, str]:
    """Put clusters on a circle, and each coupling vertex among the clusters that it joins."""
    codes = tables.coupling_codes()[0][:COUPLING_SHOWN]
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
    names = [*(f"cluster {c}" for c in range(k)), *ids_of(record.graph, codes)]
    return _scene(
        np.vstack([ring, inner]), cluster[shown], k + vertex[shown], cluster[shown], names
    )


def report(record: Record, tables: Tables) -> str:
    """Return the whole page."""
    from gpuedge._draw.layout import positions

    graph = record.graph
    colours = hex_colours(record.k)
    mapped = graph.n_edges <= (LAID_OUT_EDGES if graph.coordinates is None else MAPPED_EDGES)
    data: dict[str, Any] = {
        "colours": colours,
        "sizes": record.sizes.tolist(),
        "directed": graph.directed,
    }
    if graph.n_edges <= MAPPED_EDGES:
        xy = positions(graph, record.labels) if mapped else np.zeros((graph.n_vertices, 2))
        data["graph"] = _scene(
            xy, graph._source, graph._target, record.labels, graph.vertices.tolist()
        )
    if not mapped:
        data["overview"] = _overview(record, tables)

    columns = with_leaders(tables, 3, None)
    leaders: Columns = {
        name: columns.pop(name) for name in ("producers", "receptors") if name in columns
    }
    settings = {"gpuedge": __version__, "directed": graph.directed, **record.settings}
    name = re.split(r"[/\\]", graph._origin.files[0])[-1] if graph._origin.files else ""
    parts = {
        "title": escape(f"{name}: {record.title}" if name else record.title),
        "headline": "".join(f"<li>{escape(line)}</li>" for line in headline(record)),
        "notices": "".join(f"<li>{escape(notice)}</li>" for notice in record.notices),
        "clusters": table_html(columns, colours, LISTED_CLUSTERS),
        "leaders": table_html({"cluster": columns["cluster"], **leaders}, colours, LISTED_CLUSTERS)
        if leaders
        else "<p>No vertex has a net flow within a cluster.</p>",
        "spectrum": _spectrum(record.eigenvalues),
        "settings": escape("\n".join(f"{key} = {value!r}" for key, value in settings.items())),
        "data": json.dumps(data),
        "style": _asset("report.css"),
        "script": _asset("report.js"),
    }
    # One pass, so that a user's text is never itself searched for placeholders.
    return re.sub(r"\{\{(\w+)\}\}", lambda found: parts[found[1]], _asset("report.html"))


def _asset(name: str) -> str:
    return files("gpuedge._draw").joinpath(name).read_text("utf-8")
