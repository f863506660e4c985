"""Reading the number of clusters from the gaps in the spectrum."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gpuedge._backends.structures import Array
from gpuedge._eigen.spectrum import Spectrum
from gpuedge._kmeans.kmeans import Embedding
from gpuedge._operators.chance import random_ncost
from gpuedge._operators.cost import costs
from gpuedge._operators.pairs import Operator
from gpuedge._operators.walk import WalkOperator
from gpuedge._pipeline import checks, choosing_k_for_walks, spectral
from gpuedge._pipeline.context import Context
from gpuedge._progress import announce

ZERO_ROUNDING = 1e-12
"""An eigenvalue below this share of the largest one found is zero."""
CLEAR_GAP = 1.5
"""How much wider than on a featureless path or ring a gap must be, to suggest a K."""
QUICK_RESTARTS = 8
MINOR_SHARE = 1 / 10
"""A cluster of under this many even shares, of the edges and of the volume, is a minor one."""


class Suggestion(NamedTuple):
    """The likeliest number of clusters, and whether the gap after it stands out."""

    k: int
    is_clear: bool


def choose_k(run: Context) -> Context:
    """Return the run with only the eigenpairs before the most telling gap."""
    spectrum = spectral.solve_for_labels(run)

    def count_major(k: int) -> int:
        return _count_major_clusters(run.L, *_quick_labels(_with_k(run, k)))

    if isinstance(run.L, WalkOperator):
        modularity = run.L.modularity
        k, is_clear = choosing_k_for_walks.suggest_k(
            spectrum, lambda k: modularity(_quick_labels(_with_k(run, k))[1], k)
        )
        why = "nor does modularity have a peak"
    else:
        k, is_clear = suggest_k(spectrum, count_major)
        why = "but for islands and appendages"
    if not is_clear:
        run.problem.notices.append(
            f"the graph suggests no number of clusters up to {run.k}: no gap in the spectrum "
            f"stands out, {why}, and {k} was taken as the least unlikely"
        )
    return _with_k(run, k)


def scan(run: Context) -> tuple[dict[str, Any], int | None]:
    """Return columns with a row for each K up to the run's, and the K that stands out, if any."""
    L = run.L
    spectrum = spectral.solve_for_labels(run)
    counts = list(range(1, run.k + 1))

    def try_k(k: int) -> tuple[float, bool, float]:
        fewer = _with_k(run, k)
        embedding, labels = _quick_labels(fewer)
        ncost = float(costs(L, labels, k).ratios(L.method).sum())
        is_determined = checks.undetermined(fewer, embedding) is None
        if isinstance(L, WalkOperator):
            return ncost, is_determined, L.modularity(labels, k)
        return ncost, is_determined, _count_major_clusters(L, embedding, labels)

    ncosts, determined, measures = zip(*map(try_k, counts), strict=True)
    columns = {
        "n_clusters": counts,
        "eigenvalue": spectrum.values,
        "gap": gaps(spectrum),
        "ncost": list(ncosts),
        "random_ncost": [random_ncost(L, k) for k in counts],
        "determined": list(determined),
    }
    if isinstance(L, WalkOperator):
        columns["modularity"] = list(measures)
        k, is_clear = choosing_k_for_walks.suggest_k(spectrum, lambda k: measures[k - 1])
    else:
        k, is_clear = suggest_k(spectrum, lambda k: measures[k - 1])
    return columns, k if is_clear and determined[k - 1] else None


def _with_k(run: Context, k: int) -> Context:
    return replace(run, k=k, spectrum=spectral.solve_for_labels(run).first(k))


def _quick_labels(run: Context) -> tuple[Embedding, Array]:
    announce(f"k-means, K = {run.k}")
    embedding = spectral.embedding(run)
    return embedding, spectral.label(run, embedding, QUICK_RESTARTS)


def _count_major_clusters(L: Operator, embedding: Embedding, labels: Array) -> int:
    """Count the eigenvectors that do not live on a few edges; or return 1 if k-means left a giant.

    k-means may pass over a tiny cluster, but the rows cannot. In an ideal cluster a row's squared
    length is its share of the cluster's volume, so those of each cluster add up to 1.
    """
    backend = L.backend
    k = embedding.rows.shape[1]
    if checks.has_a_giant(L.team.sum(backend.to_host(backend.indexing.count_by(labels, k)))):
        return 1
    share = embedding.lengths**2
    among_few_edges = share * MINOR_SHARE > k / L.total
    in_little_volume = share * MINOR_SHARE > L.mass * (k / L.team.sum(float(L.mass.sum())))
    on_minor = backend.xp.where(among_few_edges & in_little_volume, share, 0.0)
    return k - round(L.team.sum(float(on_minor.sum())))


def gaps(spectrum: Spectrum) -> np.ndarray:
    """Return ``λ_K+1 / λ_K`` for each K.

    It is infinite after the last zero, and 1 between zeros or where there is no next value.
    """
    values = np.append(spectrum.values, spectrum.next_value)
    is_zero = values <= np.append(spectrum.residuals, 0.0) + ZERO_ROUNDING * spectrum.values[-1]
    ratios = values[1:] / np.where(is_zero[:-1], 1.0, values[:-1])
    ratios[is_zero[:-1]] = np.inf
    ratios[is_zero[1:] | ~np.isfinite(values[1:])] = 1.0
    return ratios


def suggest_k(spectrum: Spectrum, count_major: Callable[[int], int]) -> Suggestion:
    """Find the K of at least 2 with the most telling gap.

    An island, or a few edges that hang on tiny weights, makes a tiny eigenvalue and so a wide gap.
    So the best gaps are judged again, by ``count_major(K)``: the clusters that are of a fair size.
    """
    gap_after = dict(enumerate(gaps(spectrum).tolist()[1:], start=2))
    if not gap_after:
        return Suggestion(1, is_clear=False)
    at_best = {k: gap / _featureless_gap(k) for k, gap in gap_after.items()}
    candidates = sorted(at_best, key=lambda k: -at_best[k])
    best_k = candidates[0]
    best_score = 0.0
    for k in candidates:
        if at_best[k] <= best_score:
            break
        n_major = count_major(k)
        score = gap_after[k] / _featureless_gap(n_major) if n_major > 1 else 0.0
        if score > best_score:
            best_k = k
            best_score = score
    return Suggestion(best_k, bool(best_score >= CLEAR_GAP))


def _featureless_gap(k: int) -> float:
    """A plain path has gaps of ``(K / (K - 1))²``, and a ring ``((K + 1) / (K - 1))²`` at odd K."""
    next_even = k + k % 2
    return (next_even / (k - 1)) ** 2
