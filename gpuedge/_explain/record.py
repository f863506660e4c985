"""The facts of one run, which tables, files and figures are all made from."""

from __future__ import annotations

from abc import ABC, abstractmethod
from copy import deepcopy
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from gpuedge import _defaults as defaults
from gpuedge._backends.placement import to_numpy
from gpuedge._backends.structures import Array
from gpuedge._caching import cached_property
from gpuedge._errors import InputError
from gpuedge._graph.graph import Graph, ids_of, on_host
from gpuedge._pipeline.findings import Findings


class LabelledEdges(ABC):
    """A graph whose edges are labelled from 0, or -1: all that a file or a figure needs.

    `given` and `placed` are the graph and labels as the user has them, perhaps on a GPU. `graph`
    and `labels` are always on the host.
    """

    noun: ClassVar[str] = "cluster"
    are_paths: ClassVar[bool] = False
    """Whether each label is nothing but one path."""
    given: Graph
    placed: Array
    sizes: np.ndarray
    notices: list[str]

    @cached_property
    def graph(self) -> Graph:
        return on_host(self.given)

    @cached_property
    def labels(self) -> np.ndarray:
        return to_numpy(self.placed)

    @cached_property
    def lengths(self) -> np.ndarray:
        """As `measure_lengths` gives them."""
        from gpuedge._graph.lengths import measure_lengths  # Arrow is slow to import

        return measure_lengths(self.graph)

    @property
    def k(self) -> int:
        return len(self.sizes)

    @property
    @abstractmethod
    def title(self) -> str:
        """What the labels are, in a few words."""

    @property
    def n_jobs(self) -> int | None:
        return None

    @property
    def are_regions(self) -> bool:
        """Whether each cluster is meant to lie in one place."""
        return False

    def check_cluster(self, cluster: Any) -> int:
        """Return a cluster's number, which must exist."""
        if not isinstance(cluster, int | np.integer) or not 0 <= cluster < self.k:
            raise InputError(
                f"there is no {self.noun} {cluster!r}: they are numbered 0 to {self.k - 1}"
            )
        return int(cluster)


@dataclass(eq=False, kw_only=True)
class Record(Findings, LabelledEdges):
    """A run's findings, with its graph and labels."""

    given: Graph
    placed: Array
    importance: np.ndarray | None = None
    """The user's ν for each vertex, if it was given. `settings` only says that it was."""
    pair_weights: Any = None
    """The same for Φ. This is the user's own matrix, and is never saved."""
    is_loaded: bool = False
    """Whether this came from a file, and so perhaps from a machine with other devices."""

    @classmethod
    def of(cls, findings: Findings, graph: Any, labels: Array) -> Record:
        """Join the three."""
        return cls(**vars(findings), given=graph, placed=labels)

    @property
    def title(self) -> str:
        noun = "district" if self.plan is not None and self.are_regions else "cluster"
        return f"{str(self.method).upper()}, {self.k} {noun}{'s' if self.k > 1 else ''}"

    @property
    def n_jobs(self) -> int | None:
        return self.settings["n_jobs"]

    @property
    def are_regions(self) -> bool:
        return self.method.regional

    def repeatable_settings(self) -> dict[str, Any]:
        """Return a copy of the `settings`, which repeats the run if it is passed on."""
        settings = deepcopy(self.settings)
        # The first release did not record whether any band was given.
        if not self.balance_is_given and tuple(settings["balance"]) == defaults.AUTO_BAND:
            settings["balance"] = defaults.DefaultBalanceList(defaults.AUTO_BAND)
        arrays = {"vertex_importance": self.importance, "pair_weights": self.pair_weights}
        if (plan := self.plan) is not None:
            arrays |= {"balance_by": plan.size, "fixed": plan.fixed, "init": plan.earlier}
            if plan.depots is not None:
                arrays["depots"] = {"id": ids_of(self.graph, plan.depots), "name": plan.depot_names}
        for name, value in arrays.items():
            if settings[name] == "given":
                settings[name] = defaults.Given(settings[name])
                settings[name].value = value
        return settings

    def as_json(self) -> dict[str, Any]:
        """Return the object that ``--json`` prints."""
        moved_share = None if self.plan is None else self.plan.moved_share
        return ({} if moved_share is None else {"moved_share": moved_share}) | {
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
