"""A matrix while it is being eliminated, and the factor that this leaves.

``factorization.py`` decides which rows may go, and when to stop. How the rows are stored depends on
the device: a CPU rewrites sorted rows in each round (``csr.py``), and a GPU keeps its entries in a
hash table (``cuda.py``), which needs a quarter of the launches.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np

from gpuedge._backends.backend import Backend
from gpuedge._backends.generic import Operations
from gpuedge._backends.structures import Array, DiagonallyDominant

MAX_ROUNDS = 400
"""Each round becomes a level of every solve, even if it eliminates only a few rows."""
SAMPLE_ROWS = 2**14
"""Rows that are looked at to estimate a quantile of all."""


class Candidates(NamedTuple):
    """Which rows may be eliminated in a round. A shared row never may."""

    longest: int
    """The most entries that such a row has."""
    slowest: float | None
    """Its stiffness over its excess must be above this. The stiffness is ``|A.off| 1``."""


class Sample(NamedTuple):
    """Values of about one in `step` of the rows that are left, on the host."""

    values: np.ndarray
    step: int


class Factor(ABC):
    """The multipliers and pivots of the rows that were eliminated. Blocks have all n rows."""

    @abstractmethod
    def forward(self, B: Array) -> None:
        """Substitute forward, in place."""

    @abstractmethod
    def backward(self, B: Array) -> None:
        """Substitute backward, in place: ``x_v = b_v / pivot + multipliers @ x``."""

    @abstractmethod
    def extend(self, on_kept: Array) -> Array:
        """Do the same in a new block, with no right-hand side. The kept rows may be float32."""

    @abstractmethod
    def lost_shares(self) -> Array:
        """Return ``1 - extend(ones)``, (n,), for a Laplacian, without subtracting the two.

        Each eliminated row loses the share of its pivot that is excess, and inherits the losses of
        its neighbours.
        """

    def prepare_forward(self) -> None:  # noqa: B027
        """Begin to build whatever only `forward` reads."""

    def release_forward(self) -> None:  # noqa: B027
        """Free that. It is built whenever it is needed."""


class Remainder(NamedTuple):
    """What elimination leaves."""

    kept: Array
    """The rows that are left, ascending."""
    reduced: DiagonallyDominant
    """The Schur complement on those."""
    factor: Factor


class Rounds(Operations, ABC):
    """Eliminates rows of A, but not the `shared` ones, which are listed on the host.

    Each round calls `choose` and then `eliminate`, or else `finish`, which is the last call.

    Attributes
    ----------
    n_rows, nnz : int
        The size of what is left. `nnz` may be that of the round before.
    """

    variants: ClassVar = {
        "numpy": "csr:CsrRounds",
        "numba": "csr:CsrRounds",
        "cuda": "cuda:HashedRounds",
    }

    def __init__(self, backend: Backend, A: DiagonallyDominant, shared: np.ndarray) -> None:
        super().__init__(backend)
        self.n_rows = A.n_rows
        self.nnz = A.off.nnz

    @property
    @abstractmethod
    def mean_length(self) -> float:
        """Entries per row that is not shared. This too may be of the round before."""

    @abstractmethod
    def stiffness_over_excess(self) -> Sample:
        """Return that quotient for up to `SAMPLE_ROWS` of the rows that are left."""

    @abstractmethod
    def choose(self, candidates: Candidates, density: float, seed: int) -> int:
        """Choose candidates of which no two are adjacent, and return their number.

        `density` is the fill that is to be kept for each neighbour of an eliminated row, on
        average. Infinity keeps all of it. Otherwise it is thinned at random, without bias, and
        without disconnecting anything.
        """

    @abstractmethod
    def eliminate(self) -> None:
        """Eliminate the rows that were last chosen."""

    @abstractmethod
    def finish(self) -> Remainder:
        """Return what is left."""
