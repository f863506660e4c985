"""Building sparse structures from sorts, gathers and segment sums alone."""

from __future__ import annotations

from typing import Any

from gpuedge._backends.structures import Array, Csr, Dominant, Groups, Incidence, PairRule

PICKING_PASSES = 2
"""Passes of the independent-set search."""


def scramble(x: Array) -> Array:
    """Hash uint32 values, one to one. Randomness from here is the same on every device."""
    x = (x ^ (x >> 16)) * 0x21F0AAAD
    x = (x ^ (x >> 15)) * 0x735A2D97
    return x ^ (x >> 15)


class SparseOps:
    """The structural half of a back end, in array operations that NumPy and CuPy share."""

    xp: Any

    def offsets(self, counts: Array) -> Array:
        """Return the running sum of `counts`, starting at 0."""
        ptr = self.xp.zeros(len(counts) + 1, "int64")
        ptr[1:] = self.xp.cumsum(counts)
        return ptr

    def count_by(self, keys: Array, n: int) -> Array:
        """Count each key below n."""
        return self.xp.bincount(keys, minlength=n) if len(keys) else self.xp.zeros(n, "int64")

    def sum_by(self, keys: Array, values: Array, n: int) -> Array:
        """Add up the values of each key below n."""
        return self.xp.bincount(keys, values, n) if len(keys) else self.xp.zeros(n)

    def where(self, mask: Array) -> Array:
        """Return the indices at which `mask` holds."""
        return self.xp.flatnonzero(mask).astype("int32")

    def renumber(self, mask: Array) -> Array:
        """Return each index's place among those at which `mask` holds."""
        return self.xp.cumsum(mask, dtype="int32") - 1

    def group(self, keys: Array, n: int) -> Groups:
        """Sort positions by their key, stably."""
        order = self.xp.argsort(keys, kind="stable").astype("int32")
        return Groups(self.offsets(self.count_by(keys, n)), order)

    def owners(self, ptr: Array) -> Array:
        """Return the row of each entry."""
        return self.xp.repeat(self.xp.arange(len(ptr) - 1, dtype="int32"), ptr[1:] - ptr[:-1])

    def expand(self, ptr: Array, rows: Array) -> tuple[Array, Array]:
        """List the entries of `rows`: for each, its place in `rows` and its own position."""
        starts = self.offsets(ptr[rows + 1] - ptr[rows])
        which = self.owners(starts)
        return which, self.xp.arange(len(which)) + (ptr[rows] - starts[:-1])[which]

    def absolute_sums(self, A: Csr) -> Array:
        """Return ``|A| 1``."""
        return self.sum_by(self.owners(A.ptr), abs(A.val), A.n_rows)

    def components(self, source: Array, target: Array, n: int) -> Array:
        """Return the lowest vertex of each vertex's weak component."""
        xp = self.xp
        root = xp.arange(n, dtype="int32")
        while len(source):
            xp.minimum.at(root, xp.maximum(source, target), xp.minimum(source, target))
            while bool(((above := root[root]) != root).any()):
                root = above
            source, target = root[source], root[target]
            apart = self.where(source != target)
            source, target = source[apart], target[apart]
        return root

    def coalesce(self, rows: Array, cols: Array, values: Array, n: int) -> Dominant:
        """Add up repeated off-diagonal entries; what cancels becomes excess."""
        keys, slot = self.xp.unique(rows.astype("int64") * n + cols, return_inverse=True)
        plus = self.sum_by(slot, self.xp.maximum(values, 0.0), len(keys))
        minus = self.sum_by(slot, self.xp.maximum(-values, 0.0), len(keys))
        rows = keys // n
        off = Csr(self.offsets(self.count_by(rows, n)), (keys % n).astype("int32"), plus - minus)
        return Dominant(off, self.sum_by(rows, 2 * self.xp.minimum(plus, minus), n))

    def vertex_matrix(self, edges: Incidence, values: Array) -> Dominant:
        """Put each nonzero ``values[p]`` at (source, target) and at (target, source)."""
        live, join = self.where(values != 0), self.xp.concatenate
        s, t, values = edges.source[live], edges.target[live], values[live]
        return self.coalesce(join([s, t]), join([t, s]), join([values, values]), edges.n_vertices)

    def transpose(self, A: Csr, names: Array, place: Array) -> Csr:
        """Move entry (i, j) to ``(place[j], names[i])``."""
        by_column = self.group(place[A.idx], len(place))
        order = by_column.members
        return Csr(by_column.ptr, names[self.owners(A.ptr)[order]], A.val[order])

    def independent_set(self, A: Csr, allowed: Array, salt: int) -> Array:
        """Pick allowed rows, no two adjacent, preferring short ones (Luby's method)."""
        xp, n = self.xp, A.n_rows
        noise = scramble(xp.arange(n, dtype="uint32") + salt).astype("int64")
        priority, rows = (A.lengths << 32) | noise, self.owners(A.ptr)
        yields = priority[A.idx] < priority[rows]
        chosen = xp.zeros(n, "bool")
        for _ in range(PICKING_PASSES):
            free = allowed & ~chosen & (self.count_by(rows[chosen[A.idx]], n) == 0)
            chosen |= free & (self.count_by(rows[free[A.idx] & yields], n) == 0)
        return chosen

    def multipliers(self, A: Dominant, rows: Array, names: Array) -> tuple[Csr, Array]:
        """Return the pivots of `rows`, and ``-A[rows] / pivot`` with columns renamed."""
        which, entries = self.expand(A.off.ptr, rows)
        values = A.off.val[entries]
        pivots = A.excess[rows] + self.sum_by(which, abs(values), len(rows))
        ptr = self.offsets(A.off.lengths[rows])
        return Csr(ptr, names[A.off.idx[entries]], -values / pivots[which]), pivots

    def schur(self, A: Dominant, chosen: Array, density: float, salt: int) -> Dominant:
        """Eliminate an independent set of rows.

        Eliminating v joins each pair i, j of its neighbours. That entry is kept with
        probability ``density * (|a_vi| + |a_vj|) / a_vv``, which bounds its leverage, and
        scaled up to stay unbiased. Pairs with v's strongest neighbour are always kept, so
        nothing comes apart. An infinite density is exact.
        """
        xp, (ptr, idx, val), n = self.xp, A.off, len(chosen)
        rows, new, kept = self.owners(ptr), self.renumber(~chosen), self.where(~chosen)
        pivot = A.excess + self.sum_by(rows, abs(val), n)
        strongest = xp.zeros(n)
        xp.maximum.at(strongest, rows, abs(val))

        spokes = self.where(chosen[rows])
        v = rows[spokes]
        excess = A.excess + self.sum_by(idx[spokes], abs(val[spokes]) * A.excess[v] / pivot[v], n)

        first, second = self.expand(ptr, v)
        first = spokes[first]
        v, i, j, a, b = rows[first], idx[first], idx[second], val[first], val[second]
        fill, keep = -(a * b) / pivot[v], i != j
        if density < float("inf"):
            chance = xp.minimum(density * (abs(a) + abs(b)) / pivot[v], 1.0)
            chance = xp.where(xp.maximum(abs(a), abs(b)) == strongest[v], 1.0, chance)
            key = scramble(xp.arange(n, dtype="uint32") + salt)
            keep &= scramble((key[i] + key[j]) ^ key[v]) < chance * 2.0**32
            fill = fill / xp.maximum(chance, 1e-300)

        stay, keep = self.where(~chosen[rows] & ~chosen[idx]), self.where(keep)
        off, cancelled = self.coalesce(
            new[xp.concatenate([rows[stay], i[keep]])],
            new[xp.concatenate([idx[stay], j[keep]])],
            xp.concatenate([val[stay], fill[keep]]),
            len(kept),
        )
        return Dominant(off, excess[kept] + cancelled)

    def assemble(self, edges: Incidence, rule: PairRule) -> Csr:
        """Build the M x M matrix of `rule`, with sorted columns and no repeats."""
        xp, m = self.xp, len(edges.source)
        stored = self.where(rule.diagonal != 0)
        parts = [(stored, stored, rule.diagonal[stored])]
        for end, own in ((edges.source, edges.leaving), (edges.target, edges.entering)):
            for side in (edges.leaving, edges.entering):
                p, entries = self.expand(side.ptr, end)
                q = side.members[entries]
                p, q = p[p != q], q[p != q]
                value = rule.nu[end[p]] * (rule.alike if side is own else rule.through)
                parts.append((p, q, value * (rule.scale[p] * rule.scale[q])))
        rows, cols, values = (xp.concatenate(column) for column in zip(*parts, strict=True))
        return self.coalesce(rows, cols, values, m).off
