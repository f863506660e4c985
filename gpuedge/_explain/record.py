"""The facts of one run, which tables, files and figures are all made from."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gpuedge._backends.placement import to_numpy
from gpuedge._backends.structures import Array
from gpuedge._errors import InputError
from gpuedge._graph.graph import Graph, on_host
from gpuedge._operators.cost import Costs
from gpuedge._operators.method import Method


@dataclass(eq=False)
class Record:
    """A finished run. `given` and `placed` may be on a GPU; `graph` and `labels` never are."""

    given: Graph
    placed: Array
    sizes: np.ndarray
    costs: Costs
    eigenvalues: np.ndarray | None
    residuals: np.ndarray | None
    converged: bool
    n_iter: int
    random_ncost: float
    algorithm: str
    device: str
    settings: dict[str, Any]
    set_aside: dict[str, int]
    timings: dict[str, float]
    notices: list[str]
    operator: str | None = None

    @cached_property
    def graph(self) -> Graph:
        return on_host(self.given)

    @cached_property
    def labels(self) -> np.ndarray:
        return to_numpy(self.placed)

    @property
    def k(self) -> int:
        return len(self.sizes)

    @property
    def method(self) -> Method:
        return Method.parse(self.settings["method"])

    @property
    def ncost(self) -> float:
        return float(self.costs.ratios(self.method).sum())

    @property
    def title(self) -> str:
        return f"{str(self.method).upper()}, {self.k} cluster{'s' * (self.k > 1)}"

    def check_cluster(self, cluster: Any) -> int:
        """Return a cluster's number, which must exist."""
        if not isinstance(cluster, int | np.integer) or not 0 <= cluster < self.k:
            raise InputError(
                f"there is no cluster {cluster!r}: they are numbered 0 to {self.k - 1}"
            )
        return int(cluster)

    def as_json(self) -> dict[str, Any]:
        """Return the object that ``--json`` prints."""
        return {
            "edges": self.given.n_edges,
            "vertices": self.given.n_vertices,
            "sizes": self.sizes.tolist(),
            "unassigned": self.given.n_edges - int(self.sizes.sum()),
            "ncost": self.ncost,
            "eigenvalues": None if self.eigenvalues is None else self.eigenvalues.tolist(),
            "converged": self.converged,
            "algorithm": self.algorithm,
            "operator": self.operator,
            "device": self.device,
            "timings": self.timings,
            "directed": self.given.directed,
            "method": self.settings["method"],
            "random_ncost": self.random_ncost,
            "set_aside": self.set_aside,
            "notices": self.notices,
        }
