"""The usual names of columns."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any

from gpuedge._errors import InputError
from gpuedge._read.request import listing

_ENDS = (
    ("source src", "target dst dest destination tgt trg sink"),
    ("from", "to"),
    ("origin orig", "destination dest"),
    ("tail", "head"),
    ("init", "term"),
    ("sender", "receiver recipient"),
    ("start", "end"),
    ("node1 vertex1 v1 id1", "node2 vertex2 v2 id2"),
    ("anode nodea", "bnode nodeb"),
    ("fnode fjunction", "tnode tjunction"),
    ("u", "v"),
    ("o", "d"),
    ("i", "j"),
)
_ID_SUFFIXES = ("", "id", "node", "nodeid", "vertex", "zone", "zoneid", "taz", "name")
_AMOUNTS = "flow flows volume value count trips demand ton tons amount strength rating frequency"
_AXES = (
    ("x", "y"),
    ("xcoord", "ycoord"),
    ("lon lng long longitude", "lat latitude"),
    ("easting", "northing"),
)


def plain(name: Any) -> str:
    """Reduce a name to its letters and digits, in lower case."""
    return re.sub(r"[\W_]", "", str(name)).lower()


def _matching(names: list[Any], words: str, suffix: str = "") -> list[Any]:
    return [name for name in names if plain(name) in {word + suffix for word in words.split()}]


def endpoint_pairs(names: list[Any]) -> list[tuple[Any, Any]]:
    """Return every pair of columns that is named like a source and a target, best first."""
    pairs = []
    for first, second in _ENDS:
        for suffix in _ID_SUFFIXES:
            found = [
                (s, t)
                for s in _matching(names, first, suffix)
                for t in _matching(names, second, suffix)
            ]
            if found:  # source_id beside source_name is one pair, named twice
                pairs += found
                break
    # start, end, i and j are as often times or indices, so they yield to any clearer pair.
    clear = [pair for pair in pairs if plain(pair[0]) not in ("start", "i", "o")]
    return clear or pairs


def names_an_end(name: Any) -> bool:
    """Tell whether a name is plainly that of one end, whatever stands beside it."""
    return plain(name) in " ".join(word for pair in _ENDS[:3] for word in pair).split()


def weight_columns(names: list[Any]) -> list[Any]:
    """Return the columns named like a strength of flow. A length or a cost is not one."""
    return _matching(names, "weight weights edgeweight") or _matching(names, f"w wt {_AMOUNTS}")


def coordinate_columns(names: list[Any]) -> tuple[Any, Any] | None:
    """Return the columns of x and y."""
    for first, second in _AXES:
        if (x := _matching(names, first)) and (y := _matching(names, second)):
            return x[0], y[0]
    return None


def id_column(names: list[Any]) -> Any:
    """Return the column that names vertices in a table of them."""
    for word in ("nodeid", "id", "osmid", "node", "vertex", "name", "label"):
        if found := _matching(names, word):
            return found[0]
    return names[0]


def name_column(names: list[Any], asked: Any = None) -> Any:
    """Return the column that says what vertices are called, or None."""
    if asked is not None:
        return find(names, asked, "name")
    return next(iter(_matching(names, "name") or _matching(names, "label nodename title")), None)


def free_name(name: Any, taken: Iterable[Any], prefix: str) -> Any:
    """Put a prefix before a name until it is none of those `taken`, in any letter case."""
    lowered = {str(each).lower() for each in taken}
    while str(name).lower() in lowered:
        name = f"{prefix}{name}"
    return name


def find(names: list[Any], wanted: Any, role: str) -> Any:
    """Return the column with a name, or at a position: "1" and the integer 0 are the first."""
    if wanted in names:
        return wanted
    if len(close := [name for name in names if plain(name) == plain(wanted)]) == 1 and isinstance(
        wanted, str
    ):
        return close[0]
    position = int(wanted) - 1 if isinstance(wanted, str) and wanted.isdecimal() else wanted
    if isinstance(position, int) and 0 <= position < len(names):
        return names[position]
    raise InputError(f"there is no {role} column {wanted!r}; the columns are {listing(names)}")


def distinct(names: list[str]) -> list[str]:
    """Tell repeated and blank names apart by their positions."""
    seen: dict[str, None] = {}
    for position, name in enumerate(names, 1):
        name = name.strip() or f"column {position}"
        while name in seen:
            name += " "
        seen[name] = None
    return list(seen)
