"""Whole figures: the map, one panel per cluster, and the spectrum."""

from __future__ import annotations

import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from gpuedge._draw import marks
from gpuedge._draw.layout import positions
from gpuedge._errors import InputError, warn
from gpuedge._explain.palette import hex_colours
from gpuedge._explain.record import Record
from gpuedge._write.atomic import PathLike, check_output, replacing

PAGE = 7.0
"""Inches across the drawing of a whole page."""
MOST_IN_LEGEND = 32
MOST_PANELS = 64
SUFFIXES = (".png", ".svg", ".pdf")


def _new_figure(width: float, height: float, shown: bool) -> Any:
    """A figure only for a file stays out of pyplot, which would keep it alive."""
    if not shown:
        return Figure((width, height), layout="constrained")
    from matplotlib import pyplot

    return pyplot.figure(figsize=(width, height), layout="constrained")


def _draw(ax: Any, record: Record, xy: np.ndarray, focus: int | None, names: bool | None) -> None:
    labels = record.labels if focus is None else np.where(record.labels == focus, focus, -1)
    box = ax.get_position(original=True)
    span = np.nanmax(xy, axis=0) - np.nanmin(xy, axis=0)
    room = ax.figure.bbox.size / ax.figure.dpi * (box.width, box.height)
    inches = float((room / np.maximum(span / (span.max() or 1), 0.05)).min())
    scale = min(inches / (0.78 * PAGE), 1.3)
    marks.draw_edges(ax, record.graph, xy, labels, record.k, scale)
    if record.graph.n_vertices <= marks.NAMED_VERTICES * scale if names is None else names:
        marks.draw_names(ax, record.graph, xy, inches, scale)
    margin = 0.05 * (span.max() or 1)
    low = np.nanmin(xy, axis=0) - margin
    high = np.nanmax(xy, axis=0) + margin
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    ax.set_axis_off()
    title = record.title if focus is None else f"Cluster {focus}: {record.sizes[focus]:,} edges"
    ax.set_title(title, size=max(12 * min(scale, 1) ** 0.4, 8))


def _legend(ax: Any, record: Record) -> None:
    entries = [
        (c, f"{c}: {size:,}") for c, size in enumerate(record.sizes[:MOST_IN_LEGEND].tolist())
    ]
    if rest := record.graph.n_edges - int(record.sizes.sum()):
        entries.append((-1, f"none: {rest:,}"))
    colours = hex_colours(record.k)
    handles = [Line2D([], [], color=colours[c], linewidth=3.5, label=text) for c, text in entries]
    ax.legend(
        handles=handles,
        title="cluster: edges",
        loc="center left",
        bbox_to_anchor=(1, 0.5),
        frameon=False,
        fontsize=8,
        title_fontsize=8,
        handlelength=1.2,
        alignment="left",
        ncols=1 + (len(entries) > 20),
    )


def draw_map(
    record: Record,
    ax: Any,
    highlight: int | None,
    panels: bool,
    names: bool | None,
    legend: bool,
    shown: bool,
) -> Any:
    """Return the axes drawn on, or an array of them for panels."""
    focus = None if highlight is None else record.check_cluster(highlight)
    if panels and (ax is not None or focus is not None or record.k > MOST_PANELS):
        raise InputError(
            f"panels make a figure of their own, of up to {MOST_PANELS} clusters: drop ax and "
            "highlight"
        )
    xy = positions(record.graph, record.labels)
    if np.isnan(xy).any(axis=1).all():
        raise InputError("no vertex has coordinates")
    span = np.nanmax(xy, axis=0) - np.nanmin(xy, axis=0)
    aspect = float(
        np.clip((span[1] + 0.1 * span.max() or 1) / (span[0] + 0.1 * span.max() or 1), 0.45, 1.3)
    )
    if panels:
        columns = record.k if record.k <= 3 else math.ceil(math.sqrt(record.k * aspect * 1.2))
        rows = math.ceil(record.k / columns)
        side = max(12 / max(columns, 3), 2.2)
        axes = (
            _new_figure(side * columns, (side * aspect + 0.3) * rows, shown)
            .subplots(rows, columns, squeeze=False)
            .ravel()
        )
        for cluster in range(record.k):
            _draw(axes[cluster], record, xy, cluster, names)
        for spare in axes[record.k :]:
            spare.remove()
        return axes[: record.k]
    legend = legend and focus is None
    ax = (
        ax
        or _new_figure(
            PAGE + legend * (1.2 + (record.k > 20)), max(PAGE * aspect + 0.4, 4), shown
        ).subplots()
    )
    _draw(ax, record, xy, focus, names)
    if legend:
        _legend(ax, record)
    return ax


def draw_spectrum(eigenvalues: np.ndarray | None, title: str, ax: Any, shown: bool) -> Any:
    """Plot eigenvalues by rank."""
    if eigenvalues is None:
        raise InputError(
            "no eigenproblem was solved, so there is no spectrum: use algorithm='spectral'"
        )
    ax = ax or _new_figure(5, 3.2, shown).subplots()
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
