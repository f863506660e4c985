"""A run in a few lines, as the terminal, a notebook and the report all show it."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from gpuedge._explain.descriptions import Descriptions
from gpuedge._explain.districts import about_the_plan, brief, district_columns
from gpuedge._explain.memberships import Columns, coupling_order
from gpuedge._explain.record import LabelledEdges, Record
from gpuedge._explain.tables import Tables, continuation
from gpuedge._explain.text import MOST_ROWS, as_text, printable
from gpuedge._graph.graph import names_of

COUPLING_NAMED = 3
LONGEST_ID = 18


class Outline(NamedTuple):
    """Some lines, a table whose first column is the label, and lines to follow it."""

    headline: list[str]
    table: Columns
    footnotes: list[str]

    def under(self, lines: list[str]) -> Outline:
        """Return a copy that begins with some more lines."""
        return Outline([*lines, *self.headline], dict(self.table), self.footnotes)


def as_summary(outline: Outline) -> str:
    """Return the text that the command line prints."""
    table = as_text(outline.table, MOST_ROWS)
    return "\n".join([*outline.headline, "", table, "", *outline.footnotes]).rstrip()


def _about_the_graph(edges: LabelledEdges) -> list[str]:
    graph = edges.given
    kind = "directed" if graph.directed else "undirected"
    lines = [f"{graph.n_edges:,} {kind} edges on {graph.n_vertices:,} vertices"]
    if graph._provenance.summary:
        lines.append(f"Read as: {printable(graph._provenance.summary)}")
    return lines


def headline(record: Record) -> list[str]:
    """Say what was read, what was done and what it cost."""
    graph = record.given
    lines = _about_the_graph(record)
    words = {
        "self_loops": "self-loops",
        "zero_weights": "of zero weight",
        "islands": "in small components",
        "skipped": "incomplete or closed",
    }
    if aside := [f"{count:,} {words[name]}" for name, count in record.set_aside.items() if count]:
        lines.append(
            f"Set aside: {', '.join(aside)}; {graph.n_edges - int(record.sizes.sum()):,} left "
            "with label -1"
        )
    state = ""
    is_a_walk = record.settings.get("affinity") == "walk"  # older releases had no such setting
    if is_a_walk:
        state += ", walk affinity"
    if record.settings["refine"] and record.algorithm == "spectral":
        state += ", refined"
    if record.settings.get("connected"):  # the first release had no such setting
        state += ", drivable" if record.settings["connected"] == "strong" else ", connected"
    if not record.converged:
        state += ", NOT CONVERGED"
    seconds = record.timings["total"]
    lines.append(
        f"{record.title}: {record.algorithm} algorithm{state}, on {record.device}, in "
        f"{seconds:.2f} s"
    )
    solver = record.settings["solver"]
    if solver == "auto" and record.operator == "assembled":
        solver = "lobpcg"
    if solver != "auto" and record.operator:
        form = "reduced to a core of vertices" if record.operator == "core" else record.operator
        lines.append(f"Solver {solver}, with the Laplacian {form}")
    lines.append(f"NCost {record.ncost:.5g}; random labels would cost {record.random_ncost:.5g}")
    lines += about_the_plan(record)
    by_default = record.settings["algorithm"] == "auto" and record.settings["pair_weights"] is None
    by_default = by_default and not is_a_walk
    if by_default and record.algorithm == "spectral" and record.method.regional and record.k > 1:
        lines.append("For regions of comparable volume, on roads at less cost: algorithm='direct'")
    return lines


def outline_clusters(record: Record, tables: Tables, descriptions: Descriptions) -> Outline:
    """Say what each cluster is. Their costs are left to the full table.

    The lines are only those that follow the `headline`.
    """
    lines = []
    if record.method.dpe and not math.isnan(share := continuation(record, tables.team)):
        lines.append(f"{share:.1%} of the edges that can go on do so in their own cluster")
    table = {
        "cluster": range(record.k),
        "edges": record.sizes,
        **(brief(district_columns(record, tables)) or {"flow_share": descriptions.flow_share}),
        "pieces": tables.n_pieces,
        "name": descriptions.name,
    }
    footnotes = []
    if record.method.dpe:
        footnotes.append("For the heaviest paths themselves: find_corridors (gpuedge corridors)")
    return Outline(lines, table, [*footnotes, *_about_coupling(tables)])


def _about_coupling(tables: Tables) -> list[str]:
    members = tables.memberships
    codes, counts, weights = members.coupling_codes()
    total = tables.team.sum(len(codes))
    if not total:
        return []
    own_best = (counts, weights, np.array(names_of(members.graph, codes[:COUPLING_NAMED]), object))
    counts, weights, names = (tables.team.concatenate(each[:COUPLING_NAMED]) for each in own_best)
    best = coupling_order(counts, weights)[:COUPLING_NAMED]
    first = [printable(name, LONGEST_ID) for name in names[best]]
    listed = ", ".join([*first, "..."] if total > COUPLING_NAMED else first)
    line = f"Vertices that couple clusters: {total:,}, in up to {counts.max()} each"
    # Junctions that came of joining lines have no ids of the user's.
    return [line if members.graph._geography.is_joined else f"{line} ({listed})"]


def outline_corridors(edges: LabelledEdges, columns: Columns) -> Outline:
    """Say where each corridor runs and what it carries, given the full table."""
    edge_share = edges.sizes.sum() / edges.given.n_edges
    total = (
        f"{edges.title}: {columns['flow_share'].sum():.1%} of the flow, on {edge_share:.1%} of the "
        "edges"
    )
    shown = ("corridor", "length", "flow", "flow_share", "mean_flow", "name")
    return Outline([*_about_the_graph(edges), total], {name: columns[name] for name in shown}, [])
