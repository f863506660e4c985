"""Words on Matplotlib axes: the vertices' names, the clusters' numbers, and the legend."""

from __future__ import annotations

import math
import textwrap
from functools import cache
from typing import Any

import numpy as np
from matplotlib import font_manager, patheffects
from matplotlib.lines import Line2D

from gpuedge._draw.curves import CURVED_EDGES, View
from gpuedge._draw.scene import Frame, Scene
from gpuedge._explain.palette import hex_colours
from gpuedge._explain.text import printable
from gpuedge._graph.graph import names_of

FALLBACK_FONTS = (
    "Noto Sans CJK",
    "Noto Sans Devanagari",
    "Noto Sans Thai",
    "Arial Unicode",
    "Microsoft YaHei",
    "PingFang",
    "WenQuanYi",
)
# Sizes of type are in points.
NAME_SIZES = (7, 12)
NAME_INK = 26
"""Between those, n names on a whole page are this large over the cube root of n."""
NAME_SHRINKAGE = 0.8
"""Names go with this power of the drawing's size, so that a panel's stay legible."""
SMALLEST_TYPE = 6
SMALL_TYPE = 8
LETTER_SHAPE = (0.37, 0.58)
"""Half a letter's width and height, over its size."""
SIDES = ((0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, -1), (1, -1), (-1, 1))
OVERHANG = 10
"""How far a name may stick out of its axes."""
LONGEST_NAME = 26
FAR_NAMED = 3
MOST_IN_LEGEND = 32
LEGEND_LINES = 44
LEGEND_LETTERS = 52
"""In a line. An entry takes as many lines as there is room for, up to three."""
MOST_LINES = 3
DEPOT_SIZE = 7
DEPOT_STYLE = {"marker": "s", "edgecolor": "black", "linewidth": 1.2}
BAR_SHARE = 1 / 4
"""A scale bar has the longest round length within this share of the map's longer side."""


@cache
def _fonts() -> list[str]:
    installed = sorted({font.name for font in font_manager.fontManager.ttflist})
    found = (
        next((name for name in installed if name.startswith(start)), None)
        for start in FALLBACK_FONTS
    )
    return ["DejaVu Sans", *filter(None, found)]


def literal() -> dict[str, Any]:
    """Return text settings that show a user's words as they are, in any script installed."""
    return {"parse_math": False, "usetex": False, "fontfamily": _fonts()}


class Lettering:
    """Puts words beside vertices, each on a side where it covers no earlier word."""

    def __init__(self, ax: Any, scene: Scene, view: View, frame: Frame) -> None:
        self._ax = ax
        self._scene = scene
        self._view = view
        self._frame = frame
        corners = np.column_stack([ax.get_xlim(), ax.get_ylim()]) / view.unit
        self._page = Frame(corners[0] - OVERHANG, corners[1] + OVERHANG)
        self._taken = np.empty((0, 4))  # centres and half sizes, in points

    def name_vertices(self, vertices: np.ndarray) -> None:
        """Name some vertices, the first most surely."""
        size = np.clip(NAME_INK / max(len(vertices), 1) ** (1 / 3), *NAME_SIZES)
        size = max(size * self._view.scale**NAME_SHRINKAGE, SMALLEST_TYPE)
        halo = [patheffects.withStroke(linewidth=size / 4, foreground="white")]
        for vertex, name in zip(vertices, names_of(self._scene.graph, vertices), strict=True):
            self._write(vertex, printable(name, LONGEST_NAME), size, size / 3, path_effects=halo)

    def mark_depots(self, clusters: range) -> None:
        """Draw the depots of some clusters, if they have any, and keep words off them."""
        depots = self._scene.descriptions.depots
        if not len(depots):
            return
        points = self._scene.xy[depots[clusters]]
        colours = np.array(hex_colours(len(depots)))[clusters]
        self._ax.scatter(*points.T, DEPOT_SIZE**2, colours, **DEPOT_STYLE, zorder=4)
        half = np.full_like(points, DEPOT_SIZE / 2)
        self._taken = np.vstack([self._taken, np.c_[points / self._view.unit, half]])

    def number_clusters(self, clusters: range) -> None:
        """Tag each cluster with its number: in the middle of its path, or of its edges."""
        scene = self._scene
        colours = hex_colours(scene.edges.k)
        gap = DEPOT_SIZE if len(scene.descriptions.depots) else SMALL_TYPE / 3
        for cluster in clusters:
            if (vertex := scene.middles[cluster]) < 0:
                continue
            box = {"boxstyle": "round,pad=0.15", "fc": "white", "ec": colours[cluster], "lw": 1.2}
            self._write(vertex, str(cluster), SMALL_TYPE, gap, bbox=box)

    def _write(self, vertex: int, text: str, size: float, gap: float, **style: Any) -> None:
        point = self._scene.xy[vertex]
        if not self._frame.holds(point[None]).item():
            return
        half = size * np.multiply(LETTER_SHAPE, (len(text), 1))
        for side in SIDES:
            offset = (half + gap) * side
            centre = point / self._view.unit + offset
            is_inside = self._page.holds(np.array([centre - half, centre + half])).all()
            covers = (abs(self._taken[:, :2] - centre) < self._taken[:, 2:] + half).all(axis=1)
            if is_inside and not covers.any():
                self._taken = np.vstack([self._taken, np.r_[centre, half]])
                place = {"textcoords": "offset points", "ha": "center", "va": "center", "zorder": 4}
                words = self._ax.annotate(
                    text, point, offset, size=size, **place, **style, **literal()
                )
                words.set_in_layout(False)
                return

    def note_what_is_left_out(self) -> None:
        """Say if only the heaviest edges were drawn, and which vertices lie outside the frame."""
        scene = self._scene
        notes = []
        n_coloured = np.count_nonzero(self._view.labels >= 0)
        if scene.is_dense and n_coloured > CURVED_EDGES:
            which = "heaviest" if np.ptp(scene.flow) else "at random"
            notes.append(f"{CURVED_EDGES:,} of {n_coloured:,} edges, {which}")
        if len(far := scene.outside(self._frame)):
            names = [
                printable(name, LONGEST_NAME) for name in names_of(scene.graph, far[:FAR_NAMED])
            ]
            others = f" and {len(far) - FAR_NAMED:,} more" if len(far) > FAR_NAMED else ""
            notes.append(f"Outside the frame: {', '.join(names)}{others}")
        if notes:
            style = {"transform": self._ax.transAxes, "size": SMALL_TYPE, "color": "0.35"}
            self._ax.text(0, 0, "\n".join(notes), **style, **literal())


