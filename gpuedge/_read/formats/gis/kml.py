"""KML, written out again with only its places and their data.

Styles, schemas and whole documents can be links, which GDAL might follow. None of them is copied.
"""

from __future__ import annotations

from typing import Any
from xml.sax.saxutils import escape, quoteattr

from gpuedge._errors import InputError, warn
from gpuedge._read.formats import markup
from gpuedge._read.source import Source

_ELEMENTS = (
    "Document Folder Placemark name description Schema SimpleField ExtendedData SchemaData "
    "SimpleData Data value MultiGeometry LineString LinearRing Point Polygon outerBoundaryIs "
    "innerBoundaryIs coordinates"
)
KEPT = frozenset(_ELEMENTS.split())
KEPT_ATTRIBUTES = ("id", "name", "type", "schemaUrl")
MOST_DEPTH = 50
PADDING = 2**14
"""GDAL picks its driver by words near a file's start, so none of the user's may stand there."""
_OF_DISPLAY = (
    "timestamp begin end altitudeMode tessellate extrude visibility drawOrder icon snippet"
)
"""GDAL gives every layer these columns, of elements that were not copied."""


def plain_kml(source: Source) -> bytes:
    """Return a document of those elements alone that are `KEPT`."""
    parts = ['<kml xmlns="http://www.opengis.net/kml/2.2">', " " * PADDING]
    is_copied: list[bool] = []  # for each element that is open

    def start(tag: str, attributes: dict[str, str]) -> None:
        name = markup.local(tag)
        if name == "NetworkLink":
            raise InputError(
                "it links to another file, and gpuedge follows no links: give that file, or "
                "remove the NetworkLink"
            )
        if len(is_copied) > MOST_DEPTH:
            raise InputError(f"the KML has over {MOST_DEPTH} elements within each other")
        is_root = not is_copied
        is_copied.append(is_root or (is_copied[-1] and name in KEPT))
        if is_copied[-1] and not is_root:
            if "schemaUrl" in attributes:
                attributes["schemaUrl"] = "#" + attributes["schemaUrl"].rpartition("#")[2]
            kept = [
                f"{key}={quoteattr(attributes[key])}"
                for key in KEPT_ATTRIBUTES
                if key in attributes
            ]
            parts.append(f"<{' '.join([name, *kept])}>")

    def end(tag: str) -> None:
        if is_copied.pop():
            parts.append(f"</{markup.local(tag)}>" if is_copied else "</kml>")

    def on_text(text: str) -> None:
        if is_copied and is_copied[-1]:
            parts.append(escape(text))

    markup.parse(source, start, end, on_text)
    return "".join(parts).encode()


def own_columns(columns: dict[str, Any], has_all: bool) -> dict[str, Any]:
    """Drop the columns that GDAL adds to every layer. Only its driver LIBKML `has_all` others."""
    if not has_all:
        warn("this GDAL reads no data from KML but names: install pyogrio 0.12 or newer")
    return {
        name: cells
        for name, cells in columns.items()
        if name not in _OF_DISPLAY.split() and cells.null_count < len(cells)
    }
