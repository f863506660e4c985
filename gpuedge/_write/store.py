"""Saved results: a zip of JSON, npy and Parquet, with no pickle. See docs/formats.md."""

from __future__ import annotations

import io
import json
import os
import zipfile
import zlib
from typing import Any

import numpy as np
import pyarrow as pa

from gpuedge._errors import InputError
from gpuedge._explain.record import Record
from gpuedge._graph.arrow import is_text
from gpuedge._graph.crs import refuse_linked
from gpuedge._graph.graph import Graph, from_codes, metadata_of, set_metadata
from gpuedge._graph.shapes import as_wkb
from gpuedge._operators.cost import Costs
from gpuedge._problem.plan import Plan
from gpuedge._read.source import check_expansion
from gpuedge._version import __version__
from gpuedge._write.atomic import PathLike, replacing
from gpuedge._write.table import as_arrow

FORMAT = 3
_MANIFEST = "gpuedge.json"
_FACTS = (
    "converged",
    "n_iter",
    "random_ncost",
    "algorithm",
    "device",
    "settings",
    "set_aside",
    "timings",
    "notices",
    "operator",
    "is_deferred",
    "balance_is_given",
)
_ABOUT = (
    *("names", "summary", "unparsed", "geographic"),
    # From format 2 on. Their defaults are right for a file of format 1.
    *(
        "index_columns",
        "geometry",
        "crs",
        "is_joined",
        "prefers_names",
        "graph_attributes",
        "declared",
    ),
    # From format 3 on.
    *("are_streets", "decimal", "european"),
)
_TABLES = ("columns", "vertex_columns", "vertex_names")
_PLAN_ARRAYS = ("size", "depots", "fixed", "earlier")
_PLAN_FACTS = ("measure", "depot_names", "moved_share")


def save(record: Record, eigenvectors: np.ndarray | None, path: PathLike) -> None:
    """Write a result with its graph."""
    import pyarrow.parquet

    graph = record.graph
    numeric = graph.vertices.dtype != object
    arrays = {
        "source": graph._source,
        "target": graph._target,
        "weight": graph._weight,
        "vertices": graph.vertices if numeric else None,
        "coordinates": graph.coordinates,
        "labels": record.labels,
        "costs": np.array(record.costs),
        "eigenvalues": record.eigenvalues,
        "residuals": record.residuals,
        "eigenvectors": eigenvectors,
        "parent": record.parent,
        "vertex_importance": record.importance,
        "two_way": graph._two_way,
        "skipped": graph._skipped,
    }
    about = {name: metadata_of(graph)[name] for name in _ABOUT}
    manifest = {
        "format": FORMAT,
        "written_by": __version__,
        "directed": graph.directed,
        "columns": list(graph._table.columns),
    }
    manifest |= {"origin": about, "run": {name: getattr(record, name) for name in _FACTS}}
    if record.plan is not None:
        arrays |= {f"plan_{name}": getattr(record.plan, name) for name in _PLAN_ARRAYS}
        manifest["plan"] = {name: getattr(record.plan, name) for name in _PLAN_FACTS}
    with replacing(path, graph._provenance.files) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(_MANIFEST, json.dumps(manifest, indent=1, default=str))
        for name, array in arrays.items():
            if array is not None:
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    np.save(member, array, allow_pickle=False)
        if not numeric:
            archive.writestr(
                "vertices.json", json.dumps(graph.vertices.tolist(), default=_plain_id)
            )
        for name, columns in zip(_TABLES, _tables_of(graph), strict=True):
            if columns:
                pyarrow.parquet.write_table(pa.table(columns), buffer := io.BytesIO())
                archive.writestr(f"{name}.parquet", buffer.getvalue())


def _tables_of(graph: Graph) -> list[dict[str, Any]]:
    """Return the Arrow columns of each of `_TABLES`. Shapes are WKB, unless they came as text."""
    geometry = graph._geography.geometry
    of_edges = {
        name: as_wkb(cells) if name == geometry and not is_text(cells) else as_arrow(cells)
        for name, cells in graph._table.columns.items()
        if cells is not None
    }
    of_vertices = {
        name: as_arrow(cells) for name, cells in (graph._attributes.vertex_columns or {}).items()
    }
    names = graph._naming.vertex_names
    return [of_edges, of_vertices, {} if names is None else {"name": names}]


def _plain_id(value: Any) -> Any:
    if isinstance(value, np.integer | np.floating):
        return value.item()
    raise InputError(
        f"the vertex id {value!r} cannot be saved: ids must be numbers, text or tuples of those"
    )


def _hashable(value: Any) -> Any:
    return tuple(map(_hashable, value)) if isinstance(value, list) else value


def is_saved_result(path: PathLike) -> bool:
    """Tell whether a file is one that `save` wrote, of any format."""
    try:
        with zipfile.ZipFile(os.path.expanduser(path)) as archive:
            return _MANIFEST in archive.namelist()
    except (OSError, zipfile.BadZipFile):
        return False


