"""From a label for each row of the operator to what a run hands back."""

from __future__ import annotations

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from gpuedge._backends.generic.blocks import reduce_columns
from gpuedge._backends.structures import Array
from gpuedge._operators.chance import random_ncost
from gpuedge._operators.cost import Costs, costs
from gpuedge._pipeline.context import Context
from gpuedge._pipeline.findings import Findings
from gpuedge._problem.numbering import Nesting, as_numbered, label_input_edges, number_by_size
from gpuedge._problem.two_way import share_labels

SIGN_TIE = 1e-9
"""A vector's extremes often have equal size, and rounding must not choose its sign."""


class Outcome(NamedTuple):
    """What the whole team found, with this process's part of the large arrays."""

    findings: Findings
    rows: Array
    """The algorithm's own label for each row of the operator."""
    labels: Array
    """The user's, for each input edge."""
    eigenvectors: Callable[[], Array] | None
    """Builds the (n_edges, K) block, which is large and seldom wanted."""
    unfinished: Context | None = None
    """The run itself, if its eigenpairs are still to be polished."""


def conclude(
    run: Context,
    rows: Array,
    algorithm: Literal["spectral", "direct"],
    nesting: Nesting | None = None,
    input_labels: Array | None = None,
) -> Outcome:
    """Measure clusters that use all k labels, and number them by size unless a plan has numbers.

    A split has a `nesting`. A plan has found the `input_labels` of the edges that have no row.
    """
    edges = run.edges
    problem = run.problem
    labels = share_labels(edges, problem, rows, run.k)
    with run.clock("cost"):
        by_old_label = costs(run.L, labels, run.k)
        if input_labels is None:
            input_labels = label_input_edges(edges, problem, labels, run.k, nesting)
        number = as_numbered if run.plan and run.plan.keeps_numbers else number_by_size
        numbering = number(edges, input_labels[: edges.n_records], run.k)
        cost_of_random_labels = random_ncost(run.L, run.k)
    findings = Findings(
        sizes=numbering.sizes,
        costs=Costs(*(column[numbering.old_label] for column in by_old_label)),
        random_ncost=cost_of_random_labels,
        parent=None if nesting is None else nesting.parent[numbering.old_label].astype(np.int32),
        plan=run.plan,
        algorithm=algorithm,
        device=edges.backend.device,
        settings=run.options.as_plain_values(),
        balance_is_given=run.options.balance_is_given,
        set_aside=problem.set_aside,
        timings=run.clock.seconds,
        notices=[*problem.notices, *edges.backend.notices],
    )
    if run.spectrum is not None:
        findings.note_spectrum(run.spectrum)
    return Outcome(findings, rows, numbering.labels, eigenvectors_of(run))


def eigenvectors_of(run: Context) -> Callable[[], Array] | None:
    """Return what builds the run's eigenvectors as the user gets them, if it has any.

    An input edge that has no row gets zeros. Each column's largest entry is positive.
    """
    if run.spectrum is None:
        return None
    # The function must not hold on to the run, which would keep the operator in memory.
    backend = run.L.backend
    vectors = run.spectrum.vectors
    row_of_edge = run.problem.record_rows

    def build() -> Array:
        xp = backend.xp
        with backend.active():
            Y = vectors.rows()
            least = reduce_columns(Y, "min")
            most = reduce_columns(Y, "max")
            Y *= xp.where(most >= -least * (1 - SIGN_TIE), 1.0, -1.0)
            if row_of_edge is not None:
                Y = Y[xp.maximum(row_of_edge, 0)]
                Y[row_of_edge < 0] = 0.0
            return Y

    return build
