"""Telling whether a node can leave its cluster without cutting it in two."""

from __future__ import annotations

from gpuedge._backends.portable.language import SCRATCH, Int32s, int64, portable, scratch_ints
from gpuedge._partition.multilevel.kernels.state import State
from gpuedge._partition.multilevel.kernels.structures import Rows, entries


@portable
def _find(values: Int32s, n: int, wanted: int) -> bool:
    for i in range(n):  # noqa: SIM110, as Numba has no `any` of a generator
        if values[i] == wanted:
            return True
    return False


@portable
def _moves_before(state: State, v: int, now: float) -> bool:
    return now > 0 and state.wish[v] != state.label[v] and state.time[v] <= now


@portable
def stays_connected(links: Rows, state: State, u: int, target: int, now: float) -> bool:
    """Tell whether u's cluster and the `target` are each one piece, if u moves at the time `now`.

    Its neighbours in its cluster must reach each other without it, breadth first. A search that
    needs more than `SCRATCH` nodes has failed. It looks at whole layers only, so that the order of
    the links plays no part.

    A node that wishes to move earlier may or may not do so. So no way may lead through one, and u
    waits if a neighbour is to leave or enter its cluster.
    """
    label = state.label
    own = label[u]
    queue = scratch_ints()
    n_wanted = 0
    touches_target = False
    for entry in entries(links, u):
        v = int64(links.column[entry])
        if _moves_before(state, v, now):
            if label[v] == own or state.wish[v] == own:
                return False
        elif label[v] == own:
            queue[0] = v if n_wanted == 0 else min(v, queue[0])
            n_wanted += 1
        elif label[v] == target:
            touches_target = True
    if not touches_target:
        return False

    head = 0
    tail = 1
    n_reached = 0
    while head < tail and n_wanted > 1:
        end_of_layer = tail
        while head < end_of_layer:
            for entry in entries(links, queue[head]):
                v = int64(links.column[entry])
                if v == u:
                    n_reached += 1
                elif label[v] == own and tail <= SCRATCH and not _find(queue, tail, v):
                    if _moves_before(state, v, now):
                        continue
                    if tail < SCRATCH:
                        queue[tail] = v
                    tail += 1
            head += 1
        if n_reached == n_wanted or tail > SCRATCH:
            break
    return n_wanted <= 1 or n_reached == n_wanted
