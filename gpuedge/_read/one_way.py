"""Which way each street may be travelled: one rule, for layers, tables and OpenStreetMap."""

from __future__ import annotations

import re
from collections.abc import Mapping
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from gpuedge._backends.placement import to_numpy
from gpuedge._errors import warn
from gpuedge._graph.graph import Graph, are_edges, beside_graph
from gpuedge._read import names as known
from gpuedge._read.request import Request, listing
from gpuedge._read.table import Table

ALONG = 1
AGAINST = -1
BOTH = 0
CLOSED = 2

_COLUMNS = "oneway isoneway onewaydir onewayfl trafdir dirtravel traveldir"
_WORDS = {
    ALONG: "yes y true 1 ft f forward positive with",
    AGAINST: "-1 tf t reverse reversed backward negative against",
    BOTH: "no n false 0 2 b both bi tw twoway two-way reversible alternating unknown",
}
"""As OpenStreetMap, Geofabrik, Esri, HERE and cities' centre lines write them."""
_MEANING = {word: way for way, words in _WORDS.items() for word in words.split()}
_BLANKS = ("", "none", "nan", "<na>", "null", "\\n")
VEHICLES = ("motorcar", "motor_vehicle", "vehicle")
"""What a car is in OpenStreetMap, from the most particular tag to the least."""
_TAG = re.compile(r'"(oneway[:\w]{0,20}|junction|highway)"\s?(?:=>|:)\s?"([^"]{0,40})"')
"""The tags that matter, in the hstore or JSON that GDAL and osm2pgsql gather them in."""
BARRED_COST = 1e6
"""osm2po closes a direction with this cost, where pgRouting has a negative one."""
LISTED_BOTH_WAYS = 0.9
"""If this share of the two-way rows have a twin that runs back, each row is one arc."""


class Ways(NamedTuple):
    """How each of a table's rows may be travelled, (n_rows,); and what says so, for the summary."""

    of_row: np.ndarray
    told: str


def find_ways(table: Table, request: Request, is_of_links: bool) -> Ways | None:
    """Return what a table says of its rows' directions, or None if nothing.

    "direction" is a name for many things, so it counts only in a table that `is_of_links`.
    """
    names = list(table.columns)
    if request.oneway is False:
        return None
    if request.oneway_column is not None:
        asked = known.find(names, request.oneway_column, "one-way")
        if request.directed is False:
            warn(f"column {asked!r} was not used, as an undirected graph has no one-way streets")
            return None
        if ways := _by_costs(table, request, [asked]) or _by_tags(table, None, [asked]):
            return ways
        return _by_words(table, asked)
    if request.directed is False:
        return None

    by_costs = _by_costs(table, request, names)
    if by_costs and by_costs.of_row.any():
        return by_costs
    column = next(iter(known.matching(names, _COLUMNS)), None)
    if by_tags := _by_tags(table, column, names):
        return by_tags
    if column is not None:
        return _by_words(table, column)
    for name in known.matching(names, "dir direction") if is_of_links else ():
        if by_signs := _by_signs(table, name):
            return by_signs
    return by_costs


def way_of_tags(tags: Mapping[str, str]) -> int:
    """Return how cars may take a way of OpenStreetMap. The most particular tag decides."""
    is_implied = tags.get("junction") in ("roundabout", "circular")
    is_implied |= tags.get("highway") == "motorway"
    keys = (*(f"oneway:{who}" for who in VEHICLES), "oneway")
    oneway = next((tags[key] for key in keys if key in tags), "yes" if is_implied else "no")
    return _MEANING.get(oneway, BOTH)


def _word(value: str) -> str:
    word = value.strip().lower().replace("\u2212", "-").removesuffix(".0")
    return "" if word in _BLANKS else word


def _by_signs(table: Table, name: Any) -> Ways | None:
    """Read a transport model's direction: 1 from A to B, -1 from B to A, and 0 for both."""
    values, code = table.distinct(name)
    is_sign = np.array([_word(value) in ("1", "0", "-1") for value in values], bool)
    others = [value for value in compress(values, ~is_sign) if _word(value)]
    if is_sign.any() and not others:
        return _by_words(table, name)
    if 2 * np.count_nonzero(is_sign[code]) > len(code):
        warn(f"column {name!r} was not used for directions, as it has {listing(others, 3)} too")
    return None


