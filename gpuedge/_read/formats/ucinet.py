"""UCINET's DL: settings and labels, then a matrix, an edge list or lists of vertices."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from gpuedge._errors import InputError, RowError
from gpuedge._graph.arrow import from_strings
from gpuedge._graph.graph import Graph
from gpuedge._read.cells import as_numbers, is_missing
from gpuedge._read.edges import to_graph
from gpuedge._read.formats.records import choose_graph
from gpuedge._read.request import Request, listing
from gpuedge._read.source import Source
from gpuedge._read.table import from_lists, require_count

_START = re.compile(r"\s*+dl\b[\s,]*+(n[rcm]?\b|format|labels)", re.I)
_DATA = re.compile(r"\bdata[ \t]*+:", re.I)
_SETTING = re.compile(r"\b(n[rcm]?|format|diagonal)\b[ \t]*+=?[ \t]*+(\w{1,18})", re.I)
_LABELS = re.compile(
    r"\b(?:(row|col|column|matrix|level)[ \t]++)?labels(:|[ \t=]++embedded:?)", re.I
)
_WORD = re.compile(r'"([^"\n]*+)"|([^\s,]++)')
_FORMATS = {
    "full": ("fullmatrix", "fm"),
    "upper": ("upperhalf", "uh"),
    "lower": ("lowerhalf", "lh"),
    "edges": ("edgelist1", "el1", "edgelist2", "el2", "edgelist"),
    "lists": ("nodelist1", "nl1", "nodelist2", "nl2", "nodelist"),
}
SPARE_COUNT = 10**5
"""The header may count this many beyond the characters in the file."""
Columns = dict[str, list[str]]


@dataclass
class _Header:
    layout: str
    n_rows: int
    n_columns: int
    n_matrices: int
    is_two_mode: bool
    has_diagonal: bool
    labels: dict[str, list[str]]
    """By "row", "col" and "mat", where they are listed."""
    embedded: set[str]
    """The sides whose labels stand among the data."""

    def names(self, side: str) -> list[str]:
        """Return a side's labels, or else its numbers. Two modes are told apart by a letter."""
        count = self.n_rows if side == "row" else self.n_columns
        if side in self.labels:
            require_count(len(self.labels[side]), count, "labels")
            return self.labels[side]
        letter = side[0].upper() if self.is_two_mode else ""
        return [f"{letter}{number}" for number in range(1, count + 1)]


def detect(source: Source) -> bool:
    return bool(_START.match(source.head))


def read(source: Source, request: Request) -> Graph:
    text = source.text.decode()
    if not (data := _DATA.search(text)):
        raise InputError("the line 'data:' is missing: is the file truncated?")
    header = _header(text[: data.start()])
    if (most := max(header.n_rows, header.n_columns, header.n_matrices)) > SPARE_COUNT + len(text):
        raise InputError(f"the header claims {most:,} vertices or matrices, far more than it holds")
    titles = header.labels.get("mat", [""] * header.n_matrices)
    require_count(len(titles), header.n_matrices, "matrix labels")
    chosen = choose_graph(titles, request, "matrix")
    read_body = _from_lines if header.layout in ("edges", "lists") else _from_matrix
    columns, vertices = read_body(text[data.end() :], header, chosen)
    table = from_lists("UCINET DL", columns)
    table.has_default_weight = True
    directed = not header.is_two_mode and header.layout not in ("upper", "lower")
    return to_graph(
        table,
        request,
        directed=None if directed else False,
        is_sure=True,
        ends=("source", "target"),
        vertices=from_strings(list(dict.fromkeys(vertices))),
    )


def _words(text: str) -> list[str]:
    return [quoted.strip() or bare for quoted, bare in _WORD.findall(text)]


