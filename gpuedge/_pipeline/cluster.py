"""The whole method, for one process or for each of a team."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from gpuedge._backends.structures import Array
from gpuedge._eigen.localization import is_localized
from gpuedge._eigen.solve import SMALL_EDGES, Spectrum
from gpuedge._errors import InputError
from gpuedge._labels import direct, kmeans
from gpuedge._labels.band import Band, balanced_labels
from gpuedge._operators.cost import Costs, costs, random_ncost, totals
from gpuedge._operators.flow import FlowOperator
from gpuedge._pipeline import footprint, spectral
from gpuedge._pipeline.options import Options
from gpuedge._pipeline.problem import Edges, Problem, prepare, through
from gpuedge._progress import Stopwatch

ONE_EACH = 2_000
"""Above this many edges, K = M is answered without a full eigendecomposition."""


@dataclass
class Outcome:
    """Labels for this process's input edges, and what the whole team found."""

    labels: Array
    index: Array | None
    sizes: np.ndarray
    costs: Costs
    random_ncost: float
    spectrum: Spectrum | None
    algorithm: str
    set_aside: dict[str, int]
    timings: dict[str, float]
    notices: list[str] = field(default_factory=list)

    @property
    def converged(self) -> bool:
        """False only if an eigenproblem was left unsolved."""
        return self.spectrum is None or self.spectrum.converged


def cluster(edges: Edges, options: Options) -> Outcome:
    """Cluster the edges."""
    clock = Stopwatch(edges.backend.synchronize)
    with clock("build"):
        problem = prepare(edges, options)
    job = Job(problem, options, clock)
    labels = job.labels()
    with clock("cost"):
        found = costs(problem.L, labels, job.k)
        everyone = _label_the_rest(edges, problem, labels, job.k)
        order, sizes = _by_size(edges, everyone, job.k)
        everyone = edges.backend.asarray(np.append(np.argsort(order), -1), "int32")[everyone]
        chance = random_ncost(problem.L, job.k)
    found = Costs(*(column[order] for column in found))
    notices = [*problem.notices, *edges.backend.notices]
    return Outcome(
        everyone,
        problem.index,
        sizes,
        found,
        chance,
        job.spectrum,
        job.algorithm,
        problem.set_aside,
        clock.seconds,
        notices,
    )


def check_count(k: int, problem: Problem, name: str = "n_clusters") -> None:
    """Refuse more clusters than edges."""
    if k > problem.L.total:
        raise InputError(
            f"{name} is {k:,}, but the graph has only {problem.L.total:,} usable edges"
        )


