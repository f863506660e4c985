"""Parallel edges: merging them, and noticing a log, which has a row for each trip."""

from __future__ import annotations

from typing import NamedTuple

from gpuedge._backends.backend import Backend
from gpuedge._backends.placement import namespace
from gpuedge._backends.structures import Array

SAMPLE_EDGES = 2**15
FEWEST_SAMPLED = 2**10
"""Where a few pairs have all the rows, a sample of the pairs can miss them all."""
SCANNED_EDGES = 2**22
"""Only so many rows are looked at, so that the test takes no memory to speak of."""
LOG_SHARE = 0.05
"""Road networks have a few parallel streets, up to about one edge in a hundred."""


class Repeats(NamedTuple):
    """Counts in a sample of the edges."""

    n_repeats: int
    """Edges whose two ends an earlier edge has too."""
    n_edges: int

    def notices(self) -> list[str]:
        """Say that pairs repeat, if many do."""
        if self.n_repeats <= LOG_SHARE * self.n_edges:
            return []
        return [
            f"about {self.n_repeats / self.n_edges:.0%} of the edges repeat an earlier pair of "
            "vertices, and may be put into different clusters; merge_parallel=True "
            "(--merge-parallel) makes each pair one edge, of the summed weight"
        ]


class Merged(NamedTuple):
    """The distinct pairs of vertices that some edges join, in ascending order."""

    weight: Array
    """(n_pairs,): the sum over each pair's edges."""
    edge_of_pair: Array
    """(n_pairs,): any one of those."""
    pair_of_edge: Array


def pair_keys(source: Array, target: Array, directed: bool) -> Array:
    """Return a number for each edge, which is the same for those that are parallel."""
    xp = namespace(source)
    first = source if directed else xp.minimum(source, target)
    second = target if directed else xp.maximum(source, target)
    return first.astype("int64") << 32 | second


def merge_parallel(
    backend: Backend, source: Array, target: Array, weight: Array, directed: bool = True
) -> Merged:
    """Sum the weights of each pair of vertices. The order of the edges makes no difference."""
    xp = backend.xp
    keys = pair_keys(source, target, directed)
    order = xp.argsort(keys).astype("int32")
    keys = keys[order]
    is_first = xp.ones(len(keys), "bool")
    is_first[1:] = keys[1:] != keys[:-1]
    pair_of_edge = xp.empty_like(order)
    pair_of_edge[order] = backend.indexing.renumber(is_first)
    first = order[backend.indexing.where(is_first)]
    # In ascending order, even the rounding of the sums is always the same.
    ascending = order if len(first) == len(order) else xp.argsort(weight)
    summed = backend.indexing.sum_by(pair_of_edge[ascending], weight[ascending], len(first))
    return Merged(summed, first, pair_of_edge)


def count_repeats(backend: Backend, source: Array, target: Array, directed: bool) -> Repeats:
    """Look at all the edges of some pairs, given each edge's ends, (n_edges,)."""
    where = backend.indexing.where
    source = source[:SCANNED_EDGES]
    target = target[:SCANNED_EDGES]
    # A pair is in the sample if its ends agree in their low bits, whichever way it runs.
    low_bits = 2 ** (len(source) // SAMPLE_EDGES).bit_length() - 1
    rows = where((((source ^ target) & low_bits) == 0) & (source != target))
    if len(rows) < FEWEST_SAMPLED:
        rows = where(source[:SAMPLE_EDGES] != target[:SAMPLE_EDGES])
    pairs = backend.xp.sort(pair_keys(source[rows], target[rows], directed))
    return Repeats(backend.indexing.count(pairs[1:] == pairs[:-1]), len(rows))
