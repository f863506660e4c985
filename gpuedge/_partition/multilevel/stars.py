"""The finest level's nodes: each edge goes with the other edges of one of its ends."""

from __future__ import annotations

from gpuedge._backends.structures import Array
from gpuedge._operators.flow import FlowOperator
from gpuedge._partition.multilevel.coarsening import runs
from gpuedge._partition.multilevel.contraction import Contraction


def find_stars(
    L: FlowOperator,
    size: Array,
    cap: float,
    labels: Array | None,
    merged_by_seed: int | None = None,
) -> tuple[Array, int]:
    """Group each edge with its end of larger ``a = ν σ``, to whose other edges it is tied most.

    Parameters
    ----------
    L : FlowOperator
    size : array of shape (L.size,)
    cap : float
        A star of more size, such as a hub's, is cut into runs of about this much.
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
    centre = Contraction.on(backend).heavier_ends(L.network.edges, a)
    n = len(a)
    if L.method.through <= 0:  # the edges that enter are not tied to those that leave
        centre = xp.where(centre == L.network.edges.target, centre + n, centre)
        n *= 2
    elif merged_by_seed is not None:
        partner = Contraction.on(backend).closest_vertices(L.network.edges, a, merged_by_seed)
        group, n = indexing.number_trees(partner)
        centre = indexing.lookup(group, centre)

    volume = indexing.sum_by(centre, L.mass, n)
    must_divide = (volume if size is L.mass else indexing.sum_by(centre, size, n)) > cap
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
    run, n_runs = runs(backend, keys, size[rest], cap)
    star[rest] = n_whole + run
    return star, n_whole + n_runs
