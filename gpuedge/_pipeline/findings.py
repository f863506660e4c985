"""What a clustering found. Each fact is declared here, and nowhere else."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from gpuedge._eigen.spectrum import OperatorForm, Spectrum
from gpuedge._operators.cost import Costs
from gpuedge._operators.method import Method
from gpuedge._problem.plan import Plan


@dataclass(eq=False, kw_only=True)
class Findings:
    """All but the labels and eigenvectors: small, on the host, and the same on every process.

    `gpuedge.Result` describes the fields.
    """

    sizes: np.ndarray
    costs: Costs
    random_ncost: float
    eigenvalues: np.ndarray | None = None
    residuals: np.ndarray | None = None
    converged: bool = True
    n_iter: int = 0
    operator: OperatorForm | None = None
    is_deferred: bool = False
    """Whether the eigenproblem is still to be solved, if anyone asks."""
    parent: np.ndarray | None = None
    plan: Plan | None = None
    algorithm: Literal["spectral", "direct"]
    device: str
    settings: dict[str, Any]
    balance_is_given: bool = False
    """`settings` cannot tell the default band from the same one given by the user."""
    set_aside: dict[str, int]
    timings: dict[str, float]
    notices: list[str]

    def note_spectrum(self, spectrum: Spectrum) -> None:
        """Take in what the eigensolver found."""
        self.eigenvalues = spectrum.values
        self.residuals = spectrum.residuals
        self.converged = spectrum.converged
        self.n_iter = spectrum.n_iter
        self.operator = spectrum.operator

    @property
    def k(self) -> int:
        """The number of clusters."""
        return len(self.sizes)

    @property
    def method(self) -> Method:
        """The Laplacian that was used."""
        return Method.parse(self.settings["method"])

    @property
    def ncost(self) -> float:
        """The paper's cost of the labels."""
        return float(self.costs.ratios(self.method).sum())
