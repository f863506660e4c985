"""A few thousand edges on Matplotlib axes, each as a vector curve of its own."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from matplotlib.collections import LineCollection, PolyCollection

from gpuedge._draw.scene import Scene
from gpuedge._explain.palette import rgb

CURVED_EDGES = 8_000
"""Of a larger graph that is dense, only this many in colour are drawn, and as many in grey."""
POINTS_PER_CURVE = 13
ARROW_AT = 8
"""The point of a curve at which its arrow sits: past the middle, so that two-way pairs part."""
MOST_BEND = 0.4
FAN_BEND = 1.2
"""Edges between the same ends bend this far apart, and all together no further than that."""
LOOP_RADIUS = 0.012
"""Of the frame's longer side."""

# Widths are in points, on a whole page.
SPARSE_WIDTHS = (1.3, 5.0)
SPARSE_INK = 14
"""Between those, the heaviest edge of m is this wide over the cube root of m."""
THINNEST_SHARE = 0.25
DENSE_WIDTHS = (0.15, 2.6)
OPAQUE_EDGES = 50
FADING_POWER = 2.5
"""In a dense graph, that many of the heaviest edges to a page are opaque. The rest fade so."""
FAINT_INK = 150
FAINTEST = (0.03, 0.5)
"""Between these, the lightest of m edges has the opacity `FAINT_INK` / m."""
CROWDING_POWER = 0.25
"""If more edges tie for heaviest, width and opacity fall by this power of their number."""
BACKDROP_WIDTH = 0.6
"""Grey edges get this share of their width."""
BACKDROP_OPACITY = 0.6
DENSE_BACKDROP_OPACITY = 0.15

ALL_ARROWS = 700
HEAVY_ARROWS = 80
"""A sparse graph of up to that many edges has arrows on all, and any other on so many of them."""
LEAST_ARROW = 2.2
ARROW_PER_WIDTH = 1.4
"""From an arrow's middle to its tip, in points."""
ARROW_BACK = 0.7
ARROW_SIDE = 0.6
MARKED_VERTICES = 600
VERTEX_AREAS = (1.5, 30)
"""Square points, for the least flow and the most."""


class View(NamedTuple):
    """How one set of axes shows a scene."""

    labels: np.ndarray
    """(n_edges,), with -1 for all that are to be grey."""
    scale: float
    """1 for a whole page."""
    unit: float
    """The length of a typographic point, in the scene's coordinates."""


def draw_curves(ax: Any, scene: Scene, view: View) -> None:
    """Draw the grey edges, and then the others from light to heavy."""
    graph = scene.graph
    is_coloured = view.labels >= 0
    strength = scene.strength(is_coloured)
    width, opacity = (
        _dense_style(strength, is_coloured, view.scale)
        if scene.is_dense
        else _sparse_style(strength)
    )
    width *= view.scale**0.5 * np.where(is_coloured, 1, BACKDROP_WIDTH)
    opacity[~is_coloured] *= DENSE_BACKDROP_OPACITY if scene.is_dense else BACKDROP_OPACITY
    colour = np.c_[rgb(scene.edges.k)[view.labels] / 255, opacity]

    # Among equals the order is random, so that no cluster hides the others.
    order = np.lexsort((np.random.default_rng(0).random(graph.n_edges), scene.flow, is_coloured))
    is_placed = np.isfinite(scene.xy[graph._source] + scene.xy[graph._target]).all(axis=1)
    order = order[is_placed[order]]
    grey, coloured = np.split(order, [np.count_nonzero(~is_coloured[order])])
    order = np.r_[grey[-CURVED_EDGES:], coloured[-CURVED_EDGES:]]
    if not len(order):
        return
    width = width[order]
    colour = colour[order]
    if scene.courses is None:
        curves = list(
            _curves(graph._source[order], graph._target[order], scene.xy, scene.frame.span)
        )
    else:
        curves = scene.courses.each(order)
    lines = LineCollection(curves, colors=colour, linewidths=width)
    lines.set_capstyle("round")
    ax.add_collection(lines)

    n_arrows = len(order)
    if scene.is_dense or graph.n_edges > ALL_ARROWS:
        n_arrows = min(math.ceil(HEAVY_ARROWS * min(view.scale, 1)), len(coloured))
    marked = np.flatnonzero(scene.is_one_way[order] & [len(curve) > 1 for curve in curves])
    marked = marked[max(len(marked) - n_arrows, 0) :]
    if len(marked):
        tail, head = np.stack([_arrow_step(curves[i]) for i in marked], axis=1)
        step = head - tail
        size = view.unit * (LEAST_ARROW * view.scale**0.5 + ARROW_PER_WIDTH * width[marked])
        size = np.minimum(size, np.linalg.norm(step, axis=1) * POINTS_PER_CURVE / 4)
        draw_arrows(ax, tail + step / 2, step, size, colour[marked])
    if graph.n_vertices <= MARKED_VERTICES:
        _draw_vertices(ax, scene, view)


