"""The edge list that everything else starts from."""

from __future__ import annotations

from copy import copy
from typing import Any

import numpy as np

from gpuedge._backends.backend import Backend
from gpuedge._backends.copying import copy_of, map_pieces
from gpuedge._backends.placement import device_of, namespace, on_gpu, to_numpy
from gpuedge._backends.structures import Array
from gpuedge._caching import cached_property
from gpuedge._errors import InputError, RowError
from gpuedge._graph.ids import as_column, encode, library
from gpuedge._graph.metadata import Attributes, Geography, InputTable, Naming, Provenance

MAX_EDGES = 2**30
"""What int32 indices can number, with room for both ends of every edge."""


class Origin:
    """All a graph's metadata, as releases up to 92f6bda pickled it."""


class Graph:
    """A list of edges, exactly as given: none is merged, dropped or reordered.

    Parameters
    ----------
    source, target : array-like of shape (n_edges,)
        Each edge's ends, as integer or text ids. CuPy and cuDF input stays on the GPU.
    weight : array-like of shape (n_edges,), optional
        The strength of each edge's flow. By default all are 1.
    directed : bool
        Whether edges run from source to target.
    vertices : array-like of shape (n_listed,), optional
        Ids to include even if no edge has them.
    coordinates : array-like of shape (n_listed, 2), optional
        x and y of `vertices`; or, without those, of the integer ids 0, 1, 2, ...

    Examples
    --------
    >>> from gpuedge import Graph
    >>> graph = Graph(["a", "b", "c"], ["b", "c", "a"], weight=[2, 1, 1])
    >>> graph
    <Graph: 3 directed, weighted edges on 3 vertices>
    >>> graph.vertices.tolist()
    ['a', 'b', 'c']
    """

    _unnumbered: list[np.ndarray] | None = None
    """Copies of the two ends, while they are the user's own integers. No error can come of
    numbering those, so that waits: a run on a GPU does it there, in a fraction of the time."""
    _n_counted: int | None = None
    """How many distinct ids such a run found."""

    def __init__(
        self,
        source: Any,
        target: Any,
        weight: Any = None,
        directed: bool = True,
        *,
        vertices: Any = None,
        coordinates: Any = None,
    ) -> None:
        if not isinstance(directed, bool | np.bool_):
            raise TypeError(f"directed must be True or False, not {directed!r}")
        with device_of(source, target, weight):
            self._set_edges(source, target, weight, vertices, coordinates)
        self._directed = bool(directed)
        self._clear_metadata()

    def _clear_metadata(self) -> None:
        self._two_way: np.ndarray | None = None
        """Marks the edges of a directed layer that may also be travelled back, if there are any."""
        self._skipped: np.ndarray | None = None
        """Marks any rows that are no edges. The arrays hold them as self-loops."""
        self._provenance = Provenance()
        self._geography = Geography()
        self._naming = Naming()
        self._table = InputTable()
        self._attributes = Attributes()

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._clear_metadata()
        vars(self).update(state)
        if origin := vars(self).pop("_origin", None):
            self._two_way = getattr(origin, "two_way", None)
            set_metadata(self, vars(origin))

    def _set_edges(
        self, source: Any, target: Any, weight: Any, vertices: Any, coordinates: Any
    ) -> None:
        columns = [as_column(source, "source"), as_column(target, "target")]
        m = len(columns[0])
        if len(columns[1]) != m:
            raise InputError(f"source has {m} entries but target has {len(columns[1])}")
        if m > MAX_EDGES:
            raise InputError(f"{m:,} edges are more than one process can hold: use gpuedge.dask")
        if vertices is None and coordinates is not None:
            vertices = np.arange(len(coordinates))
        if vertices is not None:
            columns.append(as_column(vertices, "vertices"))
        if vertices is None and all(_is_host_array(column, "iu") for column in columns):
            self._unnumbered = [copy_of(column) for column in columns]
        else:
            (self._source, self._target, *listed), self._ids = encode(columns)
        self._weight = None if weight is None else check_weights(weight, m)
        self._coordinates: np.ndarray | None = None
        if coordinates is not None:
            xy = to_numpy(coordinates).astype(float)
            if xy.shape != (len(listed[0]), 2):
                raise InputError(
                    f"coordinates must have shape ({len(listed[0])}, 2), not {xy.shape}"
                )
            self._coordinates = np.full((self.n_vertices, 2), np.nan)
            self._coordinates[to_numpy(listed[0])] = xy

    def _numbered(self, name: str) -> Any:
        """Number the ends on the host, and return one of the three attributes that this sets."""
        if (columns := self._unnumbered) is not None:
            (source, target), ids = encode(columns)
            parts = {"_source": source, "_target": target, "_ids": ids}
            vars(self).update(parts | vars(self))
            self._unnumbered = None
        return vars(self)[name]

    @cached_property
    def _source(self) -> Array:
        return self._numbered("_source")

    @cached_property
    def _target(self) -> Array:
        return self._numbered("_target")

    @cached_property
    def _ids(self) -> Any:
        return self._numbered("_ids")

    @property
    def n_edges(self) -> int:
        """The number of input records."""
        return len(any_end(self))

    @property
    def n_vertices(self) -> int:
        """The number of distinct ids."""
        if self._unnumbered is not None and self._n_counted is not None:
            return self._n_counted
        return len(self._ids)

    @property
    def directed(self) -> bool:
        """Whether edges run from source to target."""
        return self._directed

    @cached_property
    def vertices(self) -> Array:
        """The ids, (n_vertices,): integers ascending, others in order of first appearance."""
        if library(self._ids) == "cudf":
            self._ids = self._ids.to_arrow()
        if library(self._ids) == "pyarrow":
            return np.fromiter(self._ids.to_pylist(), object, len(self._ids))
        with device_of(self._ids):
            return self._ids.copy()

    def _named(self, codes: Array) -> Array:
        with device_of(codes):
            ids = self.vertices[codes if on_gpu(self.vertices) else to_numpy(codes)]
        if self._skipped is not None:
            ids = to_numpy(ids).astype(object)
            ids[self._skipped] = None
        return ids

    @property
    def source(self) -> Array:
        """Each edge's first end, (n_edges,). It is None for a row that was skipped."""
        return self._named(self._source)

    @property
    def target(self) -> Array:
        """Each edge's second end, (n_edges,)."""
        return self._named(self._target)

    @property
    def two_way(self) -> np.ndarray | None:
        """Whether each edge is travelled both ways, (n_edges,); or None if none is."""
        if not self._directed:
            return are_edges(self)
        return None if self._two_way is None else self._two_way.copy()

    @property
    def weight(self) -> Array | None:
        """A copy of the weights, (n_edges,), or None."""
        with device_of(self._weight):
            return None if self._weight is None else self._weight.copy()

    @property
    def coordinates(self) -> np.ndarray | None:
        """x and y of `vertices`, (n_vertices, 2), with NaN where unknown; or None."""
        return self._coordinates

    @property
    def vertex_names(self) -> np.ndarray | None:
        """What `vertices` are called, (n_vertices,), with "" where unknown; or None."""
        names = self._naming.vertex_names
        return None if names is None else np.fromiter(names.to_pylist(), object, len(names))

    @property
    def crs(self) -> str | None:
        """The reference system of the coordinates, as a code or WKT; or None if it is unknown."""
        return self._geography.crs

    def __repr__(self) -> str:
        kind = "directed" if self.directed else "undirected"
        if self._weight is not None:
            kind += ", weighted"
        return f"<Graph: {self.n_edges:,} {kind} edges on {self.n_vertices:,} vertices>"


