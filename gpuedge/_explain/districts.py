"""What a planner wants to know of each district, and of what moved."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from gpuedge._errors import InputError
from gpuedge._explain.memberships import Columns
from gpuedge._explain.record import Record
from gpuedge._explain.tables import Tables
from gpuedge._explain.text import cell, printable
from gpuedge._graph.crs import crs_of
from gpuedge._graph.graph import ids_of
from gpuedge._graph.shapes import has_geo_extra
from gpuedge._operators.cost import Costs
from gpuedge._partition.districts.drivable import strong_components

KM = "km"
METRES_PER_KM = 1000
OTHER_COLUMNS = (
    *("cluster", "edges", "vertices", *Costs._fields, "ncost", "pieces", "flow_share", "name"),
    *(KM, "even_shares", "depot", "stranded", "moved_in", "moved_out", "stability", "geometry"),
)
"""A `balance_by` of one of these names gets a prefix in tables."""
LONGEST_MEASURE = 20


def totals_of(record: Record) -> Columns:
    """Add up each cluster's `balance_by`; and its kilometres, if the reference system is known."""
    plan = record.plan
    if plan is None:
        return {}
    totals = {}
    if plan.measure is not None and plan.measure != "edges":
        is_taken = plan.measure.lower() in OTHER_COLUMNS
        totals[f"total_{plan.measure}" if is_taken else plan.measure] = _sums(record, plan.size)
    if record.graph.coordinates is not None and crs_of(record.graph) and has_geo_extra():
        with suppress(InputError):  # coordinates that are impossible in their system have none
            metres = np.where(np.isfinite(record.lengths), record.lengths, 0.0)
            totals[KM] = _sums(record, metres) / METRES_PER_KM
    return totals


def _sums(record: Record, values: np.ndarray | None) -> np.ndarray:
    return np.bincount(record.labels + 1, values, record.k + 1)[1:]


def totals_in_words(record: Record) -> list[str]:
    """Write each cluster's totals for a legend. The list is empty if there are none."""
    columns = [
        [
            f"{cell(value, KM)} km" if name == KM else f"{_short(name)} {cell(value)}"
            for value in values
        ]
        for name, values in brief(totals_of(record)).items()
    ]
    return [", ".join(row) for row in zip(*columns, strict=True)]


def _short(name: str) -> str:
    return printable(name, LONGEST_MEASURE)


def brief(columns: Columns) -> Columns:
    """Drop the columns that a summary does without. Kilometres say what a length does."""
    dropped = ("depot", "length") if KM in columns else ("depot",)
    return {name: values for name, values in columns.items() if name not in dropped}


def district_columns(record: Record, tables: Tables) -> Columns:
    """Return what a plan adds to the cluster table."""
    plan = record.plan
    if plan is None:
        return {}
    columns = totals_of(record)
    if plan.size is not None:
        load = _sums(record, plan.size)
        columns["even_shares"] = load / load.mean()
    if plan.depots is not None:
        columns["depot"] = ids_of(record.graph, plan.depots)
    if record.graph.directed and record.method.regional:
        columns["stranded"] = count_stranded(tables)
    if plan.earlier is not None:
        is_moved = _is_moved(record, plan.earlier)
        columns["moved_in"] = np.bincount(record.labels[is_moved], minlength=record.k)
        columns["moved_out"] = np.bincount(plan.earlier[is_moved], minlength=record.k)
    return columns


def count_stranded(tables: Tables) -> np.ndarray:
    """Count each cluster's edges outside its largest strong component, on one process."""
    graph = tables.graph
    two_way = np.zeros(graph.n_edges, bool) if graph._two_way is None else graph._two_way
    n = len(tables.vertex)
    component = strong_components(tables.tail, tables.head, two_way[tables.edges], n)
    inside = tables.tail[component[tables.tail] == component[tables.head]]
    n_edges = np.bincount(component[inside], minlength=n)
    largest = np.zeros(tables.labelled.k, "int64")
    np.maximum.at(largest, tables.cluster, n_edges[component])
    return tables.labelled.sizes - largest


def _is_moved(record: Record, earlier: np.ndarray) -> np.ndarray:
    return (earlier >= 0) & (record.labels >= 0) & (record.labels != earlier)


def about_the_plan(record: Record) -> list[str]:
    """Return the summary's lines on what was fixed, and what moved."""
    plan = record.plan
    if plan is None:
        return []
    lines = []
    if plan.fixed is not None:
        lines.append(f"Fixed: {np.count_nonzero(plan.fixed >= 0):,} edges")
    if plan.earlier is not None:
        n_moved = np.count_nonzero(_is_moved(record, plan.earlier))
        n_new = np.count_nonzero((plan.earlier < 0) & (record.labels >= 0))
        lines.append(
            f"From init: {n_moved:,} edges moved, {plan.moved_share:.2%} of the "
            f"{_short(plan.measure or 'volume')}; {n_new:,} edges are new"
        )
    return lines
