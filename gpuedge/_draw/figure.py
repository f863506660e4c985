"""Whole figures: the map, one panel per cluster, and the spectrum."""

from __future__ import annotations

import math
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from gpuedge._draw import lettering
from gpuedge._draw.curves import CURVED_EDGES, View, draw_curves
from gpuedge._draw.layout import positions
from gpuedge._draw.lines import draw_lines, draw_path
from gpuedge._draw.scene import Scene
from gpuedge._errors import InputError, warn
from gpuedge._explain.descriptions import Descriptions
from gpuedge._explain.palette import hex_colours
from gpuedge._explain.tables import Tables
from gpuedge._write.atomic import PathLike, check_output, replacing

SUFFIXES = (".png", ".svg", ".pdf")
POINTS_PER_INCH = 72

# Lengths are in inches.
PAGE = 7.0
"""Across a map that has the page to itself."""
FULL_SCALE = 5.5
LARGEST_SCALE = 1.3
"""Lines and type have their full size on a drawing this long, and grow at most so much further."""
LEGEND_WIDTH = 3.6
LEGEND_ROW = 0.18
GUTTER = 0.15
TITLE_HEIGHT = 0.55
PANELS_WIDTH = 12.0
NARROWEST_PANEL = 2.6
LETTERS_PER_INCH = 17
TITLE_LINES = 3
SPECTRUM_PAGE = (5, 3.2)
ASPECTS = (0.45, 1.3)
"""The least and most height of a map over its width."""
MARGIN = 0.05
"""Of the frame's longer side."""

MOST_PANELS = 64
MOST_ADDED_PANELS = 32
ADDED_PANEL_EDGES = 2_000_000
"""Each panel draws the whole graph. Beyond this many edges in all, they are drawn only if asked."""
ALL_NAMED = 80
"""A whole page has room for the names of this many vertices."""
MAIN_NAMED = 36
"""Of more vertices, it names this many."""
MOST_NUMBERED = 100
"""Clusters that are tagged on a map."""
NUMBERED_VERTICES = 2_000
"""Among more vertices than this, an id that is a number tells a reader nothing."""


class PlotOptions(NamedTuple):
    """The arguments of `Result.plot`; and whether the figure is to be `shown`, or only saved."""

    highlight: int | None
    panels: bool
    names: bool | None
    legend: bool
    title: str | None
    shown: bool


def _new_figure(width: float, height: float, shown: bool, layout: Any = "none") -> Any:
    """A figure only for a file stays out of pyplot, which would keep it alive."""
    if not shown:
        return Figure((width, height), layout=layout)
    from matplotlib import pyplot

    return pyplot.figure(figsize=(width, height), layout=layout)


def scene_of(tables: Tables, descriptions: Descriptions) -> Scene:
    """Place the vertices of some labelled edges."""
    edges = tables.labelled
    scene = Scene(tables, descriptions, positions(edges.graph, edges.labels))
    if np.isnan(scene.xy).any(axis=1).all():
        raise InputError("no vertex has coordinates")
    return scene


def draw_scene(scene: Scene, ax: Any, options: PlotOptions, alone: bool = False) -> Any:
    """Return the axes drawn on, or an array of them for panels. A map `alone` never gets any."""
    edges = scene.edges
    focus = None if options.highlight is None else edges.check_cluster(options.highlight)
    if options.panels and (ax is not None or focus is not None or edges.k > MOST_PANELS):
        raise InputError(
            f"panels make a figure of their own, of up to {MOST_PANELS} clusters: drop ax and "
            "highlight"
        )
    if options.panels:
        grid = _Grid.of(scene, PANELS_WIDTH)
        above = 0 if options.title is None else TITLE_HEIGHT
        figure = _new_figure(grid.width, grid.height + above, options.shown)
        if options.title is not None:
            figure.suptitle(options.title, **lettering.literal())
        return _draw_panels(figure, scene, grid, options)

    has_legend = options.legend and focus is None
    if ax is None:
        has_panels = focus is None and not alone and _needs_panels(scene)
        ax = _new_map(scene, has_legend, has_panels, options)
    _draw(ax, scene, focus, options.names)
    if options.title is not None:
        ax.set_title(options.title, **lettering.literal())
    if has_legend:
        lettering.draw_legend(ax, scene)
    return ax


