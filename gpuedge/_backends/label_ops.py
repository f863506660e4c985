"""k-means steps and label counts, in array operations that NumPy and CuPy share."""

from __future__ import annotations

import numpy as np

from gpuedge._backends.sparse_ops import SparseOps
from gpuedge._backends.structures import Array, Assignment, Incidence, Market, Units

MAX_LLOYD = 300
BATCH = 2**17
"""Distances that batched k-means holds at once."""


class LabelOps(SparseOps):
    """The labelling half of a back end."""

    def to_host(self, x: Array) -> np.ndarray:
        """Bring an array to the host."""
        return np.asarray(x)

    def assign(self, X: Array, centres: Array, price: Array | None = None) -> Assignment:
        """Give each row the centre of least squared distance plus `price` (host arrays)."""
        xp, (k, d) = self.xp, centres.shape
        C = xp.asarray(centres.astype(X.dtype))
        price = xp.asarray(np.zeros(k, X.dtype) if price is None else price.astype(X.dtype))
        labels, sums, inertia = xp.empty(len(X), "int32"), xp.zeros((k, d)), xp.zeros(1)
        step = max(2**24 // k, 1)
        for lo in range(0, len(X), step):
            rows = X[lo : lo + step]
            labels[lo : lo + step] = own = (
                rows @ (-2 * C.T) + ((C * C).sum(axis=1) + price)
            ).argmin(axis=1)
            sums += (own == xp.arange(k)[:, None]).astype(X.dtype) @ rows
            inertia += ((rows - C[own]) ** 2).sum(dtype="float64")
        counts = self.to_host(self.count_by(labels, k))
        return Assignment(labels, self.to_host(sums), counts, float(inertia[0]))

    def lloyd(self, X: Array, starts: Array, tol: float) -> tuple[Array, np.ndarray]:
        """Run Lloyd's method from each of (R, K, D) starts, until it gains under `tol`."""
        xp, (n_starts, k, d) = self.xp, starts.shape
        centres, inertia = starts.copy(), np.full(n_starts, np.inf)
        squares, clusters = (
            float((X * X).sum(dtype="float64")),
            xp.arange(k, 0, -1).astype("uint8" if k < 256 else "int32")[:, None],
        )
        padded = xp.concatenate([X, xp.ones((len(X), 1), X.dtype)], axis=1)
        step = max(BATCH // (len(X) * k), 1)
        for lo in range(0, n_starts, step):
            running = np.arange(lo, min(lo + step, n_starts))
            for _ in range(MAX_LLOYD):
                C = centres[which := xp.asarray(running)]
                weights = xp.concatenate([-2 * C, (C * C).sum(axis=2, keepdims=True)], axis=2)
                scores = (weights.reshape(-1, d + 1) @ padded.T).reshape(-1, k, len(X))
                # This is argmin, but several times faster over so short an axis.
                ranks = (scores == scores.min(axis=1, keepdims=True)) * clusters
                scores[...] = ranks == ranks.max(axis=1, keepdims=True)
                sums = (scores.reshape(-1, len(X)) @ padded).reshape(-1, k, d + 1)
                counts = sums[:, :, d:]
                means = sums[:, :, :d] / xp.maximum(counts, 1)
                centres[which] = xp.where(counts > 0, means, C)
                now = squares - self.to_host((counts * means * means).sum(axis=(1, 2)))
                gained, inertia[running] = now < inertia[running] * (1 - tol), now
                if not len(running := running[gained & (now > 0)]):
                    break
        return centres, inertia

    def finish_kmeans(self, X: Array, centres: np.ndarray, tol: float) -> Array | None:
        """Return the labels of a library's k-means from `centres`, if this device has one."""
        return None

    def pair_sums(self, edges: Incidence, labels: Array, k: int, nu: Array, sigma: Array) -> Array:
        """Return Cut, Links⁺ and Links⁻ of each cluster, (3, k). Label -1 is in none."""
        xp, member = self.xp, self.where(labels >= 0)
        keys = [end[member].astype("int64") * k + labels[member] for end in edges[:2]]
        keys, slot = xp.unique(xp.concatenate(keys), return_inverse=True)
        out, into = (
            self.count_by(half, len(keys)) for half in (slot[: len(member)], slot[len(member) :])
        )
        terms = pair_terms(out, into, nu[keys // k], sigma[keys // k])
        return xp.stack([self.sum_by(keys % k, term, k) for term in terms])

    def tally(self, edges: Incidence, labels: Array, k: int, alike: float, through: float) -> Array:
        """Return each cluster's pull on an edge that leaves, then enters, each vertex: (N, 2k)."""
        n = edges.n_vertices
        out, into = (
            self.count_by(end.astype("int64") * k + labels, n * k).reshape(n, k).astype("float32")
            for end in edges[:2]
        )
        return self.xp.concatenate(
            [alike * out + through * into, alike * into + through * out], axis=1
        )

    def best_moves(
        self,
        edges: Incidence,
        nu: Array,
        table: Array,
        units: Units,
        active: Array,
        labels: Array,
        market: Market,
    ) -> tuple[Array, Array]:
        """Return each active unit's best other cluster, and the change in NCost plus price."""
        xp, k, own = self.xp, len(market.volume), labels[active]
        members = active
        if units.groups is not None:
            which, entries = self.expand(units.groups.ptr, active)
            members = units.groups.members[entries]
        s, t = edges.source[members], edges.target[members]
        pull = nu[s][:, None] * table[s][:, :k] + nu[t][:, None] * table[t][:, k:]
        if units.groups is not None:
            pull = xp.stack([self.sum_by(which, pull[:, c], len(active)) for c in range(k)], axis=1)
        f, cost, inner = (per_unit[active] for per_unit in units[1:])
        at = xp.arange(len(active))
        join = cost[:, None] - 2 * pull - f[:, None] * market.ratio
        join = join / (market.volume + f[:, None]) + f[:, None] * market.price
        join[at, own] = np.inf
        leave = 2 * (pull[at, own] - inner) - cost + f * market.ratio[own]
        leave = leave / xp.maximum(market.volume[own] - f, 1e-9 * f) - f * market.price[own]
        best = join.argmin(axis=1)
        return best.astype("int32"), join[at, best] + leave


def pair_terms(out: Array, into: Array, nu: Array, sigma: Array) -> tuple[Array, Array, Array]:
    """Return a vertex's part in a cluster's Cut, Links⁺ and Links⁻, from its edges there."""
    inside = out + into
    return (
        nu * inside * (sigma - inside),
        nu * (out * out + into * into - inside),
        2 * nu * out * into,
    )
