"""Graphs with a known answer. Each function returns (source, target, weight), labels."""

from __future__ import annotations

from typing import TypeAlias

import numpy as np

import gpuedge

Planted: TypeAlias = tuple[tuple[np.ndarray, np.ndarray, np.ndarray], np.ndarray]


def _shuffled(
    s: np.ndarray, t: np.ndarray, w: np.ndarray, labels: np.ndarray, rng: np.random.Generator
) -> Planted:
    order, names = rng.permutation(len(s)), rng.permutation(max(s.max(), t.max()) + 1)
    return (names[s[order]], names[t[order]], w[order]), labels[order]


def regions(n_edges: int, k: int, seed: int = 0) -> Planted:
    """Towns of generated roads, each joined to the next two by a single road."""
    rng = np.random.default_rng(seed)
    towns = [gpuedge.datasets.road_network(n_edges // k - 2, rng) for _ in range(k)]
    first = np.cumsum([0] + [town.n_vertices for town in towns])
    own, other = np.tile(np.arange(k), 2), np.r_[np.arange(k) + 1, np.arange(k) + 2] % k
    gates = [rng.integers(first[town], first[town + 1]) for town in (own, other)]
    s = np.concatenate([town.source + first[i] for i, town in enumerate(towns)] + [gates[0]])
    t = np.concatenate([town.target + first[i] for i, town in enumerate(towns)] + [gates[1]])
    w = np.concatenate([town.weight for town in towns] + [np.ones(2 * k)])
    return _shuffled(s, t, w, np.r_[np.repeat(np.arange(k), n_edges // k - 2), own], rng)


def blocks(n_edges: int, k: int, seed: int = 0) -> Planted:
    """Group i feeds group i + 1, so every vertex receives in one block and produces in another.

    One edge in a hundred goes to a random vertex.
    """
    rng, size = np.random.default_rng(seed), max(n_edges // (12 * k), 4)
    labels = rng.integers(k, size=n_edges)
    s = labels * size + rng.integers(size, size=n_edges)
    t = (labels + 1) % k * size + rng.integers(size, size=n_edges)
    t = np.where(rng.random(n_edges) < 0.01, rng.integers(k * size, size=n_edges), t)
    return _shuffled(s, t, np.ones(n_edges), labels, rng)


def routes(n_edges: int, k: int, seed: int = 0) -> Planted:
    """Long paths that cross each other at a tenth of their vertices, each with a flow of its own.

    Without the flows, nothing would say which way a route goes on from a crossing.
    """
    rng, length = np.random.default_rng(seed), n_edges // k
    stops = np.arange(k * (length + 1)).reshape(k, length + 1)
    crossings = rng.permutation(stops.size)[: stops.size // 20 * 2].reshape(2, -1)
    crossings = crossings[:, crossings[0] // (length + 1) != crossings[1] // (length + 1)]
    stops.ravel()[crossings[0]] = crossings[1]
    labels = np.repeat(np.arange(k), length)
    w = (1 + labels / k) * rng.uniform(0.995, 1.005, len(labels))
    return _shuffled(stops[:, :-1].ravel(), stops[:, 1:].ravel(), w, labels, rng)


def degree_corrected(
    n_edges: int, k: int, shift: int = 0, mixing: float = 0.3, seed: int = 0
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return sources, targets, and each vertex's class, with Pareto's degrees of mean 20.

    Class i sends to class i + `shift`, but for a share `mixing` of the edges, which go anywhere.
    """
    rng = np.random.default_rng(seed)
    size = max(n_edges // (10 * k), 4)
    odds = np.arange(1, size + 1) ** -0.5
    own = rng.integers(k, size=n_edges)
    other = np.where(rng.random(n_edges) < mixing, rng.integers(k, size=n_edges), (own + shift) % k)
    s, t = np.array([own, other]) * size + rng.choice(size, (2, n_edges), p=odds / odds.sum())
    return s[s != t], t[s != t], np.repeat(np.arange(k), size)


def groups(n_edges: int, k: int, seed: int = 0) -> Planted:
    """Communities with hubs. An edge between two of them counts as its source's."""
    s, t, classes = degree_corrected(n_edges, k, seed=seed)
    return _shuffled(s, t, np.ones(len(s)), classes[s], np.random.default_rng(seed))


PLANTED = {"groups": groups, "regions": regions, "blocks": blocks, "routes": routes}