def _header(text: str) -> _Header:
    first, *lists = _LABELS.split(text)
    labels: dict[str, list[str]] = {}
    embedded: set[str] = set()
    settings_text = first
    for side, how, rest in zip(lists[::3], lists[1::3], lists[2::3], strict=True):
        sides = [side.lower()[:3].replace("lev", "mat")] if side else ["row", "col"]
        if how == ":":
            labels |= dict.fromkeys(sides, _words(rest))
        else:
            embedded |= set(sides)
            settings_text += rest
    settings = {name.lower(): value.lower() for name, value in _SETTING.findall(settings_text)}
    stated = settings.get("format", "fm")
    layout = next((layout for layout, names in _FORMATS.items() if stated in names), None)
    if layout is None:
        known = listing([names[0] for names in _FORMATS.values()])
        raise InputError(f"the DL format {stated!r} is not one that gpuedge reads: {known}")
    counts = [settings.get(name, settings.get("n", "")) for name in ("nr", "nc")]
    counts.append(settings.get("nm", "1"))
    if not all(count.isascii() and count.isdecimal() and int(count) for count in counts):
        raise InputError("the header should give 'n', or 'nr' and 'nc', as whole numbers")
    n_rows, n_columns, n_matrices = map(int, counts)
    is_two_mode = (
        n_rows != n_columns or stated.endswith("2") or labels.get("row") != labels.get("col")
    )
    has_diagonal = settings.get("diagonal") != "absent"
    return _Header(
        layout, n_rows, n_columns, n_matrices, is_two_mode, has_diagonal, labels, embedded
    )


def _from_lines(text: str, header: _Header, chosen: int) -> tuple[Columns, list[str]]:
    blocks = re.split(r"^[ \t]*+[!|][ \t]*+$", text, flags=re.M)
    require_count(min(len(blocks), header.n_matrices), header.n_matrices, "matrices")
    sides = ("row", "col")
    names = {
        side: header.names(side)
        for side in sides
        if side in header.labels or side not in header.embedded
    }

    def vertex(word: str, side: str) -> str:
        if side in header.embedded:
            return word
        if not re.fullmatch(r"[0-9]{1,12}", word) or not 1 <= int(word) <= len(names[side]):
            raise InputError(
                f"there is no vertex {word[:20]!r} among the {len(names[side]):,} declared"
            )
        return names[side][int(word) - 1]

    columns: Columns = {"source": [], "target": [], "weight": []}
    vertices = [name for side in names.values() for name in side]
    for first, *rest in filter(None, map(_words, blocks[chosen].split("\n"))):
        vertices.append(source := vertex(first, "row"))
        for word in rest if header.layout == "lists" else rest[:1]:
            columns["source"].append(source)
            columns["target"].append(vertex(word, "col"))
            columns["weight"].append("".join(rest[1:2]) if header.layout == "edges" else "")
    if not any(columns["weight"]):
        del columns["weight"]
    return columns, vertices + columns["target"]


def _from_matrix(text: str, header: _Header, chosen: int) -> tuple[Columns, list[str]]:
    words = _words(text)
    row = np.arange(header.n_rows)
    without = 0 if header.has_diagonal else 1
    # Row i has the columns from `first` on, but for any absent diagonal.
    first = row + without if header.layout == "upper" else np.zeros_like(row)
    counts = {"lower": row + 1 - without, "upper": header.n_columns - first}.get(
        header.layout, np.full_like(row, header.n_columns - without)
    )
    n_on_top = header.n_columns if "col" in header.embedded else 0
    n_on_side = 1 if "row" in header.embedded else 0
    lengths = np.maximum(counts, 0) + n_on_side
    size = n_on_top + int(lengths.sum())
    require_count(len(words), size * header.n_matrices, "matrix entries and labels")
    words = words[chosen * size :][:size]

    starts = n_on_top + np.cumsum(lengths) - lengths
    top = words[:n_on_top] or header.names("col")
    side = [words[start] for start in starts] if n_on_side else header.names("row")
    if not header.is_two_mode and n_on_side != bool(n_on_top):  # one side's labels serve both
        top = side = side if n_on_side else top
    i = np.repeat(row, lengths)
    j = np.arange(n_on_top, size) - starts[i] - n_on_side
    places = np.flatnonzero(j >= 0)
    j += first[i]
    if header.layout == "full" and without:
        j += j >= i
    cells = [words[n_on_top + place] for place in places.tolist()]
    try:
        values = as_numbers(
            from_strings(["0" if is_missing(c) else c for c in cells]), "entry", "."
        )
    except RowError as error:
        raise InputError(f"row {i[places[error.row]] + 1} of the matrix: {error.fault}") from None
    entries = np.flatnonzero(values)
    columns = {
        "source": [side[each] for each in i[places[entries]]],
        "target": [top[each] for each in j[places[entries]]],
        "weight": [cells[each] for each in entries],
    }
    return columns, [*side, *top]
