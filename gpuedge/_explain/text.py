"""Values and tables as plain text."""

from __future__ import annotations

from typing import Any

from gpuedge._explain.memberships import Columns

HEADINGS = {
    "cut": "Cut",
    "links_plus": "Links+",
    "links_minus": "Links-",
    "ncost": "NCost",
    "flow_share": "of flow",
}
MOST_ROWS = 40
"""Of a table in a summary."""
WHOLE_FROM = 1e3
WHOLE_TO = 1e12
"""Between these, a number is easier to read in full than with an exponent."""
SHARES = ("flow_share", "stability", "overlap")
"""Columns that are written as percentages."""
DECIMALS = {"km": 1, "even_shares": 3}


def heading(column: str) -> str:
    """Write a column's name for a reader."""
    return HEADINGS.get(column, printable(column).replace("_", " "))


def cell(value: Any, column: str = "") -> str:
    """Write one value for a table."""
    value = value.item() if hasattr(value, "item") else value
    if column in SHARES:
        return f"{value:.1%}"
    if column in DECIMALS:
        return f"{value:,.{DECIMALS[column]}f}"
    if isinstance(value, float):
        return f"{value:,.0f}" if WHOLE_FROM <= abs(value) < WHOLE_TO else f"{value:.4g}"
    return f"{value:,}" if isinstance(value, int) else str(value)


def printable(text: Any, most: int | None = None) -> str:
    """Keep a user's name from steering the terminal."""
    text = "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))
    return text if most is None or len(text) <= most else text[: most - 3] + "..."


def is_wordy(values: Any) -> bool:
    """Tell whether a column is of words, which are aligned to the left."""
    return all(isinstance(value, str) for value in values)


def as_text(columns: Columns, most_rows: int | None = None) -> str:
    """Align columns under their headings, and count any rows beyond `most_rows`."""
    aligned = []
    for name, all_values in columns.items():
        values = all_values[:most_rows]
        cells = [heading(name), *(cell(value, name) for value in values)]
        width = max(map(len, cells))
        justify = str.ljust if is_wordy(values) else str.rjust
        aligned.append([justify(text, width) for text in cells])
    lines = ["  ".join(row).rstrip() for row in zip(*aligned, strict=True)]
    if n_more := len(all_values) - len(values):
        lines.append(f"... and {n_more:,} more")
    return "\n".join(lines)
