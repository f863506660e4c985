"""The usual names of columns."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from itertools import islice, product
from typing import Any

from gpuedge._errors import InputError
from gpuedge._read.request import listing

_PLAIN_ENDS = (
    ("source src", "target dst dest destination tgt trg sink"),
    ("from", "to"),
    ("origin orig", "destination dest"),
)
_ENDS = (
    *_PLAIN_ENDS,
    ("tail", "head"),
    ("init", "term"),
    ("sender", "receiver recipient"),
    ("start", "end"),
    ("node1 vertex1 v1 id1", "node2 vertex2 v2 id2"),
    ("anode nodea", "bnode nodeb"),
    ("fnode fjunction", "tnode tjunction"),
    ("bus0", "bus1"),
    ("frombus fbus", "tobus tbus"),
    ("u", "v"),
    ("o", "d"),
    ("i", "j"),
)
_ID_SUFFIXES = ("", "id", "node", "nodeid", "vertex", "zone", "zoneid", "taz", "name")
_ROLES = (
    *_PLAIN_ENDS,
    *(("start", "end stop"), ("sender", "receiver recipient"), ("departure dep", "arrival arr")),
    *(("pre", "post"), ("presynaptic", "postsynaptic"), ("upstream", "downstream")),
    *(("resource res", "consumer con"), ("prey", "predator"), ("parent", "child")),
    *(("citing", "cited"), ("caller", "callee"), ("follower", "followee followed")),
    *(("exporter", "importer"), ("donor", "recipient"), ("supplier seller", "customer buyer")),
    *(("payer", "payee"), ("lender", "borrower"), ("home residence", "work workplace")),
    *(
        ("pickup pu", "dropoff do"),
        ("regulator tf", "target"),
        ("ego", "alter"),
        ("winner", "loser"),
    ),
    *(("o", "d"), ("i", "j"), ("a", "b"), ("1", "2")),
)
"""Two names that differ in one such word are the ends: "start station" and "end station"."""
_SIDE_OF_WORD = {
    word: side
    for role in (*_ROLES, ("u", "v"))
    for side, words in enumerate(role)
    for word in words.split()
}
_NO_IDS = (
    "time date datetime timestamp at year month day hour min x y z lat lon lng long latitude "
    "longitude type class size mass pop population delay weight value count degree group port"
)
"""Words that make such a pair a property of the ends."""
_ID_WORDS = ("id", "code", "no", "number", "name")
"""Of several such pairs, the one with the earliest of these is taken."""
MOST_PAIRS = 12
_AMOUNTS = (
    "flow flows volume value count trips demand ton tons amount strength rating frequency synapses"
)
_AXES = (
    ("x", "y"),
    ("xcoord", "ycoord"),
    ("lon lng long longitude", "lat latitude"),
    ("easting", "northing"),
)
_TOTALS = "total totals sum grandtotal subtotal rowtotal columntotal gesamt summe insgesamt totale"
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[^\W\d_A-Z]+|\d+")
LONGEST_NAME = 100


def plain(name: Any) -> str:
    """Reduce a name to its letters and digits, in lower case."""
    return re.sub(r"[\W_]", "", str(name)).lower()


def _words(name: Any) -> tuple[str, ...]:
    """Split "fromNode_ID" into its words, in lower case."""
    return tuple(word.lower() for word in _WORD.findall(str(name)[:LONGEST_NAME]))


def matching(names: Iterable[Any], words: str) -> list[Any]:
    """Return the names that are one of some words, once they are made `plain`."""
    wanted = words.split()
    return [name for name in names if plain(name) in wanted]


def endpoint_pairs(names: list[Any]) -> list[tuple[Any, Any]]:
    """Return the pairs of columns that are named like a source and a target, best first."""
    return usual_pairs(names) or _pairs_by_role(names)


def usual_pairs(names: list[Any]) -> list[tuple[Any, Any]]:
    """Return those of them that have the commonest names, which leave least doubt."""
    named = defaultdict(list)
    for name in names:
        named[plain(name)].append(name)
    pairs = []
    for ends in _ENDS:
        for suffix in _ID_SUFFIXES:
            sides = (
                [n for word in end.split() for n in named.get(word + suffix, ())] for end in ends
            )
            if found := list(islice(product(*sides), MOST_PAIRS)):
                pairs += found
                break  # source_id beside source_name is one pair, named twice
    # start, end, i and j are as often times or indices, so they yield to any clearer pair.
    clear = [pair for pair in pairs if plain(pair[0]) not in ("start", "i", "o")]
    return clear or pairs


def _pairs_by_role(names: list[Any]) -> list[tuple[Any, Any]]:
    by_words = {_words(name): name for name in names}
    properties = set(_NO_IDS.split())
    for firsts, seconds in _ROLES:
        ranked = defaultdict(list)
        for words, name in by_words.items():
            at = next((i for i, word in enumerate(words) if word in firsts.split()), None)
            is_mere_number = firsts in ("a", "1") and (
                len(words) < 2 or _has_a_third(words, by_words)
            )
            if at is None or properties & set(words) or is_mere_number:
                continue
            rank = next((i for i, word in enumerate(_ID_WORDS) if word in words), len(_ID_WORDS))
            for second in seconds.split():
                if (other := (*words[:at], second, *words[at + 1 :])) in by_words:
                    ranked[rank].append((name, by_words[other]))
        if ranked:
            return ranked[min(ranked)][:MOST_PAIRS]
    return []


def _has_a_third(words: tuple[str, ...], others: Iterable[tuple[str, ...]]) -> bool:
    """Tell whether "column 1" has a "column 3" too, so that its number is only a position."""
    return tuple({"1": "3", "a": "c"}.get(word, word) for word in words) in others


def end_named(name: Any) -> int | None:
    """Return 0 for a name that is plainly a source's, 1 for a target's, and otherwise None."""
    for ends in _PLAIN_ENDS:
        for side, words in enumerate(ends):
            if plain(name) in words.split():
                return side
    return None


def names_an_end(name: Any) -> bool:
    """Tell whether a name is plainly that of one end, whatever stands beside it."""
    return end_named(name) is not None


def weight_columns(names: list[Any]) -> list[Any]:
    """Return the columns named like a strength of flow. A length or a cost is not one."""
    amounts = matching(names, f"w wt {_AMOUNTS}")
    if matching(names, "voltage"):  # a power line's frequency is that of its current
        amounts = [name for name in amounts if plain(name) != "frequency"]
    return matching(names, "weight weights edgeweight") or amounts


def hints_at_weight(name: Any) -> bool:
    """Tell whether a name has such a word in it, as "Weight (kg)" and "total_flow" have."""
    words = set(_words(name))
    is_of_traffic_models = bool(words & {"time", "speed", "street"})  # as in "free_flow_time"
    return not is_of_traffic_models and bool(words & {"weight", "weights", *_AMOUNTS.split()})


def is_total(name: Any) -> bool:
    """Tell whether a label is that of a sum."""
    return plain(name) in _TOTALS.split()


def total_words() -> list[str]:
    """Return those labels, in lower case."""
    return [*_TOTALS.split(), "grand total"]


def coordinate_columns(names: list[Any]) -> tuple[Any, Any] | None:
    """Return the columns of x and y."""
    for first, second in _AXES:
        if (x := matching(names, first)) and (y := matching(names, second)):
            return x[0], y[0]
    return None


def columns_of_ends(names: list[Any], ends: tuple[Any, Any], words: str) -> tuple[Any, Any] | None:
    """Return the two columns that say one of some words of the `ends`, such as "start_lat".

    Their names have only that word, one for which end they mean, and any that the `ends` have.
    """
    sides = [_side(name) for name in ends]
    if sides not in ([0, 1], [1, 0]):
        return None
    spare = {word for name in ends for word in _words(name)} | {"coord"}
    found: tuple[list[Any], list[Any]] = ([], [])
    for name in names:
        own = set(_words(name))
        rest = own - _SIDE_OF_WORD.keys() - spare
        is_about_one = len(rest) == 1 and rest <= set(words.split())
        if is_about_one and (side := _side(name)) is not None:
            found[side].append(name)
    if len(found[0]) != 1 or len(found[1]) != 1:
        return None
    return found[sides[0] or 0][0], found[sides[1] or 0][0]


def coordinates_of_ends(names: list[Any], ends: tuple[Any, Any]) -> list[tuple[Any, Any]] | None:
    """Return the two columns of the ends' x, and the two of their y. Degrees are preferred."""
    for axes in reversed(_AXES):
        x, y = (columns_of_ends(names, ends, words) for words in axes)
        if x and y:
            return [x, y]
    return None


def _side(name: Any) -> int | None:
    """Return 0 if a name has a word for the source, 1 if for the target, and otherwise None."""
    sides = {_SIDE_OF_WORD[word] for word in _words(name) if word in _SIDE_OF_WORD}
    return sides.pop() if len(sides) == 1 else None


def id_column(names: list[Any]) -> Any:
    """Return the column that names vertices in a table of them."""
    for word in ("nodeid", "id", "osmid", "node", "vertex", "name", "label"):
        if found := matching(names, word):
            return found[0]
    return names[0]


def name_column(names: list[Any], asked: Any = None) -> Any:
    """Return the column that says what vertices are called, or None."""
    if asked is not None:
        return find(names, asked, "name")
    return next(iter(matching(names, "name") or matching(names, "label nodename title")), None)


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
    stripped = [name.strip() or f"column {position}" for position, name in enumerate(names, 1)]
    seen: Counter[str] = Counter()
    found = []
    for position, name in enumerate(stripped, 1):
        # The spaces keep these apart from every name of the user's, which has been stripped.
        found.append({0: name, 1: f"{name} "}.get(seen[name], f"{name} {position} "))
        seen[name] += 1
    return found