class _Grid(NamedTuple):
    """Panels in rows and columns, and the inches that they take in all."""

    n_rows: int
    n_columns: int
    width: float
    height: float

    @classmethod
    def of(cls, scene: Scene, width: float) -> _Grid:
        k = scene.edges.k
        aspect = _aspect(scene)
        n_columns = k if k <= 3 else math.ceil(math.sqrt(k * max(aspect, 1)))
        n_rows = math.ceil(k / n_columns)
        n_columns = math.ceil(k / n_rows)
        side = max(width / max(n_columns, 3), NARROWEST_PANEL)
        height = (side - 2 * GUTTER) * aspect + GUTTER + TITLE_HEIGHT
        return cls(n_rows, n_columns, side * n_columns, height * n_rows)


def _aspect(scene: Scene) -> float:
    frame = scene.frame
    width, height = frame.high - frame.low + 2 * MARGIN * frame.span
    return float(np.clip(height / width, *ASPECTS))


def _needs_panels(scene: Scene) -> bool:
    edges = scene.edges
    m = scene.graph.n_edges
    are_affordable = edges.k <= MOST_ADDED_PANELS and edges.k * m <= ADDED_PANEL_EDGES
    return edges.k > 1 and are_affordable and not _are_apart(scene)


def _new_map(scene: Scene, has_legend: bool, has_panels: bool, options: PlotOptions) -> Any:
    """Make a figure, draw any panels below, and return the empty axes of its map."""
    aspect = _aspect(scene)
    map_size = np.array([1, aspect]) * PAGE / max(aspect, 1) ** 0.5
    width = map_size[0] + 2 * GUTTER
    height = map_size[1]
    if has_legend:
        width += LEGEND_WIDTH
        height = max(height, LEGEND_ROW * lettering.count_legend_lines(scene))
    grid = _Grid.of(scene, width)
    below = GUTTER + (grid.height if has_panels else 0)
    width = max(width, grid.width) if has_panels else width
    figure = _new_figure(width, below + height + TITLE_HEIGHT, options.shown)
    ax = _add_axes(figure, (GUTTER, below + (height - map_size[1]) / 2), map_size)
    if has_panels:
        _draw_panels(figure, scene, grid, options)
    return ax


def _add_axes(figure: Any, corner: Any, size: Any) -> Any:
    """Place axes by inches. Type is set to fit them, so no layout engine may move them later."""
    page = figure.get_size_inches()
    return figure.add_axes([*(corner / page), *(size / page)])


def _draw_panels(figure: Any, scene: Scene, grid: _Grid, options: PlotOptions) -> np.ndarray:
    """Draw each cluster in a panel, at the foot of the figure."""
    cell = np.array([grid.width / grid.n_columns, grid.height / grid.n_rows])
    axes = np.empty(scene.edges.k, object)
    for cluster in range(scene.edges.k):
        row, column = divmod(cluster, grid.n_columns)
        corner = cell * (column, grid.n_rows - 1 - row) + GUTTER
        axes[cluster] = _add_axes(figure, corner, cell - (2 * GUTTER, GUTTER + TITLE_HEIGHT))
        _draw(axes[cluster], scene, cluster, options.names)
    return axes


