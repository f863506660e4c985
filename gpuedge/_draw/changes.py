"""A map of what moved between two labellings."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.patches import Rectangle

from gpuedge._draw.figure import PlotOptions, draw_scene, scene_of
from gpuedge._draw.lines import broken_line
from gpuedge._explain.descriptions import NO_PATH, Descriptions
from gpuedge._explain.palette import hex_colours
from gpuedge._explain.record import LabelledEdges
from gpuedge._explain.tables import Tables
from gpuedge._graph.graph import Graph

VEIL = 0.68
"""How far the edges that stayed fade to white."""
BOLD = 2.2
CASING = 3.6
"""Points across an edge that moved, and across the black line under it."""
VEIL_ORDER = 3.5
"""Above the edges, and below the words."""


@dataclass(eq=False)
class Changed(LabelledEdges):
    """The later labels, on a host graph, with the rows that moved and those that are new."""

    given: Graph
    placed: np.ndarray
    names: list[str]
    moved: np.ndarray
    new: np.ndarray

    def __post_init__(self) -> None:
        self.sizes = np.bincount(self.placed + 1, minlength=len(self.names) + 1)[1:]

    @property
    def are_regions(self) -> bool:
        return self.given.coordinates is not None

    @property
    def title(self) -> str:
        return f"{len(self.moved):,} edges moved (outlined), and {len(self.new):,} are new (black)"


def draw_changes(changed: Changed, ax: Any, title: str | None, shown: bool) -> Any:
    """Draw the later clusters faintly, and over them the edges that moved or are new."""
    k = changed.k
    gained = np.bincount(changed.labels[changed.moved], minlength=k)
    amounts = [f"{count:,} moved in" for count in gained]
    descriptions = Descriptions(changed.names, np.zeros(k), [NO_PATH] * k, [NO_PATH] * k, amounts)
    scene = scene_of(Tables(changed), descriptions)
    heading = changed.title if title is None else f"{title}\n{changed.title}"
    ax = draw_scene(scene, ax, PlotOptions(None, False, None, True, heading, shown), alone=True)

    on_top = {"zorder": VEIL_ORDER, "solid_capstyle": "round", "in_layout": False}
    veil = Rectangle((0, 0), 1, 1, color="white", alpha=VEIL, transform=ax.transAxes)
    ax.add_artist(veil).set_zorder(VEIL_ORDER)
    ax.plot(*broken_line(scene, changed.new).T, color="black", linewidth=BOLD, **on_top)
    ax.plot(*broken_line(scene, changed.moved).T, color="black", linewidth=CASING, **on_top)
    colours = hex_colours(k)
    for cluster in np.flatnonzero(gained):
        rows = changed.moved[changed.labels[changed.moved] == cluster]
        ax.plot(*broken_line(scene, rows).T, color=colours[cluster], linewidth=BOLD, **on_top)
    return ax
