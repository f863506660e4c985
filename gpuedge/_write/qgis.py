"""The style that QGIS applies when it opens a layer of a GeoPackage: a colour for each cluster."""

from __future__ import annotations

from typing import Any
from xml.etree.ElementTree import Element, SubElement, tostring

from gpuedge._explain.palette import rgb

LINE_WIDTH = "0.4"
"""Millimetres."""
FILL_ALPHA = 90
"""Of 255, so that streets and a base map show through a region."""


def style_row(layer: str, geometry: str, names: list[str], is_area: bool) -> dict[str, Any]:
    """Return the layer's row in the table of styles, given what each cluster is called."""
    return {
        "f_table_catalog": "",
        "f_table_schema": "",
        "f_table_name": layer,
        "f_geometry_column": geometry,
        "styleName": layer,
        "styleQML": _qml(names, is_area),
        "styleSLD": "",
        "useAsDefault": True,
        "description": "Coloured by cluster",
        "owner": "",
        "ui": "",
        "update_time": "",
    }


def _qml(names: list[str], is_area: bool) -> str:
    root = Element("qgis", version="3.22.0", styleCategories="Symbology")
    renderer = SubElement(root, "renderer-v2", type="categorizedSymbol", attr="cluster")
    categories = SubElement(renderer, "categories")
    symbols = SubElement(renderer, "symbols")
    labels = {cluster: f"{cluster}: {name}" for cluster, name in enumerate(names)}
    if not is_area:
        labels[-1] = "none"
    colours = rgb(len(names)).tolist()
    for number, (cluster, label) in enumerate(labels.items()):
        category = {"value": str(cluster), "label": label, "symbol": str(number), "render": "true"}
        SubElement(categories, "category", category)
        symbols.append(_symbol(str(number), "{},{},{}".format(*colours[cluster]), is_area))
    return tostring(root, encoding="unicode")


def _symbol(name: str, colour: str, is_area: bool) -> Element:
    symbol = Element("symbol", name=name, type="fill" if is_area else "line", alpha="1")
    layer = SubElement(symbol, "layer", {"class": "SimpleFill" if is_area else "SimpleLine"})
    if is_area:
        settings = {"color": f"{colour},{FILL_ALPHA}", "outline_color": f"{colour},255"}
    else:
        settings = {"line_color": f"{colour},255", "line_width": LINE_WIDTH, "capstyle": "round"}
    options = SubElement(layer, "Option", type="Map")
    for key, value in settings.items():
        SubElement(options, "Option", name=key, value=value, type="QString")
    return symbol
