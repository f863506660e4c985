"""Graphs with a known structure. On many, the paper's method gives useless labels."""

import numpy as np
from scipy import sparse

import gpuedge
from gpuedge import Graph
from gpuedge.datasets import road_network


def without_loops(source, target, weight=None):
    keep = source != target
    return Graph(source[keep], target[keep], None if weight is None else weight[keep])


def joined(*graphs):
    """Put graphs side by side. An unweighted one gets weights of 1."""
    starts = np.cumsum([0, *(graph.vertices.max() + 1 for graph in graphs[:-1])])
    return Graph(
        np.concatenate([graph.source + first for graph, first in zip(graphs, starts, strict=True)]),
        np.concatenate([graph.target + first for graph, first in zip(graphs, starts, strict=True)]),
        np.concatenate([np.ones(g.n_edges) if g.weight is None else g.weight for g in graphs]),
    )


def mesh(*shape):
    """Return a grid whose edges all run both ways."""
    number = np.arange(np.prod(shape)).reshape(shape)
    axes = range(len(shape))
    s = np.concatenate([np.delete(number, -1, axis).ravel() for axis in axes])
    t = np.concatenate([np.delete(number, 0, axis).ravel() for axis in axes])
    return Graph(np.r_[s, t], np.r_[t, s])


def communities(m, k, mixing):
    rng = np.random.default_rng(0)
    size = m // 10 // k
    s = rng.integers(0, size * k, m)
    is_mixed = rng.random(m) < mixing
    t = np.where(
        is_mixed, rng.integers(0, size * k, m), s // size * size + rng.integers(0, size, m)
    )
    return without_loops(s, t)


def routes(flows, lengths, n=10_000, noise=0.0):
    """Return routes that cross at random, and each edge's route."""
    rng = np.random.default_rng(0)
    lengths = np.broadcast_to(lengths, len(flows))
    stops = [rng.choice(n, length + 1, replace=False) for length in lengths]
    truth = np.repeat(np.arange(len(flows)), lengths)
    weight = np.array(flows, float)[truth] * rng.uniform(1 - noise, 1 + noise, len(truth))
    source = np.concatenate([each[:-1] for each in stops])
    return Graph(source, np.concatenate([each[1:] for each in stops]), weight), truth


def transactions(m=22_000):
    rng = np.random.default_rng(0)
    s, t = ((rng.random(m) ** 3 * 60).astype(int) for _ in range(2))
    return without_loops(s, t, rng.lognormal(3, 1.5, m))


def dust(m):
    """Return a graph of thousands of tiny components."""
    rng = np.random.default_rng(0)
    return without_loops(rng.integers(0, int(1.7 * m), m), rng.integers(0, int(1.7 * m), m))


def thinned_pairs(graph, share):
    """Return pair weights that keep only a share of the dual graph's."""
    W = sparse.triu(abs(gpuedge.dual_graph(graph)), 1).tocoo()
    W.data *= np.random.default_rng(0).random(W.nnz) < share
    return (W + W.T).tocsr()


def spreading():
    """Return a tree with one great hub. The edge into that has half of all the volume."""
    return Graph([0] * 6 + [1] * 50, range(1, 57))


def grids(k, side):
    """Square grids in a row, each joined to the next by one edge."""
    cell = np.arange(k * side * side).reshape(k, side, side)
    pairs = [(cell[:, 1:], cell[:, :-1]), (cell[:, :, 1:], cell[:, :, :-1])]
    pairs.append((cell[1:, 0, 0], cell[:-1, -1, -1]))
    return Graph(*(np.concatenate([pair[end].ravel() for pair in pairs]) for end in (0, 1)))


def side_by_side(*graphs):
    firsts = np.cumsum([0, *(graph.n_vertices for graph in graphs)])
    ends = [np.c_[g._source, g._target] + first for g, first in zip(graphs, firsts, strict=False)]
    return Graph(*np.concatenate(ends).T)


def with_hubs():
    """A road network, with three vertices that are joined to 40 others each."""
    roads = road_network(400)
    others = np.random.default_rng(0).choice(roads.n_vertices, 120)
    hubs = roads.n_vertices + np.arange(120) % 3
    return Graph(np.r_[roads.source, hubs], np.r_[roads.target, others])


def rings(copies, n):
    s = np.arange(copies * n)
    return Graph(s, s // n * n + (s + 1) % n)


def uneven(graph, sigma):
    weight = np.random.default_rng(0).lognormal(0, sigma, graph.n_edges)
    return Graph(graph.source, graph.target, weight)


def with_depot(roads, degree):
    """Join one new vertex to `degree` of a road network's."""
    n = roads.n_vertices
    source = np.r_[roads.source, np.full(degree, n)]
    target = np.r_[roads.target, n // 2 + np.arange(degree)]
    return Graph(source, target, np.r_[roads.weight, np.ones(degree)])