def _draw(ax: Any, scene: Scene, focus: int | None, names: bool | None) -> None:
    """Draw all clusters, or the one in `focus` over the grey rest."""
    edges = scene.edges
    frame = scene.frame_for(focus)
    margin = MARGIN * frame.span
    ax.set_xlim(frame.low[0] - margin, frame.high[0] + margin)
    ax.set_ylim(frame.low[1] - margin, frame.high[1] + margin)
    ax.set_aspect("equal")
    ax.set_axis_off()

    room = ax.get_position(original=True).size * ax.figure.bbox.size / ax.figure.dpi
    inches_per_unit = float((room / (frame.high - frame.low + 2 * margin)).min())
    view = View(
        labels=edges.labels if focus is None else np.where(edges.labels == focus, focus, -1),
        scale=min(inches_per_unit * frame.span / FULL_SCALE, LARGEST_SCALE),
        unit=1 / (inches_per_unit * POINTS_PER_INCH),
    )
    shown = range(edges.k) if focus is None else range(focus, focus + 1)
    _draw_edges(ax, scene, view, shown)

    words = lettering.Lettering(ax, scene, view, frame)
    words.mark_depots(shown)
    if names is not False:
        graph = scene.graph
        are_numbers = graph.n_vertices > NUMBERED_VERTICES and graph.vertices.dtype != object
        if names or scene.is_dense or not (are_numbers or scene.shows_districts):
            words.name_vertices(_vertices_to_name(scene, view, focus, bool(names)))
        elif focus is None and edges.k <= MOST_NUMBERED and _are_apart(scene):
            words.number_clusters(shown)
    if focus is None:
        words.note_what_is_left_out()
        ax.set_title(edges.title)
        if scene.metres_per_unit:
            lettering.draw_scale_bar(ax, frame, scene.metres_per_unit)
    else:
        if edges.sizes[focus] > CURVED_EDGES and scene.is_dense:
            words.note_what_is_left_out()
        title = lettering.caption(scene, focus, int(LETTERS_PER_INCH * room[0]), TITLE_LINES)
        ax.set_title(title, size=lettering.SMALL_TYPE, **lettering.literal())


def _are_apart(scene: Scene) -> bool:
    return scene.edges.are_paths or scene.shows_districts or not scene.clusters_overlap


def _draw_edges(ax: Any, scene: Scene, view: View, shown: range) -> None:
    if scene.graph.n_edges <= CURVED_EDGES or scene.is_dense:
        draw_curves(ax, scene, view)
        return
    are_paths = scene.edges.are_paths
    draw_lines(
        ax, scene, view._replace(labels=np.full_like(view.labels, -1)) if are_paths else view
    )
    if are_paths or len(shown) == 1:
        for cluster in reversed(shown):  # the heaviest on top
            if len(scene.descriptions.path[cluster]):
                draw_path(ax, scene, view, cluster)


def _vertices_to_name(scene: Scene, view: View, focus: int | None, insist: bool) -> np.ndarray:
    """List those in the clusters' names, and then the busiest, as far as there is room."""
    main = scene.main_vertices() if focus is None else scene.descriptions.main_vertices[focus]
    flow = scene.vertex_flow(view.labels >= 0)
    busiest = np.argsort(-flow, kind="stable")[: 2 * ALL_NAMED]
    ranked = np.array(list(dict.fromkeys([*main.tolist(), *busiest.tolist()])))
    room = min(view.scale, 1) ** 2
    if insist or scene.graph.n_vertices <= ALL_NAMED * room:
        return ranked[: 2 * ALL_NAMED]
    return ranked[: max(int(MAIN_NAMED * room), 0 if focus is None else len(main))]


def draw_spectrum(eigenvalues: np.ndarray | None, title: str, ax: Any, shown: bool) -> Any:
    """Plot eigenvalues by rank."""
    if eigenvalues is None:
        raise InputError(
            "no eigenproblem was solved, so there is no spectrum: use algorithm='spectral'"
        )
    ax = ax or _new_figure(*SPECTRUM_PAGE, shown, "constrained").subplots()
    ax.plot(
        np.arange(1, len(eigenvalues) + 1),
        eigenvalues,
        "o-",
        color=hex_colours(1)[0],
        markersize=4,
        linewidth=1,
    )
    ax.set(xlabel="rank", ylabel="eigenvalue", title=title)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def save(axes: Any, path: PathLike, inputs: tuple[str, ...] = ()) -> None:
    """Write the figure that some axes are on."""
    check_output(path, inputs, SUFFIXES)
    figure = np.ravel(axes)[0].figure
    with replacing(path) as file, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        figure.savefig(file, format=Path(path).suffix[1:].lower(), dpi=200, facecolor="white")
    if any("missing from" in str(warning.message) for warning in caught):
        warn("no installed font has every character of the names; install one, such as Noto Sans")
