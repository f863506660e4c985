"""Making a coarser level from trees of nodes, with no sorting; and making copies of a level."""

from __future__ import annotations

from gpuedge._backends.portable.language import Int32s, Int64s, atomic_add, hashed, kernel
from gpuedge._partition.multilevel.kernels.partners import root_of
from gpuedge._partition.multilevel.kernels.structures import Nodes, Rows, Table, add_entry, entries


@kernel
def mark_roots(u: int, partner: Int32s, is_root: Int32s) -> None:
    """Set ``is_root[u + 1]``, so that its running sum numbers the roots from 0."""
    is_root[u + 1] = partner[partner[u]] == u and u <= partner[u]
    if u == 0:
        is_root[0] = 0


@kernel
def join_tree(
    u: int, fine: Nodes, partner: Int32s, number: Int32s, coarse_node: Int32s, root: Int32s,
    coarse: Nodes,
) -> None:  # fmt: skip
    """Add a node to the coarse one that has the `number` of its root."""
    own_root = root_of(partner, u)
    c = number[own_root]
    coarse_node[u] = c
    if u == own_root:
        root[c] = u
    atomic_add(coarse.volume, c, fine.volume[u])
    atomic_add(coarse.load, c, fine.load[u])
    if fine.excess[u]:
        atomic_add(coarse.excess, c, fine.excess[u])
    if fine.n_fixed[u]:
        atomic_add(coarse.n_fixed, c, fine.n_fixed[u])


@kernel
def count_entries(u: int, rows: Rows, new_row: Int32s, n_entries: Int64s) -> None:
    """Add a row's length to that of its new row, if it has one."""
    if new_row[u] >= 0:
        atomic_add(n_entries, new_row[u], rows.length[u])


@kernel
def move_entries(u: int, rows: Rows, new_row: Int32s, are_links: int, table: Table) -> None:
    """Add a row to its new one. The columns of links move too, and a node's own is dropped."""
    row = new_row[u]
    if row < 0:
        return
    for entry in entries(rows, u):
        column = new_row[rows.column[entry]] if are_links else rows.column[entry]
        if column != row or not are_links:
            add_entry(table, row, column, rows.value[entry])


@kernel
def copy_row(i: int, n: int, rows: Rows, stop: Int64s, column_step: int, copies: Rows) -> None:
    """Fill row i of some copies of n rows, given the running sum of their lengths."""
    copy = i // n
    u = i - copy * n
    place = copy * stop[n - 1] + stop[u] - rows.length[u]
    copies.start[i] = place
    copies.length[i] = rows.length[u]
    for entry in entries(rows, u):
        copies.column[place] = rows.column[entry] + copy * column_step
        copies.value[place] = rows.value[entry]
        place += 1


@kernel
def overlay(
    i: int, n: int, n_fixed: Int64s, pool: Int32s, parents: Int64s, n_parents: int, block: Int64s
) -> None:
    """Give node i of some copies of n a hash of its labels in that copy's parents.

    The parents are rows of the `pool`. Fixed nodes get other hashes than free ones.
    """
    copy = i // n
    u = i - copy * n
    code = int(n_fixed[u] > 0)
    for parent in range(copy * n_parents, (copy + 1) * n_parents):
        code = hashed(code + 1, pool[parents[parent] * n + u])
    block[i] = code
