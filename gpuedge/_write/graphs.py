"""GraphML and GEXF, with edges in input order and coloured by cluster."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from html import escape
from typing import Any

import pyarrow as pa

from gpuedge._errors import InputError
from gpuedge._explain.palette import rgb
from gpuedge._explain.record import LabelledEdges
from gpuedge._graph.graph import Graph
from gpuedge._write.table import attribute_table, id_array

_XML = '<?xml version="1.0" encoding="UTF-8"?>\n'
_FORBIDDEN = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def _text(value: Any) -> str:
    """XML cannot hold control characters, even escaped, so they are spelled out."""
    return _FORBIDDEN.sub(lambda found: repr(found[0])[1:-1], str(value))


def _quoted(value: Any) -> str:
    """A parser would turn a bare tab or line end in an attribute into a space."""
    return (
        '"' + re.sub(r"[\t\n\r]", lambda found: f"&#{ord(found[0])};", escape(_text(value))) + '"'
    )


def _names(graph: Graph) -> list[str]:
    names = [_quoted(name) for name in id_array(graph).to_pylist()]
    if len(set(names)) < len(names):
        raise InputError("two vertex ids read the same as text, and this format would merge them")
    return names


def _rows(record: LabelledEdges, table: Any) -> Iterator[tuple[int, int, dict[str, Any]]]:
    rows = (row for batch in table.to_batches(2**14) for row in batch.to_pylist())
    return zip(record.graph._source.tolist(), record.graph._target.tolist(), rows, strict=True)


def _kind(field: Any) -> str:
    return (
        "long"
        if pa.types.is_signed_integer(field.type)
        else "double"
        if pa.types.is_floating(field.type)
        else "string"
    )


def _places(graph: Graph) -> list[list[float] | None]:
    if graph.coordinates is None:
        return [None] * graph.n_vertices
    return [xy if math.isfinite(sum(xy)) else None for xy in graph.coordinates.tolist()]


def graphml(record: LabelledEdges) -> Iterator[str]:
    """Yield GraphML. Gephi takes colours from the keys r, g and b."""
    graph = record.graph
    table = attribute_table(record)
    names = _names(record.graph)
    colours = rgb(record.k).tolist()
    yield _XML + '<graphml xmlns="http://graphml.graphdrawing.org/xmlns">\n'
    keys = {field.name: f"d{i}" for i, field in enumerate(table.schema)}
    declared = [(keys[field.name], "edge", field.name, _kind(field)) for field in table.schema]
    declared += [(c, "edge", c, "int") for c in "rgb"]
    declared += [(axis, "node", axis, "double") for axis in "xy" if graph.coordinates is not None]
    for key, scope, name, kind in declared:
        yield f'<key id="{key}" for="{scope}" attr.name={_quoted(name)} attr.type="{kind}"/>\n'
    yield f'<graph edgedefault="{"directed" if graph.directed else "undirected"}">\n'
    for name, xy in zip(names, _places(graph), strict=True):
        place = "" if xy is None else f'<data key="x">{xy[0]}</data><data key="y">{xy[1]}</data>'
        yield f"<node id={name}>{place}</node>\n"
    for s, t, row in _rows(record, table):
        values = [(keys[name], value) for name, value in row.items() if value not in (None, "")]
        values += zip("rgb", colours[row["cluster"]], strict=True)
        data = "".join(f'<data key="{key}">{escape(_text(value))}</data>' for key, value in values)
        yield f"<edge source={names[s]} target={names[t]}>{data}</edge>\n"
    yield "</graph>\n</graphml>\n"


def gexf(record: LabelledEdges) -> Iterator[str]:
    """Yield GEXF 1.2."""
    graph = record.graph
    table = attribute_table(record)
    names = _names(record.graph)
    colours = rgb(record.k).tolist()
    space = "http://www.gexf.net/1.2draft"
    yield f'{_XML}<gexf xmlns="{space}" xmlns:viz="{space}/viz" version="1.2">\n'
    yield (
        f'<graph defaultedgetype="{"directed" if graph.directed else "undirected"}">\n<attributes '
        'class="edge">\n'
    )
    fields = [field for field in table.schema if field.name != "weight"]
    for i, field in enumerate(fields):
        yield f'<attribute id="{i}" title={_quoted(field.name)} type="{_kind(field)}"/>\n'
    yield "</attributes>\n<nodes>\n"
    for name, xy in zip(names, _places(graph), strict=True):
        place = "" if xy is None else f'<viz:position x="{xy[0]}" y="{xy[1]}" z="0"/>'
        yield f"<node id={name} label={name}>{place}</node>\n"
    yield "</nodes>\n<edges>\n"
    for number, (s, t, row) in enumerate(_rows(record, table)):
        values = ((i, row[field.name]) for i, field in enumerate(fields))
        data = "".join(
            f'<attvalue for="{i}" value={_quoted(v)}/>' for i, v in values if v not in (None, "")
        )
        weight = f' weight="{row["weight"]}"' if "weight" in row else ""
        colour = '<viz:color r="{}" g="{}" b="{}"/>'.format(*colours[row["cluster"]])
        yield (
            f'<edge id="{number}" source={names[s]} target={names[t]}{weight}><attvalues>'
            f"{data}</attvalues>{colour}</edge>\n"
        )
    yield "</edges>\n</graph>\n</gexf>\n"
