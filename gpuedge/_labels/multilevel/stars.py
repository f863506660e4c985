"""The finest level's nodes: each edge goes with the other edges of one of its ends."""

from __future__ import annotations

from gpuedge._backends.structures import Array
from gpuedge._labels.multilevel.coarsening import runs
from gpuedge._operators.flow import FlowOperator


def find_stars(
    L: FlowOperator, cap: float, labels: Array | None, merged_by_seed: int | None = None
) -> tuple[Array, int]:
    """Group each edge with its end of larger ``a = ν σ``, to whose other edges it is tied most.

    Parameters
    ----------
    L : FlowOperator
    cap : float
        A star of more volume, such as a hub's, is cut into runs of about this much.
    labels : array of shape (L.size,), or None
        If given, edges of different labels go into different stars.
    merged_by_seed : int, optional
        If given, a few neighbouring stars are merged at once. That spares building the largest
        level, but what is cut from such a group need not be one piece.

    Returns
    -------
    star : array of shape (L.size,)
    n_stars : int
    """
    backend = L.backend
    xp = backend.xp
    indexing = backend.indexing
    a = L.network.nu * L.network.sigma
    centre = backend.contraction.heavier_ends(L.network.edges, a)
    n = len(a)
    if merged_by_seed is not None:
        partner = backend.contraction.closest_vertices(L.network.edges, a, merged_by_seed)
        group, n = indexing.number_trees(partner)
        centre = indexing.lookup(group, centre)

    volume = indexing.sum_by(centre, L.mass, n)
    must_divide = volume > cap
    if labels is not None:
        highest = xp.zeros(n, "int32")
        xp.maximum.at(highest, centre, labels)
        must_divide[centre[indexing.lookup(highest, centre) != labels]] = True
    is_whole = (volume > 0) & ~must_divide
    n_whole = indexing.count(is_whole)
    star = indexing.lookup(indexing.renumber(is_whole), centre)
    if not indexing.count(must_divide):
        return star, n_whole

    rest = indexing.where(must_divide.take(centre))
    keys = centre[rest].astype("int64")
    if labels is not None:
        keys += n * labels[rest].astype("int64")
    run, n_runs = runs(backend, keys, L.mass[rest], cap)
    star[rest] = n_whole + run
    return star, n_whole + n_runs