def check_weights(weight: Any, m: int, name: str = "weight") -> Array:
    """Return a float64 copy of m finite numbers, on the device that they came from."""
    with device_of(weight):
        return _finite_numbers(as_column(weight, name), m, name)


def _finite_numbers(column: Any, m: int, name: str) -> Array:
    if library(column) == "pyarrow":
        from gpuedge._graph.arrow import to_array

        column = to_array(column, name)
    if len(column) != m:
        raise InputError(f"{name} has {len(column)} entries, where {m} are needed")
    if library(column) == "cudf" or column.dtype.kind not in "biufOUS":
        raise TypeError(f"{name} must hold real numbers, not {column.dtype}")
    try:
        values = (
            copy_of(column, "float64")
            if _is_host_array(column, "biuf")
            else column.astype("float64")
        )
    except (TypeError, ValueError, OverflowError):
        values = np.array([_number(value, row, name) for row, value in enumerate(column.tolist())])
    if not _is_finite(values):
        row = int(namespace(values).isfinite(values).argmin())
        value = float(values[row])
        raise RowError(f"the {name} is {'missing (NaN)' if value != value else 'infinite'}", row)
    return values


def _is_host_array(column: Any, kinds: str) -> bool:
    return isinstance(column, np.ndarray) and column.dtype.kind in kinds


