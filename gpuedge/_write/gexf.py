"""GEXF 1.2, with the edges in input order and coloured by cluster."""

from __future__ import annotations

import math
from collections.abc import Iterator

from gpuedge._explain.palette import rgb
from gpuedge._explain.record import LabelledEdges
from gpuedge._read.formats.gexf import OWN, VIZ
from gpuedge._write import markup
from gpuedge._write.markup import Attributes, quoted
from gpuedge._write.table import id_array

_SPACE = "http://www.gexf.net/1.2draft"


class _Scope:
    """The vertices' or the edges' attributes. Those of a plain type are declared, by number."""

    def __init__(self, attributes: Attributes, own: str) -> None:
        self.kinds = attributes.kinds
        if own in self.kinds:  # the format has a place for this one
            self.kinds[own] = OWN
        declared = [name for name, kind in self.kinds.items() if kind in markup.TYPES]
        self._numbers = {name: i for i, name in enumerate(declared)}

    def declarations(self, scope: str) -> Iterator[str]:
        yield f'<attributes class="{scope}">\n'
        for name, i in self._numbers.items():
            yield f'<attribute id="{i}" title={quoted(name)} type="{self.kinds[name]}"/>\n'
        yield "</attributes>\n"

    def of_kind(self, row: dict[str, str], kind: str) -> dict[str, str]:
        """Return a row's `OWN` or `VIZ` values, quoted."""
        chosen = (name for name in row if self.kinds[name] == kind and name.isidentifier())
        return {name: quoted(row[name]) for name in chosen}

    def content(self, row: dict[str, str], defaults: dict[str, str]) -> str:
        """Return the rest of an element's opening tag, and its declared values."""
        values = ((self._numbers[name], row[name]) for name in row if name in self._numbers)
        data = "".join(f'<attvalue for="{i}" value={quoted(value)}/>' for i, value in values)
        return f"{_listed(defaults | self.of_kind(row, OWN))}><attvalues>{data}</attvalues>"


def gexf(record: LabelledEdges) -> Iterator[str]:
    """Yield the text, piece by piece."""
    graph = record.graph
    of_vertices = markup.of_vertices(graph, keep=(OWN, VIZ))
    of_edges = markup.of_edges(record, keep=(OWN,))
    labels = markup.quoted_ids(id_array(graph))
    ids = labels
    if of_vertices.kinds.get("label") == OWN and "id" in of_vertices.columns:
        ids = markup.quoted_ids(of_vertices.remove("id"))  # the labels had taken their place
    if of_edges.kinds.get("id") == OWN and not of_edges.tells_rows_apart("id"):
        of_edges.remove("id")  # a two-way edge has become two
    vertices = _Scope(of_vertices, own="label")
    edges = _Scope(of_edges, own="weight")

    settings = {"defaultedgetype": quoted("directed" if graph.directed else "undirected")}
    if title := (graph._attributes.graph_attributes or {}).get("name"):
        settings["name"] = quoted(title)
    yield f'{markup.DECLARATION}<gexf xmlns="{_SPACE}" xmlns:viz="{_SPACE}/viz" version="1.2">\n'
    yield f"<graph{_listed(settings)}>\n"
    yield from vertices.declarations("node")
    yield from edges.declarations("edge")

    yield "<nodes>\n"
    places = [None] * graph.n_vertices if graph.coordinates is None else graph.coordinates.tolist()
    for i, row in enumerate(of_vertices.rows(graph.n_vertices)):
        inside = vertices.content(row, {"id": ids[i], "label": labels[i]})
        yield f"<node{inside}{_drawing(places[i], vertices.of_kind(row, VIZ))}</node>\n"
    yield "</nodes>\n<edges>\n"
    colours = rgb(record.k).tolist()
    for number, (s, t, row) in enumerate(markup.edge_rows(graph, of_edges)):
        inside = edges.content(row, {"id": f'"{number}"', "source": ids[s], "target": ids[t]})
        colour = '<viz:color r="{}" g="{}" b="{}"/>'.format(*colours[int(row["cluster"])])
        yield f"<edge{inside}{colour}</edge>\n"
    yield "</edges>\n</graph>\n</gexf>\n"


def _listed(values: dict[str, str]) -> str:
    return "".join(f" {name}={value}" for name, value in values.items())


def _drawing(xy: list[float] | None, drawn: dict[str, str]) -> str:
    """Return a vertex's position, and the colour and size that it came with."""
    tags = ""
    if xy is not None and math.isfinite(sum(xy)):
        height = drawn.get("z", quoted(0))
        tags += f'<viz:position x="{xy[0]}" y="{xy[1]}" z={height}/>'
    if colour := {name: drawn[name] for name in "rgba" if name in drawn}:
        tags += f"<viz:color{_listed(colour)}/>"
    return tags + (f"<viz:size value={drawn['size']}/>" if "size" in drawn else "")
