"""Choosing which nodes to merge.

Each node points at a *partner*. Ratings are symmetric, so the partners form trees, each with one
node or a mutual pair at its root, as in Borůvka's algorithm. A tree becomes one coarser node.
"""

from __future__ import annotations

from typing import NamedTuple

from numpy import float64

from gpuedge._backends.portable.language import (
    Int32s,
    Int64s,
    atomic_add,
    atomic_max,
    hashed,
    int64,
    kernel,
    portable,
    uniform,
)
from gpuedge._partition.multilevel.kernels.structures import Level, copy_of, entries, pair_draw

RATING_NOISE = 0.15
MERGING_NOISE = 0.5
"""Ratings are raised by up to these shares at random. That breaks ties, and makes copies differ."""
SMALL = 0.2
"""A node of under this share of the cap may point at any neighbour, however heavy."""
PACE = 0.3
"""The share of the nodes that merge in one round on the way to k."""
FOREMOST = 1e100
LEAST = 1e-100
"""Factors that put a rating or an urgency above, or below, all ordinary ones."""


class Trees(NamedTuple):
    """Each node's partner and root, and the loads that hang on it."""

    partner: Int32s
    root: Int32s
    anchor: Int32s
    """The partner; or for a node that has none, a node of its copy that its block hashes to."""
    branches: Int64s
    """At a root: the load of the rest of its tree."""
    children: Int64s
    """The load of the nodes that have this one as their anchor."""
    eldest: Int32s
    """A hash table of the highest node in each family: see `trim_trees`."""


class Goal(NamedTuple):
    """The k clusters that each copy is to be merged into."""

    k: int
    low: float
    high: float
    connected: int


@portable
def root_of(partner: Int32s, u: int) -> int:
    """Follow the partners to their end. Of a mutual pair, the lower node is the root."""
    while partner[partner[u]] != u:
        u = partner[u]
    return min(u, partner[u])


@kernel
def choose_partner(
    u: int, level: Level, block: Int64s, cap: float, seed: int, trees: Trees
) -> None:
    """Point a node at its neighbour of the same block with most ``link⁴ / (volume_u volume_v)``.

    Giving volume more say would even out the nodes, but contract more of the cheap cuts.
    """
    nodes = level.nodes
    best = 0.0
    partner = u
    for entry in entries(level.links, u):
        v = level.links.column[entry]
        link = max(level.links.value[entry], 0) * (1 + RATING_NOISE * pair_draw(seed, u, v))
        rating = (link * link) * (link * link) / (float(nodes.volume[u]) * nodes.volume[v])
        fits = nodes.load[u] + nodes.load[v] <= cap
        is_small = min(nodes.load[u], nodes.load[v]) <= SMALL * cap
        if (rating > best) & (fits | is_small) & (block[u] == block[v]):
            best = rating
            partner = v
    trees.partner[u] = partner
    trees.anchor[u] = partner
    if partner == u:
        copy = copy_of(level, u)
        first = level.first[copy]
        trees.anchor[u] = first + hashed(1, block[u]) % (level.first[copy + 1] - first)
    trees.branches[u] = 0
    trees.children[u] = 0
    trees.eldest[u] = 0


@kernel
def weigh_branches(u: int, load: Int64s, trees: Trees) -> None:
    """Add a node's load to its root's branches, and to its anchor's children."""
    partner = trees.partner[u]
    trees.root[u] = root_of(trees.partner, u)
    if trees.partner[partner] != u:
        atomic_add(trees.branches, trees.root[u], load[u])
    if trees.partner[partner] != u or partner == u:
        atomic_add(trees.children, trees.anchor[u], load[u])


@kernel
def trim_trees(
    u: int, n: int, load: Int64s, trees: Trees, cap: float, connected: int, seed: int, kept: Int32s
) -> None:
    """Cut branches off at random, so that about `cap` stays at a root.

    Unless nodes must be `connected`, small ones that are left alone form *families* with others of
    their anchor, as a hub's leaves would else never merge. They note their family's place as a
    negative number.
    """
    partner = trees.partner[u]
    root = trees.root[u]
    kept[u] = partner
    room = cap - load[root] - load[trees.partner[root]]
    fits = trees.partner[partner] == u or uniform(seed, u) * trees.branches[root] <= room
    if fits and partner != u:
        return
    kept[u] = u
    if load[u] <= SMALL * cap and not connected:
        anchor = trees.anchor[u]
        family = hashed(seed + 1, u) % (1 + int(trees.children[anchor] / cap))
        place = hashed(seed + family, anchor) % n
        atomic_max(trees.eldest, place, u)
        kept[u] = -1 - place


@kernel
def join_families(u: int, block: Int64s, trees: Trees, kept: Int32s) -> None:
    """Point a member of a family at its eldest, unless another family has taken that place."""
    if kept[u] < 0:
        eldest = trees.eldest[-1 - kept[u]]
        is_own = trees.anchor[eldest] == trees.anchor[u] and block[eldest] == block[u]
        kept[u] = eldest if is_own else u


@kernel
def rate_urgency(u: int, level: Level, goal: Goal, seed: int, key: Int64s) -> None:
    """Set a key that sorts the nodes by their copy, and then with the most urgent first.

    Light nodes with a large cut merge first: ``cut / volume³`` gives even clusters. The last
    mergers are kept for nodes that are too light to be clusters.
    """
    copy = copy_of(level, u)
    cut = 0
    for entry in entries(level.links, u):
        cut += max(level.links.value[entry], 0)
    volume = float(level.nodes.volume[u])
    urgency = max(cut, LEAST) / (volume * volume * volume) * (1 + MERGING_NOISE * uniform(seed, u))
    is_near_the_end = level.first[copy + 1] - level.first[copy] < 1.5 * goal.k
    if level.nodes.load[u] < goal.low and (cut == 0 or is_near_the_end):
        urgency = FOREMOST / (level.nodes.load[u] + 1.0)
    if level.nodes.n_fixed[u] or (goal.connected and cut == 0):
        urgency = 0.0
    # The bits of a positive double rise with its value.
    key[u] = (copy << 56) - (float64(urgency).view(int64) >> 8)


@kernel
def choose_if_urgent(
    place: int, level: Level, goal: Goal, order: Int64s, seed: int, partner: Int32s
) -> None:
    """Point the node at one place of that `order` at a neighbour, if it is among the first.

    A fixed node points at none, so no tree has two. A merger exceeds the highest load only if every
    other would too.
    """
    nodes = level.nodes
    u = order[place]
    copy = copy_of(level, u)
    first = level.first[copy]
    n = level.first[copy + 1] - first
    rank = place - first
    partner[u] = u
    if rank >= min(n - goal.k, PACE * n) or nodes.n_fixed[u]:
        return
    if not goal.connected:
        partner[u] = order[first + (rank ^ 1)]  # in case it has no neighbour
    best = 0.0
    for entry in entries(level.links, u):
        v = level.links.column[entry]
        draw = pair_draw(seed, u, v)
        link = level.links.value[entry]
        rating = link / (float(nodes.volume[u]) * nodes.volume[v]) * (1 + MERGING_NOISE * draw)
        load = nodes.load[u] + nodes.load[v]
        if load > goal.high:
            rating = LEAST / load * (1 + 0.01 * draw)
        if rating > best and link > 0:
            best = rating
            partner[u] = v
