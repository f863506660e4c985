"""Help with choosing K."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from gpuedge._backends.base import Backend
from gpuedge._cluster import as_graph
from gpuedge._errors import warn
from gpuedge._explain.summary import as_text
from gpuedge._explain.tables import Columns
from gpuedge._labels import kmeans
from gpuedge._operators.cost import costs, random_ncost
from gpuedge._operators.method import MethodLike
from gpuedge._pipeline import devices, spectral
from gpuedge._pipeline.options import Options
from gpuedge._pipeline.problem import prepare, upload
from gpuedge._progress import announce
from gpuedge._result import frame

if TYPE_CHECKING:
    import pandas as pd


class Scan:
    """Gaps and costs for each K, as `scan_clusters` returns them.

    Attributes
    ----------
    suggested : int or None
        The K after which the spectrum has a clear gap; None if the graph suggests no K.

    Examples
    --------
    >>> import gpuedge
    >>> path = gpuedge.Graph(range(50), range(1, 51))
    >>> print(gpuedge.scan_clusters(path, 6).suggested)
    None
    """

    def __init__(self, columns: Columns, suggested: int | None) -> None:
        self._columns, self.suggested = columns, suggested

    @property
    def table(self) -> pd.DataFrame:
        """One row per K: its eigenvalue, the gap ``λ_K+1 / λ_K``, and NCost beside chance."""
        return frame(self._columns)

    def __repr__(self) -> str:
        verdict = (
            f"The gap suggests K = {self.suggested}."
            if self.suggested
            else "The graph suggests no K: no gap stands out."
        )
        return f"{as_text(self._columns)}\n\n{verdict}"


def scan_clusters(
    graph: Any, max_clusters: int = 32, method: MethodLike = "rge", **options: Any
) -> Scan:
    """Cluster spectrally for every K up to `max_clusters`, from one eigensolve.

    `options` are those of `spectral_embedding`, and `n_init`.

    Examples
    --------
    >>> import gpuedge
    >>> cliques = [(10 * c + i, 10 * c + j) for c in range(3) for i in range(8) for j in range(i)]
    >>> gpuedge.scan_clusters([*cliques, (0, 10), (11, 20)], 8).suggested
    3
    """
    if unused := {"algorithm", "refine", "balance"} & set(options):
        raise TypeError(f"a scan is always spectral, and takes no {min(unused)}")
    chosen, graph = Options("auto", method, max_clusters=max_clusters, **options), as_graph(graph)

    def work(backend: Backend) -> tuple[Scan, list[str], bool]:
        problem = prepare(upload(backend, graph, chosen), chosen)
        announce("eigenvectors")
        L, spectrum = (
            problem.L,
            spectral.lowest_pairs(problem, min(max_clusters, problem.L.total), chosen),
        )
        counts, found, doubts = range(1, len(spectrum.values) + 1), [], []
        for k in counts:
            announce(f"k-means, K = {k}")
            embedding, rng = (
                kmeans.embed(L, (part := spectrum.first(k)).vectors),
                np.random.default_rng(chosen.random_state),
            )
            centres = kmeans.find_centres(
                L, embedding.rows, k, 8 if chosen.n_init == "auto" else chosen.n_init, rng
            )
            labels = kmeans.fill_empty(L, kmeans.finish(L, embedding.rows, centres), k)
            found.append(float(costs(L, labels, k).ratios(L.method).sum()))
            doubts.append(spectral.doubt(L, part, embedding))
        columns = {
            "n_clusters": list(counts),
            "eigenvalue": spectrum.values,
            "gap": spectral.gaps(spectrum),
            "ncost": found,
        }
        columns |= {
            "random_ncost": [random_ncost(L, k) for k in counts],
            "determined": [not doubt for doubt in doubts],
        }
        k, clear = spectral.suggest(spectrum)
        scan = Scan(columns, k if clear and not doubts[k - 1] else None)
        return scan, problem.notices + spectral.convergence_notice(spectrum), spectrum.converged

    (scan, notices, _), _ = devices.run(graph, chosen, work, lambda done: done[2])
    for notice in notices:
        warn(notice)
    return scan
