"""Writing measurements as the cells of a table."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

Rows = Iterator[dict[str, Any]]
Run = dict[str, Any]


def time(run: Run) -> str:
    """Write a run's time, or why it has none."""
    if run.get("stopped") == "failed":
        return "failed"
    return (
        f"> {run['seconds']:.1f} s ({run['stopped']})"
        if "stopped" in run
        else f"{run['seconds']:.2f} s"
    )


def memory(run: Run) -> str:
    """Write a run's peak memory."""
    return f"{'> ' * ('stopped' in run)}{run['peak'] / 1e6:,.0f} MB"


def lead(peer: Run, ours: Run) -> str:
    """Write how many times as long the first run took."""
    if peer.get("stopped") == "failed":
        return ""
    return f"{'> ' * ('stopped' in peer)}{peer['seconds'] / ours['seconds']:.1f}×"


def error(run: Run, reference: Run) -> str:
    """Return the largest relative error in the eigenvalues, apart from any zero."""
    if not run.get("eigenvalues") or not reference.get("eigenvalues"):
        return ""
    found, exact = np.array(run["eigenvalues"]), np.array(reference["eigenvalues"])
    nonzero = exact > 1e-6 * exact[-1]
    return f"{abs(found[nonzero] / exact[nonzero] - 1).max():.0e}"


def number(run: Run, key: str, form: str = ".4g") -> str:
    """Write one of a run's figures, if it has it."""
    return format(run[key], form) if key in run else ""


def markdown(rows: list[dict[str, Any]]) -> str:
    """Write rows as a table."""
    names = list(dict.fromkeys(name for row in rows for name in row))
    lines = [
        names,
        ["---"] * len(names),
        *([str(row.get(name, "")) for name in names] for row in rows),
    ]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines) if rows else "Nothing to measure."
