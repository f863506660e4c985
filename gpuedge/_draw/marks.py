"""Edges and names on Matplotlib axes."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np
from matplotlib import font_manager, patheffects
from matplotlib.collections import LineCollection, PolyCollection

from gpuedge._explain.palette import rgb
from gpuedge._explain.summary import printable
from gpuedge._graph.graph import Graph

CURVED_EDGES = 8_000
"""Up to here each edge is a vector curve of its own; beyond, edges are rasterised lines."""
ARROW_EDGES = 700
NAMED_VERTICES = 80
_FALLBACK_FONTS = (
    "Noto Sans CJK",
    "Noto Sans Devanagari",
    "Noto Sans Thai",
    "Arial Unicode",
    "Microsoft YaHei",
    "PingFang",
    "WenQuanYi",
)


def _curves(graph: Graph, xy: np.ndarray, span: float) -> np.ndarray:
    """Return (M, 13, 2) points. Edges between the same ends fan out; a loop is a circle."""
    s = graph._source.astype("int64")
    t = graph._target.astype("int64")
    _, pair, count = np.unique(
        np.minimum(s, t) * len(xy) + np.maximum(s, t), return_inverse=True, return_counts=True
    )
    order = np.lexsort((s > t, pair))
    rank = np.empty(len(s))
    rank[order] = np.arange(len(s)) - (np.cumsum(count) - count)[pair[order]]
    bend = (
        (rank - (count[pair] - 1) / 2) * np.where(s < t, 1, -1) * np.minimum(0.4, 1.2 / count[pair])
    )
    u = np.linspace(0, 1, 13)[:, None]
    along = (xy[t] - xy[s])[:, None]
    points = (
        xy[s][:, None]
        + u * along
        + (u * (1 - u)) * bend[:, None, None] * along[..., ::-1] * (-1, 1)
    )
    circle = np.hstack([np.sin(2 * np.pi * u), 1 - np.cos(2 * np.pi * u)])
    points[s == t] += 0.012 * span * (1 + 0.4 * rank[s == t, None, None]) * circle
    return points


def draw_edges(
    ax: Any, graph: Graph, xy: np.ndarray, labels: np.ndarray, k: int, scale: float
) -> None:
    """Draw every edge, with label -1 in grey below the rest. `scale` is 1 for a whole page."""
    if graph.n_edges > CURVED_EDGES:
        _draw_many(ax, graph, xy, labels, k, scale)
        return
    m = graph.n_edges
    span = float((np.nanmax(xy, axis=0) - np.nanmin(xy, axis=0)).max()) or 1.0
    weight = np.ones(m) if graph._weight is None else abs(graph._weight)
    strength = np.full(m, 0.5)
    if np.ptp(weight):
        # Half by size and half by rank, so that weights of many decades all stay visible.
        size = np.sqrt(np.minimum(weight / (np.quantile(weight, 0.98) or weight.max()), 1))
        strength = (size + (np.searchsorted(np.sort(weight), weight) / m) ** 1.5) / 2
    crowding = min(np.sqrt(9 * graph.n_vertices / m), 1)
    width = scale**0.7 * np.clip(14 / m**0.33, 1.3, 5) * crowding * (0.2 + 0.8 * strength)
    if np.mean(labels < 0) > 0.5:  # one cluster is in focus
        width = np.where(labels < 0, 0.7 * width, np.maximum(1.4 * width, 0.6))
    colour = np.c_[rgb(k)[labels] / 255, np.ones(m)]
    # A cluster of most of the edges is a backdrop, like the grey, or it would bury the rest.
    backdrop = (labels < 0) | ((labels == 0) & (crowding < 1) & (0.5 < np.mean(labels == 0) < 1))
    colour[backdrop, 3] = 0.6 if crowding == 1 else 0.3
    # Heavy edges on top; among equals, no cluster hides the others.
    order = np.lexsort((np.random.default_rng(0).random(m), strength, ~backdrop))
    order = order[np.isfinite((xy[graph._source] + xy[graph._target]).sum(axis=1))[order]]
    points = _curves(graph, xy, span)[order]
    width = width[order]
    colour = colour[order]
    ax.add_collection(
        LineCollection(list(points), colors=colour, linewidths=width, capstyle="round")
    )
    if graph.directed and m <= ARROW_EDGES:
        heading = points[:, 8] - points[:, 7]
        tip = (points[:, 8] + points[:, 7]) / 2
        length = np.linalg.norm(heading, axis=1, keepdims=True)
        size = np.minimum(span * (1.6 + 1.9 * width[:, None]) / (400 * scale), 3 * length)
        heading = heading / np.maximum(length, 1e-300) * size
        side = 0.6 * heading[:, ::-1] * (-1, 1)
        heads = np.stack(
            [tip + heading, tip - heading * 0.7 + side, tip - heading * 0.7 - side], axis=1
        )
        ax.add_collection(PolyCollection(list(heads), facecolors=colour, linewidths=0, zorder=2.5))
    if graph.n_vertices <= 600:
        size = scale * np.clip(500 / graph.n_vertices, 3, 28)
        ax.scatter(
            *xy.T, s=size, c="white", edgecolors="0.2", linewidths=0.6 * scale**0.5, zorder=3
        )


def _draw_many(
    ax: Any, graph: Graph, xy: np.ndarray, labels: np.ndarray, k: int, scale: float
) -> None:
    """One broken line per colour is many times faster than a path per edge."""
    s = graph._source
    t = graph._target
    colours = rgb(k) / 255
    width = max(scale**0.7 * float(np.clip(55 / len(s) ** 0.4, 0.25, 1.0)), 0.2)
    # The two directions of a street, if in one cluster, would paint the same pixels twice.
    pair = np.minimum(s, t).astype("int64") * len(xy) + np.maximum(s, t)
    order = np.argsort(pair, kind="stable")
    order = order[np.r_[True, (np.diff(pair[order]) != 0) | (np.diff(labels[order]) != 0)]]
    s = s[order]
    t = t[order]
    labels = labels[order]
    # Clusters take turns, in batches, so that the last does not paint over all the others.
    turns = max(min(8, 256 // k), 1)
    batch = np.where(labels < 0, 0, 1 + np.arange(len(s)) % turns * k + labels)
    order = np.argsort(batch, kind="stable")
    for group in np.split(order, np.flatnonzero(np.diff(batch[order])) + 1):
        for rows in np.array_split(group, len(group) // 20_000 + 1):
            line = np.stack(
                [xy[s[rows]], xy[t[rows]], np.full((len(rows), 2), np.nan)], axis=1
            ).reshape(-1, 2)
            ax.plot(
                *line.T,
                color=colours[labels[rows[0]]],
                linewidth=width,
                rasterized=True,
                snap=False,
                in_layout=False,
                solid_capstyle="butt",
            )


@cache
def _fonts() -> list[str]:
    installed = sorted({font.name for font in font_manager.fontManager.ttflist})
    found = (
        next((name for name in installed if name.startswith(start)), None)
        for start in _FALLBACK_FONTS
    )
    return ["DejaVu Sans", *filter(None, found)]


def literal() -> dict[str, Any]:
    """Return text settings that show a user's words as they are, in any script installed."""
    return {"parse_math": False, "usetex": False, "fontfamily": _fonts()}