class Job:
    """Decides between the spectral and the direct algorithm, and runs them."""

    def __init__(self, problem: Problem, options: Options, clock: Stopwatch) -> None:
        self.problem, self.options, self.clock, self.L = problem, options, clock, problem.L
        self.rng, self.notices = np.random.default_rng(options.random_state), problem.notices
        self.algorithm = "direct" if options.algorithm == "direct" else "spectral"
        self.spectrum: Spectrum | None = None
        self.k = self._choose_k() if options.n_clusters == "auto" else int(options.n_clusters)
        check_count(self.k, problem)

    def _solve(self, k: int) -> Spectrum:
        with self.clock("eigenvectors"):
            return spectral.lowest_pairs(self.problem, k, self.options)

    def _choose_k(self) -> int:
        spectrum = self._solve(min(self.options.max_clusters, self.L.total))
        k, clear = spectral.suggest(spectrum)
        if not clear:
            self.notices.append(
                f"the graph suggests no number of clusters up to {len(spectrum.values)}: no gap in "
                f"the spectrum stands out, and {k} was taken as the least unlikely"
            )
        self.spectrum = spectrum.first(k)
        return k

    def labels(self) -> Array:
        """Return a label for each row of the operator, using all k."""
        L, k, xp = self.L, self.k, self.L.backend.xp
        if k == L.total > ONE_EACH:
            self.algorithm = "direct"
            return xp.arange(L.size, dtype="int32") + L.team.before(L.size)
        if (groups := spectral.group_components(self.problem, k)) is not None:
            self.spectrum = self._solve(k)
            self.notices.append(
                f"the graph has {self.problem.n_components:,} components, more than the {k} "
                "clusters asked for; whole components were grouped to even volumes"
            )
            return groups if self.algorithm == "spectral" else self._direct(groups)
        if self._clearly_localized():
            self._go_direct("they live on a few edges and vanish on the rest")
            return self._direct(None)
        if self.algorithm == "direct" and direct.by_trails(L.method):
            return self._direct(None)
        return self._from_eigenvectors()

    def _from_eigenvectors(self) -> Array:
        L, k, options = self.L, self.k, self.options
        spectrum = self.spectrum = self.spectrum or self._solve(k)
        self.notices += spectral.convergence_notice(spectrum)
        with self.clock("k-means"):
            embedding = kmeans.embed(L, spectrum.vectors)
            doubt, X = spectral.doubt(L, spectrum, embedding), embedding.rows
            del embedding
            if doubt and options.algorithm != "spectral" and isinstance(L, FlowOperator):
                self._go_direct(doubt)
            elif doubt:
                self.notices.append(f"the labels are not determined by the graph: {doubt}")
            centres = kmeans.find_centres(
                L, X, k, None if options.n_init == "auto" else options.n_init, self.rng
            )
            if self.algorithm == "direct":
                labels = balanced_labels(L, X, centres, self._band(), self.rng)
            else:
                labels = kmeans.finish(L, X, centres)
            labels = kmeans.fill_empty(L, labels, k)
            del X
        if self.algorithm == "direct":
            return self._direct(labels)
        if options.refine and isinstance(L, FlowOperator):
            footprint.require(L.backend, footprint.to_move(L, k, single_edges=True), L)
            with self.clock("refine"):
                # The promise is about NCost, which is the normalised cost.
                polished = FlowOperator(L.network, L.method)
                band = Band.around_even(polished, k, options.balance)
                labels = direct.refine(polished, labels, band, options.seed)
        return labels

    def _band(self) -> Band:
        return Band.around_even(self.L, self.k, self.options.balance)

    def _clearly_localized(self) -> bool:
        L, algorithm = self.L, self.options.algorithm
        if algorithm == "spectral" or not isinstance(L, FlowOperator) or L.method.regional:
            return False
        if (
            L.total <= SMALL_EDGES
            or self.k == 1
            or (algorithm == "direct" and direct.by_trails(L.method))
        ):
            return False
        footprint.require(L.backend, footprint.to_probe(L), L)
        with self.clock("probe"):
            return is_localized(L, self.k, self.options.seed)

    def _go_direct(self, reason: str) -> None:
        if self.algorithm != "direct":
            self.notices.append(
                f"the eigenvectors do not determine the labels ({reason}), so the cost was "
                "minimised directly; algorithm='spectral' gives the paper's method regardless"
            )
        self.algorithm = "direct"

    def _direct(self, hint: Array | None) -> Array:
        assert isinstance(self.L, FlowOperator)
        need = footprint.to_move(self.L, self.k, not direct.by_trails(self.L.method))
        footprint.require(self.L.backend, need, self.L)
        with self.clock("direct"):
            labels = direct.minimize(self.L, band := self._band(), self.options.seed, hint)
        volume = totals(self.L.network, labels, self.L.mass, self.k)
        if band.outside(volume).any():
            shares = volume / volume.mean()
            self.notices.append(
                f"single edges are too heavy for the band: cluster volumes run from "
                f"{shares.min():.3g} to {shares.max():.3g} times an even share"
            )
        return labels


def _label_the_rest(edges: Edges, problem: Problem, labels: Array, k: int) -> Array:
    """Give each loop and weightless edge the cluster with most volume at its ends, if any."""
    backend, team, xp, index = edges.backend, edges.team, edges.backend.xp, problem.index
    everyone = through(backend, index, labels)
    if index is None or not problem.set_aside["self_loops"] + problem.set_aside["zero_weights"]:
        return everyone
    rest, asked = backend.where(index < 0), xp.zeros(edges.n_vertices, "bool")
    asked[edges.source[rest]] = asked[edges.target[rest]] = asked[
        backend.asarray(team.shared())
    ] = True
    vertices, place = backend.where(asked), backend.renumber(asked)
    copies = backend.count_by(index[index >= 0], len(labels))  # of merged parallel edges
    table = xp.zeros(len(vertices) * k)
    for end in (edges.source, edges.target):
        near = backend.where(asked[end] & (index >= 0))
        volume = problem.L.network.volume[index[near]] / copies[index[near]]
        table += backend.sum_by(place[end[near]] * k + everyone[near], volume, len(table))
    table = team.among(vertices).share(table.reshape(len(vertices), k))
    votes = table[place[edges.source[rest]]] + table[place[edges.target[rest]]]
    if len(rest):
        everyone[rest] = xp.where(votes.max(axis=1) > 0, votes.argmax(axis=1), -1).astype("int32")
    return everyone


def _by_size(edges: Edges, labels: Array, k: int) -> tuple[np.ndarray, np.ndarray]:
    """Order clusters by size, and equal ones by their first edge; also return the sizes."""
    backend, team, xp = edges.backend, edges.team, edges.backend.xp
    sizes = team.sum(backend.to_host(backend.count_by(labels + 1, k + 1)))[1:]
    first = np.zeros(k)
    if len(np.unique(sizes)) < k:
        own = xp.full(k + 1, 2**62, "int64")
        xp.minimum.at(own, labels + 1, xp.arange(len(labels)) + team.before(len(labels)))
        first = np.min(team.everyone(backend.to_host(own)), axis=0)[1:]
    order = np.lexsort((first, -sizes))
    return order, sizes[order]