def load(path: PathLike) -> tuple[Record, np.ndarray | None]:
    """Read what `save` wrote."""
    try:
        with zipfile.ZipFile(path) as archive:
            check_expansion(
                sum(info.file_size for info in archive.infolist()), os.path.getsize(path)
            )
            manifest = json.loads(archive.read(_MANIFEST))
            if manifest["format"] > FORMAT:
                raise InputError(
                    f"{path} has format {manifest['format']}, from a newer gpuedge: upgrade to "
                    "open it"
                )
            return _load(archive, manifest, os.path.abspath(path))
    except InputError:
        raise
    except (
        EOFError,
        LookupError,
        MemoryError,
        TypeError,
        ValueError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        raise InputError(
            f"{path} is not a saved gpuedge result, or is damaged ({error})"
        ) from error


def _load(
    archive: zipfile.ZipFile, manifest: dict[str, Any], path: str
) -> tuple[Record, np.ndarray | None]:
    import pyarrow.parquet

    members = archive.namelist()
    arrays = {
        name[:-4]: np.load(archive.open(name), allow_pickle=False)
        for name in members
        if name.endswith(".npy")
    }
    ids = arrays.get("vertices")
    if ids is None:
        ids = np.fromiter(map(_hashable, json.loads(archive.read("vertices.json"))), object)
    labels = arrays["labels"]

    def read_table(name: str, n_rows: int) -> dict[str, Any]:
        if f"{name}.parquet" not in members:
            return {}
        table = pyarrow.parquet.read_table(pa.BufferReader(archive.read(f"{name}.parquet")))
        if table.num_rows != n_rows:
            raise ValueError(f"its {name} have the wrong length")
        return dict(zip(table.column_names, table.columns, strict=True))

    costs = Costs(*arrays["costs"])
    for name, low, high in (
        ("source", 0, len(ids)),
        ("target", 0, len(ids)),
        ("labels", -1, len(costs.cut)),
    ):
        _check_range(name, arrays[name], "int32", len(labels), low, high)
    ends = (arrays["source"], arrays["target"])
    graph = from_codes(
        *ends, arrays.get("weight"), manifest["directed"], ids, arrays.get("coordinates")
    )
    about = manifest["origin"]
    set_metadata(graph, {name: about[name] for name in _ABOUT if name in about})
    graph._provenance.files = (path,)
    graph._table.names = tuple(about["names"])
    graph._table.columns = dict.fromkeys(manifest["columns"]) | read_table("columns", len(labels))
    graph._attributes.vertex_columns = read_table("vertex_columns", len(ids)) or None
    graph._naming.vertex_names = read_table("vertex_names", len(ids)).get("name")
    graph._two_way = arrays.get("two_way")
    graph._skipped = arrays.get("skipped")
    for name in {"two_way", "skipped"} & set(arrays):
        if arrays[name].shape != labels.shape or arrays[name].dtype != bool:
            raise ValueError(f"its {name} does not fit the edges")
    refuse_linked(graph.crs or "")
    sizes = np.bincount(labels + 1, minlength=len(costs.cut) + 1)[1:]
    # The first release did not record these.
    run = {"operator": None, "is_deferred": False, "balance_is_given": False} | manifest["run"]
    facts = {name: run[name] for name in _FACTS}
    record = Record(
        given=graph,
        placed=labels,
        sizes=sizes,
        costs=costs,
        eigenvalues=arrays.get("eigenvalues"),
        residuals=arrays.get("residuals"),
        parent=arrays.get("parent"),
        importance=arrays.get("vertex_importance"),
        plan=_plan(manifest.get("plan"), arrays, graph, len(sizes)),
        is_loaded=True,
        **facts,
    )
    return record, arrays.get("eigenvectors")


def _plan(facts: Any, arrays: dict[str, np.ndarray], graph: Graph, k: int) -> Plan | None:
    if facts is None:
        return None
    fields: dict[str, Any] = {name: arrays.get(f"plan_{name}") for name in _PLAN_ARRAYS}
    for name, dtype, length, low, high in (
        ("size", "float64", graph.n_edges, 0, np.inf),
        ("depots", "int32", k, 0, graph.n_vertices),
        ("fixed", "int32", graph.n_edges, -1, k),
        ("earlier", "int32", graph.n_edges, -1, k),
    ):
        if fields[name] is not None:
            _check_range(f"plan's {name}", fields[name], dtype, length, low, high)
    if fields["depots"] is not None and len(facts["depot_names"]) != k:
        raise ValueError("its depots do not all have names")
    return Plan(**fields, **{name: facts[name] for name in _PLAN_FACTS})


def _check_range(
    name: str, array: np.ndarray, dtype: str, length: int, low: float, high: float
) -> None:
    """Kernels trust their indices, so a damaged file must stop here."""
    fits = array.dtype == dtype and array.shape == (length,)
    if not fits or not low <= array.min() <= array.max() < high:
        raise ValueError(f"its {name} are out of range")
