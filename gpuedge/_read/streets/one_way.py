"""Which way each street may be travelled."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from gpuedge._errors import warn
from gpuedge._read import names as known
from gpuedge._read.request import Request, listing
from gpuedge._read.table import Table

ALONG = 1
AGAINST = -1
BOTH = 0

_COLUMNS = ("oneway", "isoneway", "onewaydir", "onewayfl", "trafdir", "dirtravel", "traveldir")
_WORDS = {
    ALONG: "yes y true 1 ft f forward positive with",
    AGAINST: "-1 tf t reverse reversed backward negative against",
    BOTH: "no n false 0 2 b both bi tw twoway two-way reversible alternating none nan <na>",
}
"""As OpenStreetMap, Geofabrik, Esri, HERE and cities' centre lines write them."""
_MEANING = {word: way for way, words in _WORDS.items() for word in words.split()} | {"": BOTH}
LISTED_BOTH_WAYS = 0.9
"""If this share of the two-way features have a twin that runs back, each feature is one arc."""


class Directions(NamedTuple):
    """What is taken for a layer's directions."""

    directed: bool
    told: str
    """For the summary."""
    is_against: np.ndarray | None = None
    is_two_way: np.ndarray | None = None
    """Each marks features, (n_features,), or is None if there are none such."""


def read_directions(
    table: Table, request: Request, source: np.ndarray, target: np.ndarray
) -> Directions | None:
    """Read the one-way column, given each feature's two vertices. Return None if there is none."""
    name = _find_column(list(table.columns), request)
    if name is None or request.directed is False:
        return None
    way = _ways(table, name)
    is_two_way = way == BOTH
    n_two_way = np.count_nonzero(is_two_way)
    if n_two_way and _share_with_twins(source, target, is_two_way) >= LISTED_BOTH_WAYS:
        return Directions(True, "directed, as two-way streets have a feature for each direction")
    is_against = way == AGAINST
    told = f"directed by column {name!r}: {len(way) - n_two_way:,} one-way"
    if is_against.any():
        told += f" ({np.count_nonzero(is_against):,} against their line)"
    return Directions(
        directed=True,
        told=f"{told}, {n_two_way:,} two-way",
        is_against=is_against if is_against.any() else None,
        is_two_way=is_two_way if n_two_way else None,
    )


def _find_column(names: list[Any], request: Request) -> Any:
    if request.oneway is not None:
        return known.find(names, request.oneway, "one-way")
    return next((name for name in names if known.plain(name) in _COLUMNS), None)


def _ways(table: Table, name: Any) -> np.ndarray:
    values, code = table.distinct(name)
    words = [value.strip().lower().removesuffix(".0") for value in values]
    meaning = _MEANING
    if set(words) <= {"t", "f"} and "t" in words:  # where F is forward and T is back, B is both
        meaning = {"t": ALONG, "f": BOTH}
        warn(f"column {name!r} has only T and F, which were taken as true and false")
    if unknown := [value for value, word in zip(values, words, strict=True) if word not in meaning]:
        warn(
            f"column {name!r} has the values {listing(unknown, 4)}, which were taken as two-way; "
            "use yes, no, and -1 for against the line"
        )
    return np.array([meaning.get(word, BOTH) for word in words], "int8")[code]


def _share_with_twins(source: np.ndarray, target: np.ndarray, chosen: np.ndarray) -> float:
    s = source[chosen].astype("int64")
    t = target[chosen].astype("int64")
    forth = np.sort((s << 32 | t)[s != t])
    back = np.sort((t << 32 | s)[s != t])
    if not len(forth):
        return 0.0
    return float(np.mean(forth.take(np.searchsorted(forth, back), mode="clip") == back))
