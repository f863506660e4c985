"""Very many edges on Matplotlib axes, as lines that are rasterised."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpuedge._draw.curves import View, draw_arrows, of_unit_length, to_the_left
from gpuedge._draw.scene import Scene
from gpuedge._explain.descriptions import vertices_along
from gpuedge._explain.palette import rgb

# Widths are in points, on a whole page.
WIDTHS = (0.25, 1.0)
INK = 55
INK_POWER = 0.4
"""Between those, m edges of even weight are drawn ``INK / m ** INK_POWER`` wide."""
THINNEST = 0.15
WIDTH_CLASSES = np.array([0.45, 0.8, 1.4, 2.2])
"""Times that, for each quarter of the range of strengths. One line can have only one width."""
TURNS = 8
MOST_BATCHES = 256
"""Clusters take turns, so that the last does not paint over all the others."""
EDGES_PER_LINE = 20_000
"""Matplotlib's rasteriser has a limit for one path."""

PATH_WIDTH = 2.0
ARROW_SIZE = 4.2
ARROW_SPACING = 70
"""Points along a path from one arrow to the next."""


def draw_lines(ax: Any, scene: Scene, view: View) -> None:
    """Draw one broken line for each colour and width, which is far faster than a path per edge."""
    graph = scene.graph
    k = scene.edges.k
    n_classes = len(WIDTH_CLASSES)
    width_class = np.minimum(scene.strength() * n_classes, n_classes - 1).astype(int)
    rows = _without_twins(scene, view.labels, width_class)
    labels = view.labels[rows]
    width_class = width_class[rows]

    turns = max(min(TURNS, MOST_BATCHES // (k * n_classes)), 1)
    turn = np.arange(len(rows)) % turns
    # The grey edges go first, and then the colours from light to heavy.
    batch = np.where(labels < 0, width_class - n_classes, (width_class * turns + turn) * k + labels)
    order = np.argsort(batch, kind="stable")
    base_width = view.scale**0.5 * np.clip(INK / graph.n_edges**INK_POWER, *WIDTHS)
    colours = rgb(k) / 255
    for group in np.split(order, np.flatnonzero(np.diff(batch[order])) + 1):
        own_class = width_class[group[0]]
        for part in np.array_split(rows[group], len(group) // EDGES_PER_LINE + 1):
            ax.plot(
                *broken_line(scene, part).T,
                color=colours[labels[group[0]]],
                linewidth=max(base_width * WIDTH_CLASSES[own_class], THINNEST),
                rasterized=True,
                snap=False,
                in_layout=False,
                solid_capstyle="butt",
            )


def broken_line(scene: Scene, rows: np.ndarray) -> np.ndarray:
    """Return the points of some edges, (n, 2), with NaN after each."""
    if scene.courses is not None:
        return scene.courses.joined(rows)
    ends = [scene.xy[end[rows]] for end in (scene.graph._source, scene.graph._target)]
    return np.hstack([*ends, np.full((len(rows), 2), np.nan)]).reshape(-1, 2)


def _without_twins(scene: Scene, labels: np.ndarray, width_class: np.ndarray) -> np.ndarray:
    """List the edges to draw. The two directions of a street often paint the same pixels."""
    if scene.courses is not None:  # two streets with the same ends can run apart
        return np.arange(len(labels))
    s, t = np.sort([scene.graph._source, scene.graph._target], axis=0)
    pair = s.astype("int64") << 32 | t
    order = np.argsort(pair, kind="stable")
    differs = [np.diff(values[order]) != 0 for values in (pair, labels, width_class)]
    return order[np.r_[True, np.any(differs, axis=0)]]


def draw_path(ax: Any, scene: Scene, view: View, cluster: int) -> None:
    """Draw a cluster's path boldly, with arrows. It keeps right, to leave room for the way back."""
    path = scene.descriptions.path[cluster]
    if scene.courses is None:
        points = scene.xy[vertices_along(scene.graph, path)]
    else:
        points = scene.courses.joined(path)
    points = points[np.isfinite(points).all(axis=1)]
    if len(points) < 2:
        return
    width = PATH_WIDTH * view.scale**0.5
    points -= to_the_left(of_unit_length(np.gradient(points, axis=0))) * (width / 2 * view.unit)
    colour = rgb(scene.edges.k)[cluster] / 255
    ax.plot(*points.T, color=colour, linewidth=width, solid_capstyle="round", zorder=2.2)

    steps = np.diff(points, axis=0)
    distance = np.cumsum(np.linalg.norm(steps, axis=1)) / view.unit
    wanted = np.arange(distance[-1], 0, -ARROW_SPACING)
    at = np.unique(np.searchsorted(distance, wanted))
    size = np.full(len(at), ARROW_SIZE * view.scale**0.5 * view.unit)
    draw_arrows(ax, points[at + 1], steps[at], size, colour)
