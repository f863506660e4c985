"""What the user said about how to read a graph."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from gpuedge._errors import InputError


@dataclass(frozen=True)
class Request:
    """The arguments of `read_graph`, which documents them."""

    directed: bool | None = None
    weight: Any = "auto"
    source: Any = None
    target: Any = None
    format: str | None = None
    header: bool | None = None
    decimal: str | None = None
    encoding: str | None = None
    member: str | None = None
    all_ways: bool = False
    node_id: Any = None
    node_name: Any = None
    crs: Any = None
    tolerance: float | None = None
    oneway: Any = None
    delimiter: str | None = None
    split_lines: Any = "auto"
    skip_incomplete: bool = False
    day: Any = None
    hours: Any = None
    is_file: bool = False
    """Whether a file is being read. An object's edges are always taken as they are listed."""
    has_nodes: bool = False
    """Whether a table of vertices was given too."""

    @property
    def own_node_name(self) -> Any:
        """The attribute of the graph's own vertices that was asked for as their name, or None."""
        return None if self.has_nodes else self.node_name

    @property
    def unweighted(self) -> bool:
        """Whether weights are to be ignored."""
        return self.weight is None or self.weight is False

    @property
    def weight_column(self) -> Any:
        """The column asked for by name or position, or None."""
        named = not self.unweighted and self.weight is not True and self.weight != "auto"
        return self.weight if named else None

    @property
    def oneway_column(self) -> Any:
        """The one-way column that was asked for, or None."""
        return None if isinstance(self.oneway, bool) else self.oneway

    @property
    def joins_lines(self) -> bool:
        """Whether lines are to be joined where they meet, whatever columns there are."""
        return self.tolerance is not None or self.split_lines is True

    def choose_member(self, names: list[str], what: str) -> str:
        """Return the one sheet, variable or file that is meant."""
        if self.member in names:
            return str(self.member)
        if len(names) == 1 and self.member is None:
            return names[0]
        if not names:
            raise InputError(f"there is no {what} with a graph in it")
        cause = (
            f"no {what} is called {self.member!r}"
            if self.member
            else f"more than one {what} could be the graph"
        )
        raise InputError(f"{cause}: pick one of {listing(names)} with --member (member=)")


def listing(names: list[Any], most: int = 12) -> str:
    """Quote some names for a message."""
    shown = ", ".join(repr(str(name)[:40]) for name in names[:most])
    return f"{shown}, ..." if len(names) > most else shown