def _is_finite(values: Array) -> bool:
    if on_gpu(values):
        return bool(namespace(values).isfinite(values).all())
    return all(map_pieces(lambda piece: np.isfinite(values[piece]).all(), len(values)))


def _number(value: Any, row: int, name: str) -> float:
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        raise RowError(f"the {name} {value!r} is not a number", row) from None


def from_codes(
    source: Array,
    target: Array,
    weight: Array | None,
    directed: bool,
    ids: Any,
    coordinates: np.ndarray | None = None,
) -> Graph:
    """Make a graph from parts that are already checked and numbered."""
    graph = object.__new__(Graph)
    graph._source = source
    graph._target = target
    graph._weight = weight
    graph._ids = ids
    graph._directed = directed
    graph._coordinates = coordinates
    graph._clear_metadata()
    return graph


def any_end(graph: Graph) -> Array:
    """Return an array of one value per edge, which is where the graph is. It numbers nothing."""
    columns = graph._unnumbered
    return graph._source if columns is None else columns[0]


def numbered_ends(graph: Graph, backend: Backend) -> tuple[Array, Array]:
    """Return the numbers of each edge's source and target, on a back end."""
    columns = graph._unnumbered
    if columns is None or backend.device == "cpu":
        return backend.asarray(graph._source), backend.asarray(graph._target)
    (source, target), ids = encode([backend.asarray(column) for column in columns])
    graph._n_counted = len(ids)
    return backend.asarray(source), backend.asarray(target)


def are_edges(graph: Graph) -> np.ndarray:
    """Mark the rows that were not skipped, (n_edges,)."""
    return np.ones(graph.n_edges, bool) if graph._skipped is None else ~graph._skipped


def metadata_of(graph: Graph) -> dict[str, Any]:
    """Return the fields of all a graph's metadata, by their names."""
    return {name: value for part in _parts(graph) for name, value in vars(part).items()}


def set_metadata(graph: Graph, values: dict[str, Any]) -> None:
    """Set those fields that `values` has."""
    for part in _parts(graph):
        vars(part).update({name: values[name] for name in vars(part) if name in values})


def _parts(graph: Graph) -> tuple[Any, ...]:
    return graph._provenance, graph._geography, graph._naming, graph._table, graph._attributes


def on_host(graph: Graph) -> Graph:
    """Return the graph with NumPy arrays: itself, unless it is on a GPU."""
    if not on_gpu(any_end(graph)) and not on_gpu(graph._weight):
        return graph
    host = copy(graph)
    host._unnumbered = None
    host._source = to_numpy(graph._source)
    host._target = to_numpy(graph._target)
    host._weight = None if graph._weight is None else to_numpy(graph._weight)
    host._ids = to_numpy(graph.vertices)
    vars(host).pop("vertices", None)  # any that were cached may be on the GPU
    return host


def beside_graph(graph: Graph, x: Array, copy: bool = False) -> Array:
    """Return an array on the device that the graph came from; as a `copy`, even if it was there."""
    if not on_gpu(any_end(graph)):
        return to_numpy(x).copy() if copy else to_numpy(x)
    with device_of(graph._source):
        placed = namespace(graph._source).asarray(x)
        return placed.copy() if copy else placed


def flows_of(graph: Graph) -> np.ndarray:
    """Return the strength of each edge of a host graph: its absolute weight, or 1."""
    return np.ones(graph.n_edges) if graph._weight is None else abs(graph._weight)


def ids_of(graph: Graph, codes: np.ndarray) -> list[Any]:
    """Look up a few ids of a host graph, without turning them all into Python objects."""
    if library(graph._ids) == "pyarrow":
        return [graph._ids[code].as_py() for code in codes.tolist()]
    return list(graph._ids[codes].tolist())


def names_of(graph: Graph, codes: np.ndarray) -> list[str]:
    """Return what to call a few vertices: their names, unless their ids are words already."""
    ids = ids_of(graph, codes)
    naming = graph._naming
    if naming.vertex_names is None:
        return [str(each) for each in ids]
    names = [naming.vertex_names[code].as_py() for code in codes.tolist()]
    return [
        name if name and (naming.prefers_names or not str(own).isalpha()) else str(own)
        for own, name in zip(ids, names, strict=True)
    ]
