"""What a reader knows beyond the edges, in parts by who needs them."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any


@dataclass
class Provenance:
    """For the summary, and for the guard against overwriting the input."""

    files: tuple[str, ...] = ()
    summary: str = ""
    """What was taken for what."""
    ends: tuple[str, ...] = ()
    """The columns that gave the source and the target, if any did."""


@dataclass
class Geography:
    """For maps."""

    crs: str | None = None
    geographic: bool | None = None
    """Whether coordinates are degrees of longitude and latitude, if the source says."""
    geometry: str | None = None
    """The one of the `InputTable.columns` that holds the edges' shapes."""
    is_joined: bool = False
    """Whether the vertices came of joining lines, and so have no ids of the user's."""


@dataclass
class Naming:
    """For whatever shows a vertex to a person."""

    vertex_names: Any = None
    """Arrow text, which is blank for a vertex that has no name."""
    prefers_names: bool = False
    """Whether those are shown even in place of ids that are words."""
    are_streets: bool = False
    """Whether each is that of a street, which its other junctions share."""


@dataclass
class InputTable:
    """For writing labels beside the user's own columns."""

    names: tuple[str, str, str] = ("source", "target", "weight")
    """The columns taken for each role."""
    columns: dict[str, Any] = field(default_factory=dict)
    """A table's columns in order, as Arrow or pandas; None stands for those with a role."""
    unparsed: bool = False
    """Whether `columns` are still a file's text, numbers and all."""
    decimal: str | None = None
    european: bool = False
    """The decimal mark that the user named, and whether the file's style suggests a comma."""
    index: Any = None
    """The index of the user's pandas frame."""
    index_columns: tuple[str, ...] = ()
    """Those of the `columns` that were that index."""


@dataclass
class Attributes:
    """For writing labels into a graph file or object."""

    network: Any = None
    """The user's NetworkX or igraph graph."""
    vertex_columns: dict[str, Any] | None = None
    graph_attributes: dict[str, Any] | None = None
    """What the input says of its vertices, in their order, and of itself."""
    declared: dict[str, dict[str, str]] | None = None
    """The types that a graph file gave its attributes, by "edge", "node" or "graph", and name."""
