"""The cost of labels that came from elsewhere."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gpuedge._backends.host import cpu_backend
from gpuedge._errors import InputError, warn
from gpuedge._graph.graph import Graph
from gpuedge._operators.chance import random_ncost
from gpuedge._operators.cost import Costs, costs
from gpuedge._problem.edges import check_method, upload
from gpuedge._problem.options import Options
from gpuedge._problem.problem import prepare


class Score(NamedTuple):
    """Each cluster's costs and term of NCost, (k,); and what k random clusters would cost."""

    costs: Costs
    ratios: np.ndarray
    random_ncost: float


def score(graph: Graph, labels: np.ndarray, options: Options) -> Score:
    """Measure labels from 0 up, (n_edges,), on the CPU. An edge with -1 is in no cluster."""
    check_method(options, graph.directed)
    k = int(labels.max()) + 1
    if not k:
        raise InputError("no edge has a label")
    backend = cpu_backend(graph.n_edges, options.n_jobs)
    with backend.active():
        problem = prepare(upload(backend, graph, options), options)
        found = costs(problem.L, problem.per_row(backend.asarray(labels, "int32")), k)
        by_chance = random_ncost(problem.L, k)
    for notice in problem.notices:
        warn(notice)
    return Score(found, found.ratios(options.method), by_chance)
