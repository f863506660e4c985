"""Handing labels back to the user's tools: as tables, graphs, files, figures and pages."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any

from gpuedge._caching import cached_property
from gpuedge._errors import require
from gpuedge._explain.descriptions import Descriptions
from gpuedge._explain.record import LabelledEdges
from gpuedge._explain.summary import Outline, as_summary
from gpuedge._explain.tables import Tables
from gpuedge._write.atomic import PathLike, replacing

if TYPE_CHECKING:
    import pandas as pd

    from gpuedge._write.layers import Features


class Exports(ABC):
    """What clusters and corridors have in common."""

    @property
    @abstractmethod
    def _labelled(self) -> LabelledEdges:
        """The graph and its labels."""

    @cached_property
    @abstractmethod
    def _descriptions(self) -> Descriptions:
        """What each label stands for."""

    @abstractmethod
    def _outline(self) -> Outline:
        """Return the lines and table of the summary."""

    def _report_sections(self) -> dict[str, str]:
        """Return, by heading, the HTML that follows the summary in a report."""
        return {}

    def _region_layer(self) -> Features | None:
        """Return the polygons that go into a GeoPackage with the edges, if any do."""
        return None

    @cached_property
    def _tables(self) -> Tables:
        return Tables(self._labelled)

    @property
    def names(self) -> list[str]:
        """What each label stands for, in a few words, as in the summary and the legend."""
        return list(self._descriptions.name)

    def _legend(self) -> list[str]:
        """Return the names for a map layer's style, with any totals."""
        if not (totals := self._descriptions.totals):
            return self.names
        return [f"{name} ({total})" for name, total in zip(self.names, totals, strict=True)]

    def summary(self) -> str:
        """Say in a few lines what was found.

        Returns
        -------
        str
            The text that the command line prints.
        """
        return as_summary(self._outline())

    def _repr_html_(self) -> str:
        from gpuedge._draw.tables import compact

        return compact(self._labelled, self._outline())

    def to_frame(self) -> pd.DataFrame:
        """Put the labels beside the input.

        Returns
        -------
        pandas.DataFrame
            A row for each input edge, with a table's other columns and a last one, "cluster".
        """
        from gpuedge._write.table import input_frame

        return input_frame(self._labelled.graph).assign(cluster=self._labelled.labels)

    def to_geopandas(self) -> Any:
        """Put the labels beside the input, on a map.

        Returns
        -------
        geopandas.GeoDataFrame
            As `to_frame`, with each edge's own geometry and reference system. An edge that has no
            shape is a straight line between its ends' coordinates.
        """
        from gpuedge._write.layers import edge_frame

        return edge_frame(self._labelled)

    def to_networkx(self, name: str = "cluster") -> Any:
        """Put the labels on a NetworkX graph.

        Parameters
        ----------
        name : str
            The edge attribute that gets the labels.

        Returns
        -------
        networkx.Graph
            A copy of the one given, or else a new multigraph.
        """
        from gpuedge._write.networks import to_networkx

        return to_networkx(self._labelled, name)

    def to_igraph(self, name: str = "cluster") -> Any:
        """Put the labels on an igraph graph.

        Parameters
        ----------
        name : str
            The edge attribute that gets the labels.

        Returns
        -------
        igraph.Graph
            A copy of the one given, or else a new one.
        """
        from gpuedge._write.networks import to_igraph

        return to_igraph(self._labelled, name)

    def write(self, path: PathLike) -> None:
        """Write the labels, with a row for each input edge.

        Parameters
        ----------
        path : path
            A .csv, .tsv, .parquet, .npy, .graphml, or .gexf file; or a map layer: .gpkg, .fgb,
            .geojson or .geoparquet. A GeoPackage is styled for QGIS, and has RGE's regions too.
        """
        from gpuedge._write.labels import MapExtras, write_labels

        write_labels(self._labelled, path, MapExtras(self._legend, self._region_layer))

    def plot(
        self,
        path: PathLike | None = None,
        *,
        ax: Any = None,
        highlight: int | None = None,
        panels: bool = False,
        names: bool | None = None,
        legend: bool = True,
        title: str | None = None,
    ) -> Any:
        """Draw the edges, coloured by cluster, on their coordinates or a computed layout.

        Heavy edges are wider, and lie on top. If the clusters would hide each other, a new figure
        also gets a small panel for each, below the map.

        Parameters
        ----------
        path : path, optional
            A .png, .svg or .pdf file to write.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.
        highlight : int, optional
            One cluster to show over the grey rest.
        panels : bool
            Draw only a panel for each cluster.
        names : bool, optional
            Whether to name vertices. By default the main ones, or all if there are few.
        legend : bool
            Whether to list the clusters.
        title : str, optional
            By default, the method and the number of clusters.

        Returns
        -------
        matplotlib.axes.Axes
            Those of the map. For `panels`, an array of shape (n_clusters,).
        """
        require("matplotlib", "plot", "Plotting")
        from gpuedge._draw import figure

        if hasattr(path, "add_collection"):
            ax = path
            path = None
        options = figure.PlotOptions(highlight, panels, names, legend, title, shown=path is None)
        axes = figure.draw_scene(figure.scene_of(self._tables, self._descriptions), ax, options)
        if path is not None:
            figure.save(axes, path, self._labelled.given._provenance.files)
        return axes

    def report(self, path: PathLike | None = None, *, title: str | None = None) -> str:
        """Make an interactive page that works offline.

        Parameters
        ----------
        path : path, optional
            An .html file to write.
        title : str, optional
            By default, the input's name, the method and the number of clusters.

        Returns
        -------
        str
            The page. As the last value of a notebook's cell, it shows itself.
        """
        from gpuedge._draw.page import report

        sections = self._report_sections()
        page = report(self._tables, self._descriptions, self._outline(), sections, title)
        if path is not None:
            with replacing(path, self._labelled.given._provenance.files) as file:
                file.write(page.encode(errors="replace"))
        return page
