"""From a label for each row of the operator to what a run hands back."""

from __future__ import annotations

from typing import Literal, NamedTuple

import numpy as np

from gpuedge._backends.backend import Backend
from gpuedge._backends.structures import Array
from gpuedge._eigen.spectrum import Spectrum
from gpuedge._eigen.vectors import Vectors
from gpuedge._operators.cost import Costs, costs, random_ncost
from gpuedge._pipeline import faults
from gpuedge._pipeline.context import Context
from gpuedge._pipeline.edges import Edges
from gpuedge._pipeline.findings import Findings
from gpuedge._pipeline.numbering import Nesting, label_input_edges, number_by_size
from gpuedge._pipeline.two_way import share_labels


class Labelling(NamedTuple):
    """A label for each row of the operator, using all k; and how they came about."""

    labels: Array
    algorithm: Literal["spectral", "direct"]
    spectrum: Spectrum | None
    notices: tuple[str, ...] = ()
    """What the user should hear if these are the labels that are handed over."""
    keeps_routes: bool = False


class Outcome(NamedTuple):
    """What the whole team found, with this process's part of the large arrays."""

    backend: Backend
    findings: Findings
    labels: Array
    """One for each of this process's input edges."""
    vectors: Vectors | None
    """The eigenvectors on the operator's rows, if any were found."""
    row_of_edge: Array | None
    """Each input edge's row in those, or -1. None if the rows are the input's edges."""


def conclude(
    edges: Edges, run: Context, labelling: Labelling, nesting: Nesting | None = None
) -> Outcome:
    """Measure the clusters, and number them by size. A split gives its `nesting`."""
    problem = run.problem
    labels = share_labels(edges, problem, labelling.labels, run.k)
    spectrum = labelling.spectrum
    with run.clock("cost"):
        by_old_label = costs(problem.L, labels, run.k)
        input_labels = label_input_edges(edges, problem, labels, run.k, nesting)
        numbering = number_by_size(edges, input_labels[: edges.n_records], run.k)
        cost_of_random_labels = random_ncost(problem.L, run.k)
    findings = Findings(
        sizes=numbering.sizes,
        costs=Costs(*(column[numbering.old_label] for column in by_old_label)),
        random_ncost=cost_of_random_labels,
        parent=None if nesting is None else nesting.parent[numbering.old_label].astype(np.int32),
        algorithm=labelling.algorithm,
        device=edges.backend.device,
        settings=run.options.as_plain_values(),
        balance_is_given=run.options.balance_is_given,
        set_aside=problem.set_aside,
        timings=run.clock.seconds,
        notices=[*problem.notices, *labelling.notices, *edges.backend.notices],
    )
    findings.notices += faults.notices(findings, run.options)
    if spectrum is None:
        return Outcome(edges.backend, findings, numbering.labels, None, None)
    findings.note_spectrum(spectrum)
    return Outcome(edges.backend, findings, numbering.labels, spectrum.vectors, problem.record_rows)
