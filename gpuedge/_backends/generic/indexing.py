"""Counting, grouping and selecting by integer keys: sorts, scans and scatters."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gpuedge._backends.generic import Operations
from gpuedge._backends.structures import Array, Csr, Groups, Incidence

SIGN_BIT = np.uint64(2**63)


class Entries(NamedTuple):
    """The entries of some chosen rows of a compressed structure."""

    row: Array
    """Each entry's row, as a place in the list of chosen rows."""
    position: Array
    """Where the entry is stored."""


class Ordering(NamedTuple):
    """A new order for a graph's edges and vertices."""

    edges: Array
    """(M,): the old numbers of the edges, in their new order."""
    new_vertex: Array
    """(N,): each vertex's new number."""


class Indexing(Operations):
    """Keys are integers from 0 to n - 1."""

    def offsets(self, counts: Array) -> Array:
        """Return the running sum of `counts`, starting at 0, and so one longer."""
        indptr = self.xp.zeros(len(counts) + 1, "int64")
        indptr[1:] = self.xp.cumsum(counts)
        return indptr

    def count(self, mask: Array) -> int:
        """Return at how many indices `mask` holds."""
        return int(self.xp.count_nonzero(mask))

    def count_by(self, keys: Array, n: int) -> Array:
        """Return how often each key occurs, as int64 of shape (n,)."""
        return self.xp.bincount(keys, minlength=n)

    def sum_by(self, keys: Array, values: Array, n: int) -> Array:
        """Return the sum of each key's values, as float64 of shape (n,)."""
        if not len(keys):  # bincount would return integers
            return self.xp.zeros(n)
        return self.xp.bincount(keys, values, n)

    def max_by(self, keys: Array, values: Array, n: int, initial: float = 0) -> Array:
        """Return the greatest of each key's values and `initial`, exactly, as (n,).

        The values are int32, uint64, or float64 without NaN. The result has their type.
        """
        return self._extremes_by(self.xp.maximum, keys, values, n, initial)

    def min_by(self, keys: Array, values: Array, n: int, initial: float) -> Array:
        """Return the least of each key's values and `initial`: see `max_by`."""
        return self._extremes_by(self.xp.minimum, keys, values, n, initial)

    def _extremes_by(self, ufunc: Any, keys: Array, values: Array, n: int, initial: float) -> Array:
        xp = self.xp
        extremes = xp.full(n, initial, values.dtype)
        if values.dtype != "float64":
            ufunc.at(extremes, keys, values)
            return extremes
        # CuPy's `at` rounds float64 to float32, so integers of the same order stand in.
        ordered = _ordered_bits(xp, extremes)
        ufunc.at(ordered, keys, _ordered_bits(xp, values))
        return xp.where(ordered >= SIGN_BIT, ordered ^ SIGN_BIT, ~ordered).view("float64")

    def lookup(self, table: Array, keys: Array) -> Array:
        """Return ``table[keys]``, for a table of int32."""
        return table.take(keys)

    def where(self, mask: Array) -> Array:
        """Return the indices at which `mask` holds, as int32."""
        return self.xp.flatnonzero(mask).astype("int32")

    def renumber(self, mask: Array) -> Array:
        """Return each index's place among those at which `mask` holds: the inverse of `where`."""
        return self.xp.cumsum(mask, dtype="int32") - 1

    def group(self, keys: Array, n: int) -> Groups:
        """Sort positions by their key, stably."""
        order = self.xp.argsort(keys, kind="stable").astype("int32")
        return Groups(self.offsets(self.count_by(keys, n)), order)

    def incidence(self, source: Array, target: Array, n: int) -> Incidence:
        """Index an edge list by its n vertices."""
        leaving, entering = self.backend.tasks.map(lambda end: self.group(end, n), (source, target))
        return Incidence(source, target, leaving, entering)

    def entry_rows(self, indptr: Array) -> Array:
        """Return the row of each entry: the row indices of COO, from the offsets of CSR."""
        rows = self.xp.arange(len(indptr) - 1, dtype="int32")
        return self.xp.repeat(rows, indptr[1:] - indptr[:-1])

    def entries_of(self, indptr: Array, rows: Array) -> Entries:
        """List the entries of `rows`, which may repeat, row after row."""
        new_starts = self.offsets(indptr[rows + 1] - indptr[rows])
        row = self.entry_rows(new_starts)
        displacement = indptr[rows] - new_starts[:-1]
        return Entries(row, self.xp.arange(len(row)) + displacement[row])

    def stack(self, parts: Sequence[Csr]) -> Csr:
        """Put matrices one below the other."""
        if len(parts) == 1:
            return parts[0]
        concatenate = self.xp.concatenate
        return Csr(
            self.offsets(concatenate([part.lengths for part in parts])),
            concatenate([part.indices for part in parts]),
            concatenate([part.data for part in parts]),
        )

    def pair_sums(self, edges: Incidence, labels: Array, k: int, nu: Array, sigma: Array) -> Array:
        """Return each cluster's Cut, Links⁺ and Links⁻, as (3, k): `pair_terms`, summed.

        `labels` has one entry for each edge, where -1 is in no cluster. `nu` and `sigma` hold each
        vertex's importance and its number of edges.
        """
        xp = self.xp
        labelled = self.where(labels >= 0)
        # Only the pairs of a vertex and a cluster that occur get a slot.
        keys = [end[labelled].astype("int64") * k + labels[labelled] for end in edges.ends]
        keys, slot = xp.unique(xp.concatenate(keys), return_inverse=True)
        n_out = self.count_by(slot[: len(labelled)], len(keys))
        n_in = self.count_by(slot[len(labelled) :], len(keys))
        terms = pair_terms(n_out, n_in, nu[keys // k], sigma[keys // k])
        return xp.stack([self.sum_by(keys % k, term, k) for term in terms])

    def local_order(self, source: Array, target: Array, n: int) -> Ordering | None:
        """Return an order that keeps neighbours together in memory, or None if none would pay."""
        return None

    def number_components(self, source: Array, target: Array, n: int) -> tuple[Array, int]:
        """Number the weak components from 0. Return each vertex's, and their count."""
        root = self.components(source, target, n)
        is_root = root == self.xp.arange(n, dtype="int32")
        return self.lookup(self.renumber(is_root), root), self.count(is_root)

    def number_trees(self, parent: Array) -> tuple[Array, int]:
        """Do the same for a forest, given each node's parent. A root is its own, or on a cycle."""
        each = self.xp.arange(len(parent), dtype="int32")
        return self.number_components(each, parent, len(parent))

    def components(self, source: Array, target: Array, n: int) -> Array:
        """Return the lowest vertex of each vertex's weak component, (n,).

        This is hooking and pointer jumping, after Shiloach and Vishkin (1982).
        """
        xp = self.xp
        root = xp.arange(n, dtype="int32")
        while len(source):
            # Hook the higher end of each edge onto the lower.
            lowest = self.min_by(xp.maximum(source, target), xp.minimum(source, target), n, n)
            root = xp.minimum(root, lowest)
            grandparent = root[root]
            while bool((grandparent != root).any()):
                root = grandparent
                grandparent = root[root]
            # Only edges between different trees are left to do.
            source = root[source]
            target = root[target]
            between = self.where(source != target)
            source = source[between]
            target = target[between]
        return root


def _ordered_bits(xp: Any, values: Array) -> Array:
    """Map float64 to uint64, one to one, and keeping the order.

    In IEEE 754 the bits after the sign rise with the magnitude. So a positive number gets the top
    bit set, and a negative one has all its bits inverted.
    """
    bits = values.view("uint64")
    return xp.where(bits >= SIGN_BIT, ~bits, bits | SIGN_BIT)


def pair_terms(n_out: Array, n_in: Array, nu: Array, sigma: Array) -> tuple[Array, Array, Array]:
    """Return a vertex's part in one cluster's Cut, Links⁺ and Links⁻.

    Of the vertex's `sigma` edges, `n_out` leave it and `n_in` enter it within the cluster. Each
    ordered pair of different edges there weighs `nu`.
    """
    inside = n_out + n_in
    cut = nu * inside * (sigma - inside)
    alike = nu * (n_out * n_out + n_in * n_in - inside)
    through = 2 * nu * n_out * n_in
    return cut, alike, through
