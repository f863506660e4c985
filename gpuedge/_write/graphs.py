"""GraphML and GEXF, with edges in input order, coloured by cluster, and with all attributes."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from html import escape
from typing import Any, NamedTuple

import pyarrow as pa

from gpuedge._errors import InputError
from gpuedge._explain.palette import rgb
from gpuedge._explain.record import LabelledEdges
from gpuedge._graph.graph import Graph
from gpuedge._read.cells import as_text
from gpuedge._read.formats.gexf import OWN, VIZ
from gpuedge._write.table import as_arrow, attribute_table, edge_table, id_array, typed

_XML = '<?xml version="1.0" encoding="UTF-8"?>\n'
_FORBIDDEN = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_TYPES = ("boolean", "long", "double", "string")
"""Those that both formats have."""
_SAME_TYPE = {"int": "long", "integer": "long", "float": "double"}
ROWS_AT_ONCE = 2**14


class _Attributes(NamedTuple):
    """Arrow columns, and for each the type to declare; or for GEXF, `OWN` or `VIZ`."""

    columns: dict[str, Any]
    kinds: dict[str, str]

    def rows(self, n_rows: int) -> Iterator[dict[str, str]]:
        """Yield each row's values as text, without those that it lacks."""
        for start in range(0, n_rows, ROWS_AT_ONCE):
            count = min(ROWS_AT_ONCE, n_rows - start)
            lists = {name: c[start : start + count].to_pylist() for name, c in self.columns.items()}
            for i in range(count):
                values = ((name, self._spelled(name, cells[i])) for name, cells in lists.items())
                yield {name: value for name, value in values if value}

    def _spelled(self, name: str, value: Any) -> str:
        text = as_text(value)
        return text.lower() if self.kinds[name] == "boolean" else text


def _text(value: Any) -> str:
    """XML cannot hold control characters, even escaped, so they are spelled out."""
    return escape(_FORBIDDEN.sub(lambda found: repr(found[0])[1:-1], str(value)))


def _quoted(value: Any) -> str:
    """A parser would turn a bare tab or line end in an attribute into a space."""
    return '"' + re.sub(r"[\t\n\r]", lambda found: f"&#{ord(found[0])};", _text(value)) + '"'


def _ids(ids: Any) -> list[str]:
    names = [_quoted(name) for name in ids.to_pylist()]
    if len(set(names)) < len(names):
        raise InputError("two vertex ids read the same as text, and this format would merge them")
    return names


def _kind(column: Any) -> str:
    if pa.types.is_signed_integer(column.type):
        return "long"
    if pa.types.is_floating(column.type):
        return "double"
    return "boolean" if pa.types.is_boolean(column.type) else "string"


def _described(
    graph: Graph, scope: str, columns: dict[str, Any], keep: tuple[str, ...]
) -> _Attributes:
    """Give columns the types that their file declared, or else those of their values."""
    declared = (graph._origin.declared or {}).get(scope, {})
    found = _Attributes({}, {})
    for name, cells in columns.items():
        kind = _SAME_TYPE.get(declared.get(name, ""), declared.get(name))
        # A weight has been parsed, so 3 has become 3.0.
        if kind not in (*_TYPES, *keep) or (kind == "long" and pa.types.is_floating(cells.type)):
            cells = typed(cells) if graph._origin.unparsed else cells
            kind = _kind(cells)
        found.columns[name] = cells
        found.kinds[name] = kind
    return found


def _of_edges(record: LabelledEdges, keep: tuple[str, ...] = ()) -> _Attributes:
    graph = record.graph
    origin = graph._origin
    if origin.graph_attributes is None:  # it was a table
        table = attribute_table(record)
        columns = dict(zip(table.column_names, table.columns, strict=True))
    else:
        table = edge_table(record, with_types=False).drop_columns(list(origin.names[:2]))
        names = [
            f"input_{name}" if name in ("r", "g", "b") else name for name in table.column_names
        ]
        columns = dict(zip(names, table.columns, strict=True))
        if graph._weight is not None:
            columns.setdefault("weight", columns[origin.names[2]])
    found = _described(graph, "edge", columns, keep)
    found.kinds["cluster"] = "long"
    return found