def draw_scale_bar(ax: Any, frame: Frame, metres_per_unit: float) -> None:
    """Draw a bar of 1, 2 or 5 times a power of ten metres, under the frame's right corner."""
    most = min(BAR_SHARE * frame.span, frame.high[0] - frame.low[0] or frame.span) * metres_per_unit
    power = 10.0 ** math.floor(math.log10(most))
    metres = max(step * power for step in (1, 2, 5) if step * power <= most)
    y = (ax.get_ylim()[0] * 3 + frame.low[1]) / 4
    ends = frame.high[0] - np.array([metres / metres_per_unit, 0])
    style = {"color": "black", "zorder": 4, "in_layout": False}
    ax.plot(ends, [y, y], linewidth=1.5, marker="|", solid_capstyle="butt", **style)
    text = f"{metres / 1000:,g} km" if metres >= 1000 else f"{metres:g} m"
    place = {"textcoords": "offset points", "ha": "right", "va": "center"}
    ax.annotate(text, (ends[0], y), (-SMALL_TYPE / 2, 0), size=SMALL_TYPE, **place, **style)


def caption(scene: Scene, cluster: int, letters: int, n_lines: int) -> str:
    """Return a cluster's number, totals or share of the flow, and name, wrapped and cut to fit."""
    descriptions = scene.descriptions
    totals = descriptions.totals
    amount = totals[cluster] if totals else f"{descriptions.flow_share[cluster]:.1%}"
    text = ": ".join(filter(None, [f"{cluster} ({amount})", descriptions.name[cluster]]))
    return textwrap.fill(text, letters, max_lines=n_lines, placeholder=" ...")


def _legend_entries(scene: Scene) -> dict[int, str]:
    edges = scene.edges
    n_listed = min(edges.k, MOST_IN_LEGEND)
    n_lines = min(LEGEND_LINES // n_listed, MOST_LINES)
    entries = {c: caption(scene, c, LEGEND_LETTERS, n_lines) for c in range(n_listed)}
    if n_unlabelled := scene.graph.n_edges - int(edges.sizes.sum()):
        entries[-1] = f"none: {n_unlabelled:,} edges"
    return entries


def count_legend_lines(scene: Scene) -> int:
    """Return the lines of text in the legend, with its title."""
    n_lines = 1 + sum(len(text.splitlines()) for text in _legend_entries(scene).values())
    return n_lines + 1 if len(scene.descriptions.depots) else n_lines


def draw_legend(ax: Any, scene: Scene) -> None:
    """List the clusters to the right of the axes."""
    edges = scene.edges
    entries = _legend_entries(scene)
    colours = hex_colours(edges.k)
    first = f"first {MOST_IN_LEGEND} {edges.noun}s" if edges.k > MOST_IN_LEGEND else edges.noun
    handles = [Line2D([], [], color=colours[cluster], linewidth=3.5) for cluster in entries]
    texts = list(entries.values())
    if len(scene.descriptions.depots):
        handles.append(ax.scatter([], [], DEPOT_SIZE**2, "white", **DEPOT_STYLE))
        texts.append("depot")
    legend = ax.legend(
        handles,
        texts,
        title=first if scene.descriptions.totals else f"{first} (share of the flow)",
        loc="center left",
        bbox_to_anchor=(1, 0.5),
        frameon=False,
        fontsize=SMALL_TYPE,
        title_fontsize=SMALL_TYPE,
        handlelength=1.2,
        labelspacing=0.4,
        alignment="left",
    )
    for text in legend.get_texts():
        text.set(**literal())
