"""The paper's formulas, dense and literal, and graphs to try them on."""

from typing import NamedTuple

import numpy as np
from hypothesis import strategies as st

from gpuedge import Graph
from gpuedge._problem.edges import upload
from gpuedge._problem.options import Options
from gpuedge._problem.problem import prepare

METHODS = [
    "pre",
    "dpe",
    "rge",
    {"pre": 1, "rge": 0.3},
    {"dpe": 1, "rge": 0.2},
    {"pre": 1, "dpe": 1},
    {"pre": 0.2, "dpe": 0.5, "rge": 2},
]


class Paper(NamedTuple):
    B: np.ndarray
    nu: np.ndarray
    f: np.ndarray
    Le: np.ndarray
    W: np.ndarray

    def laplacian(self, method, normalized=True, Phi=None):
        Phi = abs(self.W) if Phi is None else Phi
        Psi = np.sign(self.B.T @ self.B)
        D = np.diag(Phi.sum(axis=1))
        pure = {"pre": D - Psi * Phi, "dpe": D + Psi * Phi, "rge": D - abs(Psi) * Phi}
        L = sum(
            weight * pure[name]
            for name, weight in ({method: 1} if isinstance(method, str) else method).items()
        )
        return L / np.sqrt(np.outer(self.f, self.f)) if normalized else L

    def ncost(self, labels, method, Phi=None):
        L = self.laplacian(method, False, Phi)
        return sum(
            x @ L @ x / (x @ self.f) for x in (1.0 * (labels == c) for c in set(labels) - {-1})
        )

    def links(self, inside):
        """Return Cut, Links+ and Links- of a set of edges."""
        own = self.W[np.ix_(inside, inside)]
        return abs(self.W[np.ix_(inside, ~inside)]).sum(), own.clip(0).sum(), (-own).clip(0).sum()


def paper(graph, nu=None):
    """Work out a loop-free graph's matrices; an undirected graph is doubled."""
    s, t = (np.searchsorted(graph.vertices, end) for end in (graph.source, graph.target))
    w = np.ones(len(s)) if graph.weight is None else abs(graph.weight)
    if not graph.directed:
        s, t, w = np.r_[s, t], np.r_[t, s], np.r_[w, w]
    B = np.zeros((graph.n_vertices, len(s)))
    B[s, np.arange(len(s))], B[t, np.arange(len(s))] = 1, -1
    sigma, out, into = abs(B).sum(axis=1), (B > 0) @ w, (B < 0) @ w
    nu = (out + into) / w.sum() if nu is None else nu
    f = w / 2 * (sigma[s] * nu[s] / out[s] + sigma[t] * nu[t] / into[t])
    Le = B.T @ np.diag(nu) @ B
    return Paper(B, nu, f, Le, Le - np.diag(np.diag(Le)))


def random_graph(n, m, seed=0, weighted=True, directed=True):
    """A multigraph with no loops; with few vertices it has parallel and two-way edges."""
    rng = np.random.default_rng(seed)
    s = rng.integers(n, size=m)
    return Graph(
        s,
        (s + rng.integers(1, n, size=m)) % n,
        rng.lognormal(0, 1, m) if weighted else None,
        directed,
    )


seeds = st.integers(0, 2**20)
multigraphs = st.builds(random_graph, st.integers(2, 14), st.integers(1, 40), seeds, st.booleans())
methods = st.sampled_from(METHODS)


def operator(backend, graph, **options):
    options = Options(components="all", **options)
    return prepare(upload(backend, graph, options), options).L


def cycle(n):
    return Graph(np.arange(n), (np.arange(n) + 1) % n)


def dense(backend, A, width):
    ptr, idx, val = map(backend.to_host, A)
    out = np.zeros((len(ptr) - 1, width))
    np.add.at(out, (np.repeat(np.arange(len(ptr) - 1), np.diff(ptr)), idx), val)
    return out


def dense_dominant(backend, A):
    off = dense(backend, A.off, len(A.excess))
    return off + np.diag(backend.to_host(A.excess) + abs(off).sum(axis=1))


def close(found, wanted, tol=1e-11):
    """Assert agreement, relative to the largest entry wanted."""
    np.testing.assert_allclose(
        found, wanted, rtol=0, atol=tol * max(abs(np.asarray(wanted)).max(initial=0), 1e-3)
    )


def walk_laplacian(graph, method):
    """Return a walk's L, entry by entry and not yet normalised, and its volumes.

    The graph has no loops; an undirected one is doubled.
    """
    s, t = (np.searchsorted(graph.vertices, end) for end in (graph.source, graph.target))
    w = np.ones(len(s)) if graph.weight is None else abs(graph.weight)
    if not graph.directed:
        s, t, w = np.r_[s, t], np.r_[t, s], np.r_[w, w]
    each = np.arange(graph.n_vertices)[:, None]
    at = np.r_[each == s, each == t] if method == "pre" else (each == s) | (each == t)
    at = at[at.any(axis=1)]
    strength = at @ w
    L = np.diag(2 * w)
    for edges, d in zip(at, strength + strength.mean() / 10, strict=True):
        L -= np.outer(w * edges, w * edges) / d
    return L, w