def _arrow_step(curve: np.ndarray) -> np.ndarray:
    """Return the two points, (2, 2), between which a curve's arrow sits."""
    points = curve[np.isfinite(curve[:, 0])]
    distance = np.r_[0, np.cumsum(np.linalg.norm(np.diff(points, axis=0), axis=1))]
    wanted = distance[-1] * np.array([ARROW_AT - 1, ARROW_AT]) / (POINTS_PER_CURVE - 1)
    return np.column_stack([np.interp(wanted, distance, axis) for axis in points.T])


def _sparse_style(strength: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    widest = np.clip(SPARSE_INK / len(strength) ** (1 / 3), *SPARSE_WIDTHS)
    return widest * np.interp(strength, (0, 1), (THINNEST_SHARE, 1)), np.ones(len(strength))


def _dense_style(
    strength: np.ndarray, is_coloured: np.ndarray, scale: float
) -> tuple[np.ndarray, np.ndarray]:
    shown = np.sort(strength[is_coloured])
    n_wanted = math.ceil(OPAQUE_EDGES * min(scale, 1) ** 2)
    opaque_from = shown[-n_wanted:][0] or 1.0
    faintest = np.clip(FAINT_INK / len(strength), *FAINTEST)
    opacity = np.clip((strength / opaque_from) ** FADING_POWER, faintest, 1)
    # Where many edges tie, as with no weights, they share the ink that those few would have.
    n_opaque = int(np.count_nonzero(shown >= opaque_from))
    crowding = (OPAQUE_EDGES / max(n_opaque, OPAQUE_EDGES)) ** CROWDING_POWER
    return np.interp(strength, (0, 1), DENSE_WIDTHS) * crowding, opacity * crowding


def _curves(source: np.ndarray, target: np.ndarray, xy: np.ndarray, span: float) -> np.ndarray:
    """Return (M, `POINTS_PER_CURVE`, 2) points. Parallel edges fan out, and a loop is a circle."""
    s = source.astype("int64")
    t = target.astype("int64")
    ends = np.minimum(s, t) * len(xy) + np.maximum(s, t)
    _, pair, count = np.unique(ends, return_inverse=True, return_counts=True)
    order = np.lexsort((s > t, pair))
    rank = np.empty(len(s))
    rank[order] = np.arange(len(s)) - (np.cumsum(count) - count)[pair[order]]
    from_middle = (rank - (count[pair] - 1) / 2) * np.where(s < t, 1, -1)
    bend = from_middle * np.minimum(MOST_BEND, FAN_BEND / count[pair])

    u = np.linspace(0, 1, POINTS_PER_CURVE)[:, None]
    along = (xy[t] - xy[s])[:, None]
    points = xy[s][:, None] + u * along + u * (1 - u) * bend[:, None, None] * to_the_left(along)
    circle = np.hstack([np.sin(2 * np.pi * u), 1 - np.cos(2 * np.pi * u)])
    points[s == t] += LOOP_RADIUS * span * (1 + MOST_BEND * rank[s == t, None, None]) * circle
    return points


def to_the_left(vectors: np.ndarray) -> np.ndarray:
    """Turn (..., 2) vectors by a right angle."""
    return vectors[..., ::-1] * (-1, 1)


def of_unit_length(vectors: np.ndarray) -> np.ndarray:
    """Scale (n, 2) vectors, and leave zero ones."""
    length = np.linalg.norm(vectors, axis=1, keepdims=True)
    return vectors / np.where(length > 0, length, 1)


def draw_arrows(
    ax: Any, middle: np.ndarray, heading: np.ndarray, size: np.ndarray, colour: Any
) -> None:
    """Draw arrowheads at (n, 2) points, with (n, 2) headings, and sizes in the same units."""
    ahead = of_unit_length(heading) * size[:, None]
    back = middle - ARROW_BACK * ahead
    side = ARROW_SIDE * to_the_left(ahead)
    corners = np.stack([middle + ahead, back + side, back - side], axis=1)
    ax.add_collection(PolyCollection(list(corners), facecolors=colour, linewidths=0, zorder=2.5))


def _draw_vertices(ax: Any, scene: Scene, view: View) -> None:
    flow = scene.vertex_flow(view.labels >= 0)
    area = view.scale * np.interp(flow, (0, flow.max() or 1), VERTEX_AREAS)
    shown = (flow > 0) | (not scene.is_dense)
    outline = 0.5 * view.scale**0.5
    ax.scatter(*scene.xy[shown].T, area[shown], "white", edgecolors="0.2", lw=outline, zorder=3)