def _of_vertices(graph: Graph, keep: tuple[str, ...] = ()) -> _Attributes:
    origin = graph._origin
    columns = {name: as_arrow(cells) for name, cells in (origin.vertex_columns or {}).items()}
    if origin.vertex_names is not None and not {"name", "label"} & set(columns):
        columns["label"] = origin.vertex_names
    return _described(graph, "node", columns, keep)


def _is_for_osmnx(graph: Graph) -> bool:
    origin = graph._origin
    is_its_graph = "osmnx" in str((origin.graph_attributes or {}).get("created_with")).lower()
    return is_its_graph or origin.index_columns == ("u", "v", "key")


def graphml(record: LabelledEdges) -> Iterator[str]:
    """Yield GraphML. Gephi takes colours from the keys r, g and b."""
    graph = record.graph
    of_graph = {"crs": graph.crs} if graph.crs else {}
    of_graph |= graph._origin.graph_attributes or {}
    scopes = {
        "graph": _described(graph, "graph", {n: as_arrow([v]) for n, v in of_graph.items()}, ()),
        "node": _of_vertices(graph),
        "edge": _of_edges(record),
    }
    added = {} if graph.coordinates is None else dict(zip("xy", graph.coordinates.T, strict=True))
    for name, values in added.items():
        _add(scopes["node"], name, values, "double")
    for name, values in zip("rgb", rgb(record.k)[record.labels].T, strict=True):
        _add(scopes["edge"], name, values, "int")
    for_osmnx = _is_for_osmnx(graph)
    if for_osmnx:  # it takes nothing but text, and an edge's key from its id
        for attributes in scopes.values():
            attributes.kinds.update(dict.fromkeys(attributes.kinds, "string"))

    yield _XML + '<graphml xmlns="http://graphml.graphdrawing.org/xmlns">\n'
    keys: dict[tuple[str, str], str] = {}
    for scope, attributes in scopes.items():
        for name, kind in attributes.kinds.items():
            is_plain = (scope == "node" and name in added) or (
                scope == "edge" and name in ("r", "g", "b")
            )
            key = keys[scope, name] = name if is_plain else f"d{len(keys)}"
            yield f'<key id="{key}" for="{scope}" attr.name={_quoted(name)} attr.type="{kind}"/>\n'

    def data(scope: str, row: dict[str, str]) -> str:
        return "".join(f'<data key="{keys[scope, n]}">{_text(v)}</data>' for n, v in row.items())

    yield f'<graph edgedefault="{"directed" if graph.directed else "undirected"}">\n'
    yield from (data("graph", row) for row in scopes["graph"].rows(1))
    ids = _ids(id_array(graph))
    for name, row in zip(ids, scopes["node"].rows(graph.n_vertices), strict=True):
        yield f"<node id={name}>{data('node', row)}</node>\n"
    # Gephi takes edges of one id for one edge, so keys that repeat stay data.
    key_column = scopes["edge"].columns.get("key")
    are_ids = key_column is not None and (for_osmnx or len(key_column.unique()) == graph.n_edges)
    for s, t, row in _edge_rows(graph, scopes["edge"]):
        own = (
            f" id={_quoted(row.pop('key') if for_osmnx else row['key'])}"
            if are_ids and "key" in row
            else ""
        )
        yield f"<edge source={ids[s]} target={ids[t]}{own}>{data('edge', row)}</edge>\n"
    yield "</graph>\n</graphml>\n"


def _add(attributes: _Attributes, name: str, values: Any, kind: str) -> None:
    attributes.columns[name] = as_arrow(values.copy())
    attributes.kinds[name] = kind


def _edge_rows(graph: Graph, attributes: _Attributes) -> Iterator[tuple[int, int, dict[str, str]]]:
    rows = attributes.rows(graph.n_edges)
    return zip(graph._source.tolist(), graph._target.tolist(), rows, strict=True)