def _by_costs(table: Table, request: Request, names: list[Any]) -> Ways | None:
    """Read pgRouting's pair of costs, of which a negative one closes that direction."""
    found = known.matching(names, "reversecost rcost")
    if not found:
        return None

    def is_open(name: Any) -> np.ndarray:
        cost = table.numbers(name, request.decimal)
        return ~((cost < 0) | (cost == BARRED_COST))

    back = is_open(found[0])
    forth = np.ones_like(back)
    for name in known.matching(table.columns, "cost"):
        forth &= is_open(name)
    way = np.select([forth & back, forth, back], [BOTH, ALONG, AGAINST], CLOSED)
    return Ways(way.astype("int8"), f"column {found[0]!r}")


def _by_tags(table: Table, column: Any, names: list[Any]) -> Ways | None:
    """Read OpenStreetMap's tags, which a layer has in columns of their own or gathered in one."""
    gathered = known.matching(names, "othertags alltags")[:1]
    implying = known.matching(table.columns, "highway junction")
    if not gathered and (column is None or not implying):
        return None

    way = np.zeros(table.n_rows, "int8")
    for name in implying:
        values, code = table.distinct(name)
        way |= np.array([way_of_tags({known.plain(name): v}) for v in values], "int8")[code]
    for name in gathered:
        values, code = table.distinct(name)
        tags = [dict(_TAG.findall(value)) for value in values]
        if column is None and not any(tags) and not way.any():
            return None
        stated = np.array([way_of_tags(each) for each in tags], "int8")[code]
        # A row's tags overrule what is implied, if they would do so for a motorway.
        is_silent = [way_of_tags(each | {"highway": "motorway"}) == ALONG for each in tags]
        way = np.where(np.array(is_silent)[code] & (stated == BOTH), way, stated)
    if column is None:
        return Ways(way, f"column {gathered[0]!r}")
    return _by_words(table, column, where_blank=way)


def _by_words(table: Table, name: Any, where_blank: np.ndarray | int = BOTH) -> Ways:
    values, code = table.distinct(name)
    words = [_word(value) for value in values]
    is_blank = np.array([not word for word in words], bool)[code]
    meaning = _MEANING
    if _are_truths(name, values, is_blank):
        meaning = {"t": ALONG, "f": BOTH}
    pairs = zip(values, words, strict=True)
    if unknown := [value for value, word in pairs if word and word not in meaning]:
        warn(
            f"column {name!r} has the values {listing(unknown, 4)}, which were taken as two-way; "
            "use yes, no, and -1 for against the line"
        )
    stated = np.array([meaning.get(word, BOTH) for word in words], "int8")[code]
    return Ways(np.where(is_blank, where_blank, stated).astype("int8"), f"column {name!r}")


def _are_truths(name: Any, values: list[str], is_blank: np.ndarray) -> bool:
    """Tell whether a column's T and F are true and false, and not "to" and "from"."""
    letters = {value.strip() for value in values if _word(value)}
    if not letters or not {letter.lower() for letter in letters} <= {"t", "f"}:
        return False
    if letters <= {"t", "f"}:  # PostgreSQL's
        return True
    # Most streets are two-way. If T and F are directions, only a blank is left to say so.
    are_truths = "T" in letters and is_blank.mean() < 0.5
    taken = "true and false" if are_truths else "against the line and along it"
    warn(f"column {name!r} has only T and F, which were taken as {taken}")
    return are_truths


def direct(graph: Graph, ways: Ways) -> str:
    """Give a graph of one edge per row its directions, and return words for the summary."""
    way = ways.of_row
    is_edge = are_edges(graph)
    is_two_way = is_edge & (way == BOTH)
    is_against = is_edge & (way == AGAINST)
    source = to_numpy(graph._source)
    target = to_numpy(graph._target)
    graph._directed = True
    if is_against.any():
        graph._source = beside_graph(graph, np.where(is_against, target, source))
        graph._target = beside_graph(graph, np.where(is_against, source, target))

    n_two_way = np.count_nonzero(is_two_way)
    told = f"directed by {ways.told}: {np.count_nonzero(is_edge) - n_two_way:,} one-way"
    if is_against.any():
        told += f" ({np.count_nonzero(is_against):,} against their line)"
    if _share_with_twins(source[is_two_way], target[is_two_way]) >= LISTED_BOTH_WAYS:
        return f"{told}, and a row for each direction of the two-way streets"
    graph._two_way = is_two_way if n_two_way else None
    return f"{told}, {n_two_way:,} two-way"


def _share_with_twins(source: np.ndarray, target: np.ndarray) -> float:
    s = source.astype("int64")
    t = target.astype("int64")
    forth = np.sort((s << 32 | t)[s != t])
    back = np.sort((t << 32 | s)[s != t])
    if not len(forth):
        return 0.0
    return float(np.mean(forth.take(np.searchsorted(forth, back), mode="clip") == back))