def draw_names(ax: Any, graph: Graph, xy: np.ndarray, inches: float, scale: float) -> None:
    """Name vertices, busiest first, each on a side where it covers no earlier name."""
    size = max(scale**0.5 * float(np.clip(26 / graph.n_vertices**0.33, 6.5, 12)), 5)
    points = xy * (
        72 * inches / (float((np.nanmax(xy, axis=0) - np.nanmin(xy, axis=0)).max()) or 1.0)
    )
    degree = np.bincount(np.r_[graph._source, graph._target], minlength=len(xy))
    halo = [patheffects.withStroke(linewidth=size / 4, foreground="white")]
    taken = np.empty((0, 4))
    for vertex in np.argsort(-degree, kind="stable")[: NAMED_VERTICES * 2]:
        if np.isnan(xy[vertex]).any():
            continue
        name = printable(graph.vertices[vertex], 24)
        half = np.array([0.3 * size * len(name), 0.55 * size])
        for side in ((0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, -1), (1, -1), (-1, 1)):
            centre = points[vertex] + (offset := (half + size / 3) * side)
            if not (abs(taken[:, :2] - centre) < taken[:, 2:] + half).all(axis=1).any():
                taken = np.vstack([taken, np.r_[centre, half]])
                ax.annotate(
                    name,
                    xy[vertex],
                    tuple(offset),
                    textcoords="offset points",
                    ha="center",
                    va="center",
                    size=size,
                    path_effects=halo,
                    zorder=4,
                    **literal(),
                )
                break