def gexf(record: LabelledEdges) -> Iterator[str]:
    """Yield GEXF 1.2."""
    graph = record.graph
    scopes = {"node": _of_vertices(graph, (OWN, VIZ)), "edge": _of_edges(record, (OWN,))}
    ids = id_array(graph)
    shown = _ids(ids)
    if scopes["node"].kinds.get("label") == OWN and "id" in scopes["node"].columns:
        ids = scopes["node"].columns.pop("id")  # the labels had taken their place
        del scopes["node"].kinds["id"]
    for scope, name in (("node", "label"), ("edge", "weight")):
        if name in scopes[scope].kinds:
            scopes[scope].kinds[name] = OWN
    names = _ids(ids)

    space = "http://www.gexf.net/1.2draft"
    yield f'{_XML}<gexf xmlns="{space}" xmlns:viz="{space}/viz" version="1.2">\n'
    title = (graph._origin.graph_attributes or {}).get("name")
    direction = "directed" if graph.directed else "undirected"
    yield f'<graph defaultedgetype="{direction}"{f" name={_quoted(title)}" if title else ""}>\n'
    numbers: dict[str, dict[str, int]] = {}
    for scope, attributes in scopes.items():
        declared = [name for name, kind in attributes.kinds.items() if kind in _TYPES]
        numbers[scope] = {name: i for i, name in enumerate(declared)}
        yield f'<attributes class="{scope}">\n'
        for name, i in numbers[scope].items():
            yield f'<attribute id="{i}" title={_quoted(name)} type="{attributes.kinds[name]}"/>\n'
        yield "</attributes>\n"

    def content(scope: str, row: dict[str, str], defaults: dict[str, str]) -> str:
        """Return the rest of the opening tag, and the attributes' values."""
        kinds = scopes[scope].kinds
        own = defaults | {
            n: _quoted(v) for n, v in row.items() if kinds[n] == OWN and n.isidentifier()
        }
        values = ((numbers[scope][n], v) for n, v in row.items() if n in numbers[scope])
        data = "".join(f'<attvalue for="{i}" value={_quoted(v)}/>' for i, v in values)
        return "".join(f" {n}={v}" for n, v in own.items()) + f"><attvalues>{data}</attvalues>"

    yield "<nodes>\n"
    places = [None] * graph.n_vertices if graph.coordinates is None else graph.coordinates.tolist()
    for i, row in enumerate(scopes["node"].rows(graph.n_vertices)):
        drawn = {name: _quoted(v) for name, v in row.items() if scopes["node"].kinds[name] == VIZ}
        inside = content("node", row, {"id": names[i], "label": shown[i]})
        yield f"<node{inside}{_drawing(places[i], drawn)}</node>\n"
    yield "</nodes>\n<edges>\n"
    colours = rgb(record.k).tolist()
    are_distinct = (
        "id" in (own := scopes["edge"].columns) and len(own["id"].unique()) == graph.n_edges
    )
    for number, (s, t, row) in enumerate(_edge_rows(graph, scopes["edge"])):
        if not are_distinct and scopes["edge"].kinds.get("id") == OWN:
            row.pop("id", None)
        inside = content("edge", row, {"id": f'"{number}"', "source": names[s], "target": names[t]})
        colour = '<viz:color r="{}" g="{}" b="{}"/>'.format(*colours[int(row["cluster"])])
        yield f"<edge{inside}{colour}</edge>\n"
    yield "</edges>\n</graph>\n</gexf>\n"


def _drawing(xy: list[float] | None, drawn: dict[str, str]) -> str:
    """Return a vertex's position, and the colour and size that it came with, which are quoted."""
    tags = ""
    if xy is not None and math.isfinite(sum(xy)):
        height = drawn.get("z", '"0"')
        tags += f'<viz:position x="{xy[0]}" y="{xy[1]}" z={height}/>'
    if colour := "".join(f" {name}={drawn[name]}" for name in "rgba" if name in drawn):
        tags += f"<viz:color{colour}/>"
    return tags + (f"<viz:size value={drawn['size']}/>" if "size" in drawn else "")
