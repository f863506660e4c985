"""Tables and the spectrum as HTML, for a notebook and for the report."""

from __future__ import annotations

from html import escape

import numpy as np

from gpuedge._explain.memberships import Columns
from gpuedge._explain.palette import hex_colours
from gpuedge._explain.record import LabelledEdges, Record
from gpuedge._explain.summary import Outline
from gpuedge._explain.tables import Tables
from gpuedge._explain.text import cell, heading, is_wordy, printable
from gpuedge._version import __version__

NOTEBOOK_ROWS = 24
REPORT_ROWS = 500
LEADERS = 3


def table_html(columns: Columns, k: int, most: int = REPORT_ROWS) -> str:
    """Return a table whose rows carry the number, one of k, and colour of their first column."""
    colours = hex_colours(k)
    shown = {name: values[:most] for name, values in columns.items()}
    styles = [' style="text-align:left"' if is_wordy(values) else "" for values in shown.values()]

    def cells(tag: str, texts: list[str]) -> str:
        return "".join(f"<{tag}{s}>{text}</{tag}>" for s, text in zip(styles, texts, strict=True))

    body = []
    for row in zip(*shown.values(), strict=True):
        first, *rest = (escape(cell(value, name)) for value, name in zip(row, shown, strict=True))
        swatch = f'<span style="color:{colours[row[0]]}">&#9632;</span>&nbsp;'
        content = cells("td", [swatch + first, *rest])
        body.append(f'<tr data-cluster="{row[0]}" tabindex="0">{content}</tr>')
    head = cells("th", [escape(heading(name)) for name in shown])
    more = f"<p>and {k - most:,} more rows</p>" if k > most else ""
    return f"<table><thead><tr>{head}</tr></thead><tbody>{''.join(body)}</tbody></table>{more}"


def compact(edges: LabelledEdges, outline: Outline) -> str:
    """Return the headline, the notices and the largest clusters."""
    lines = [*outline.headline, *(f"Notice: {notice}" for notice in edges.notices)]
    text = "<br>".join(map(escape, lines))
    table = table_html(outline.table, edges.k, NOTEBOOK_ROWS)
    return f'<div class="tex2jax_ignore mathjax_ignore"><p>{text}</p>{table}</div>'


def cluster_sections(record: Record, tables: Tables, columns: Columns) -> dict[str, str]:
    """Return, by heading, what the report says of a clustering beyond its summary."""
    costs = {name: values for name, values in columns.items() if name != "flow_share"}
    settings = {"gpuedge": __version__, "directed": record.graph.directed, **record.settings}
    listed = escape("\n".join(f"{key} = {value!r}" for key, value in settings.items()))
    sections = {}
    if not record.are_regions:
        leaders = _leaders(tables)
        sections["Producers and receptors"] = f'<div id="leaders" class="scroll">{leaders}</div>'
    sections["Costs"] = f'<div class="scroll">{table_html(costs, record.k)}</div>'
    if record.plan is None or record.eigenvalues is not None:
        sections["Spectrum"] = _spectrum(record.eigenvalues)
    return sections | {"Settings": f"<pre>{listed}</pre>"}


def _leaders(tables: Tables) -> str:
    k = tables.labelled.k
    columns: Columns = {"cluster": range(k)}
    for title, sign in (("producers", 1), ("receptors", -1)):
        leaders = tables.memberships.leaders(sign, LEADERS)
        names: list[list[str]] = [[] for _ in range(k)]
        for cluster, vertex in zip(leaders["cluster"], leaders["vertex"], strict=True):
            names[cluster].append(printable(vertex))
        if any(names):
            columns[title] = [", ".join(own) or "-" for own in names]
    if len(columns) == 1:
        return "<p>No vertex has a net flow within a cluster.</p>"
    return table_html(columns, k)


def _spectrum(values: np.ndarray | None) -> str:
    if values is None:
        return "<p>No eigenproblem was solved.</p>"
    x = 70 + 320 * (np.arange(len(values)) + 0.5) / len(values)
    y = 100 - 90 * (values - values[0]) / (np.ptp(values) or 1)
    dots = "".join(
        f'<circle cx="{x[i]:.1f}" cy="{y[i]:.1f}" r="3"><title>{i + 1}: {value:.6g}</title>'
        "</circle>"
        for i, value in enumerate(values)
    )
    axis = "".join(
        f'<text x="60" y="{y[i] + 4:.0f}" text-anchor="end">{values[i]:.3g}</text>'
        for i in {0, len(values) - 1}
    )
    ranks = "".join(
        f'<text x="{x[i]:.0f}" y="122" text-anchor="middle">{i + 1}</text>'
        for i in {0, len(values) - 1}
    )
    return (
        '<svg viewBox="0 0 400 126" role="img" aria-label="Eigenvalues by rank"><path d="M66 '
        f'4V108H396"/>{dots}{axis}{ranks}</svg>'
    )
