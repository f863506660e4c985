"""A run in a few lines of plain text."""

from __future__ import annotations

from typing import Any

from gpuedge._explain.record import Record
from gpuedge._explain.tables import Columns, Tables, continuation

HEADINGS = {"cut": "Cut", "links_plus": "Links+", "links_minus": "Links-", "ncost": "NCost"}
MOST_ROWS = 40


def cell(value: Any) -> str:
    """Write one value for a table."""
    value = value.item() if hasattr(value, "item") else value
    return (
        f"{value:.4g}"
        if isinstance(value, float)
        else f"{value:,}"
        if isinstance(value, int)
        else str(value)
    )


def printable(text: Any, most: int | None = None) -> str:
    """Keep a user's name from steering the terminal."""
    text = "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))
    return text if most is None or len(text) <= most else text[: most - 3] + "..."


def as_text(columns: Columns) -> str:
    """Align columns under their headings."""
    cells = [[HEADINGS.get(name, name), *map(cell, values)] for name, values in columns.items()]
    widths = [max(map(len, column)) for column in cells]
    return "\n".join("  ".join(map(str.rjust, row, widths)) for row in zip(*cells, strict=True))


def headline(record: Record) -> list[str]:
    """Say what was read, what was done and what it cost."""
    graph = record.given
    lines = [
        f"{graph.n_edges:,} {'directed' if graph.directed else 'undirected'} edges on "
        f"{graph.n_vertices:,} vertices"
    ]
    if graph._origin.summary:
        lines.append(f"Read as: {printable(graph._origin.summary)}")
    words = {
        "self_loops": "self-loops",
        "zero_weights": "of zero weight",
        "islands": "in small components",
    }
    if aside := [f"{count:,} {words[name]}" for name, count in record.set_aside.items() if count]:
        lines.append(
            f"Set aside: {', '.join(aside)}; {graph.n_edges - int(record.sizes.sum()):,} left "
            "with label -1"
        )
    state = ""
    if record.settings["refine"] and record.algorithm == "spectral":
        state += ", refined"
    if record.settings.get("connected"):  # the first release had no such setting
        state += ", connected"
    if not record.converged:
        state += ", NOT CONVERGED"
    seconds = record.timings["total"]
    lines.append(
        f"{record.title}: {record.algorithm} algorithm{state}, on {record.device}, in "
        f"{seconds:.2f} s"
    )
    solver = record.settings["solver"]
    if solver != "auto" and record.operator:
        lines.append(f"Solver {solver}, with the Laplacian {record.operator}")
    lines.append(f"NCost {record.ncost:.5g}; random labels would cost {record.random_ncost:.5g}")
    by_default = record.settings["algorithm"] == "auto" and record.settings["pair_weights"] is None
    if by_default and record.algorithm == "spectral" and record.method.regional and record.k > 1:
        lines.append("For regions of comparable volume, on roads at less cost: algorithm='direct'")
    return lines


def with_leaders(tables: Tables, top: int, most: int | None) -> Columns:
    """Return the cluster table, with each cluster's main producers and receptors by name."""
    columns = tables.clusters()
    for name, sign in (("producers", 1), ("receptors", -1)):
        leaders = tables.leaders(sign, top)
        names = [[] for _ in range(tables.record.k)]  # type: ignore[var-annotated]
        for cluster, vertex in zip(leaders["cluster"], leaders["vertex"], strict=True):
            names[cluster].append(printable(vertex, most))
        if any(names):
            columns[name if top > 1 else name[:-1]] = [", ".join(listed) or "-" for listed in names]
    return columns


def summarize(record: Record, tables: Tables) -> str:
    """Return the text that the command line prints."""
    columns = with_leaders(tables, 1, 18)
    lines = headline(record)
    if record.method.dpe:
        paths = tables.paths(1)
        longest = dict(zip(paths["cluster"].tolist(), paths["length"].tolist(), strict=True))
        columns["longest path"] = [longest.get(cluster, 0) for cluster in range(record.k)]
        if (share := continuation(record)) == share:
            lines.append(f"{share:.1%} of the edges that can go on do so in their own cluster")
    lines += ["", as_text({name: values[:MOST_ROWS] for name, values in columns.items()})]
    if record.k > MOST_ROWS:
        lines.append(f"... and {record.k - MOST_ROWS:,} smaller clusters")
    codes, counts, _ = tables.coupling_codes()
    if len(codes):
        first = ", ".join(printable(name, 18) for name in tables.coupling(3)["vertex"])
        lines += [
            "",
            f"Vertices that couple clusters: {len(codes):,}, in up to {counts[0]} each "
            f"({first}{', ...' if len(codes) > 3 else ''})",
        ]
    return "\n".join(lines)
