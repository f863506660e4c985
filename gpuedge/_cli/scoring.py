"""What `gpuedge score` reads and prints."""

from __future__ import annotations

import io
import json
import sys
from typing import Any

import numpy as np

from gpuedge._errors import InputError
from gpuedge._explain.score import score
from gpuedge._explain.tables import rows_of
from gpuedge._explain.text import MOST_ROWS, as_text, printable
from gpuedge._graph.graph import Graph
from gpuedge._graph.matching import shared_edges
from gpuedge._problem.options import Options
from gpuedge._read.dispatch import naming
from gpuedge._read.labels import Labels, labels_in, read_bare_labels, read_labelled_like


def find_labels(graph: Graph, file: str, labels_file: str | None, column: str) -> Labels:
    """Return a label for each edge of the graph in `file`: from its own column, or another file."""
    if labels_file is None:
        with naming(file):
            return labels_in(graph, column)
    piped = sys.stdin.buffer.read() if labels_file == "-" else None  # it is read more than once

    def opened() -> Any:
        return labels_file if piped is None else io.BytesIO(piped)

    if bare := read_bare_labels(opened(), graph):
        return bare
    other, labels = read_labelled_like(graph, opened, column)
    own_rows, other_rows = shared_edges(graph, other)
    if len(own_rows) < max(graph.n_edges, other.n_edges):
        raise InputError(
            f"{labels_file}: {len(own_rows):,} of its {other.n_edges:,} rows match one of the "
            f"graph's {graph.n_edges:,} edges; each edge needs one row"
        )
    return labels._replace(codes=labels.codes[other_rows])


def describe_score(graph: Graph, labels: Labels, method: Any, affinity: Any, as_json: bool) -> str:
    """Measure the labels, and return what to print."""
    options = Options(method=method, affinity=affinity, components="all")
    found = score(graph, labels.codes, options)
    ncost = float(found.ratios.sum())
    unassigned, *sizes = np.bincount(labels.codes + 1).tolist()
    columns = {"cluster": labels.names, "edges": sizes, **found.costs._asdict()}
    columns["ncost"] = found.ratios
    if as_json:
        totals = {"edges": graph.n_edges, "unassigned": unassigned, "ncost": ncost}
        return json.dumps(
            totals | {"random_ncost": found.random_ncost, "clusters": rows_of(columns)}
        )
    columns["cluster"] = [printable(name) for name in labels.names]
    lines = [
        f"{str(options.method).upper()}: {len(sizes):,} clusters of {graph.n_edges:,} edges, "
        f"{unassigned:,} of them in none",
        f"NCost {ncost:.5g}; random labels would cost {found.random_ncost:.5g}",
        "",
        as_text(columns, MOST_ROWS),
    ]
    return "\n".join(lines)
