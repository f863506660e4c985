"""Everything that the user may choose, checked before any work starts."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any

import numpy as np

from gpuedge._eigen.solve import SOLVERS, Settings
from gpuedge._errors import InputError
from gpuedge._operators.method import Method

ALGORITHMS = ("auto", "spectral", "direct")
COMPONENTS = ("auto", "largest", "all")


@dataclass
class Options:
    """The arguments of `cluster_edges`, which documents them."""

    n_clusters: Any = 1
    method: Any = "rge"
    algorithm: str = "auto"
    device: str = "auto"
    solver: str = "auto"
    normalized: bool = True
    vertex_importance: Any = None
    pair_weights: Any = None
    components: str = "auto"
    n_init: Any = "auto"
    random_state: Any = 0
    refine: bool = False
    balance: Any = (0.5, 2.0)
    merge_parallel: bool = False
    max_clusters: int = 32
    tol: Any = "auto"
    max_iter: int = 300
    n_jobs: int | None = None

    def __post_init__(self) -> None:
        self.method = self.method if isinstance(self.method, Method) else Method.parse(self.method)
        for name, choices in (
            ("algorithm", ALGORITHMS),
            ("solver", SOLVERS),
            ("components", COMPONENTS),
        ):
            if (value := str(getattr(self, name)).lower()) not in choices:
                listed = ", ".join(map(repr, choices))
                raise InputError(f"{name} must be one of {listed}, not {getattr(self, name)!r}")
            setattr(self, name, value)
        self.device = str(self.device).lower()
        if not re.fullmatch(r"auto|cpu|cuda(:\d+)?", self.device):
            raise InputError(
                f"device must be 'auto', 'cpu', 'cuda' or 'cuda:N', not {self.device!r}"
            )
        for name in ("normalized", "refine", "merge_parallel"):
            if not isinstance(getattr(self, name), bool | np.bool_):
                raise TypeError(f"{name} must be True or False, not {getattr(self, name)!r}")
            setattr(self, name, bool(getattr(self, name)))
        self.n_clusters = _count("n_clusters", self.n_clusters, 1, "auto")
        self.n_init = _count("n_init", self.n_init, 1, "auto")
        self.max_clusters = _count("max_clusters", self.max_clusters, 2)
        self.max_iter = _count("max_iter", self.max_iter, 1)
        self.n_jobs = None if self.n_jobs in (None, -1) else _count("n_jobs", self.n_jobs, 1)
        self.random_state, self.balance = _seed(self.random_state), _balance(self.balance)
        if self.tol != "auto":
            if not isinstance(self.tol, Real) or not 0 < float(self.tol) < 1:
                raise InputError(f"tol must be 'auto' or between 0 and 1, not {self.tol!r}")
            self.tol = float(self.tol)
        if self.pair_weights is not None and (
            self.algorithm == "direct" or self.refine or self.merge_parallel
        ):
            raise InputError(
                "pair_weights cannot be used with algorithm='direct', refine or merge_parallel"
            )

    @property
    def most_clusters(self) -> int:
        """K, or the largest K that will be considered."""
        return int(self.max_clusters if self.n_clusters == "auto" else self.n_clusters)

    @property
    def seed(self) -> int:
        """A well-mixed number for the kernels' hashes."""
        return int(np.random.default_rng(self.random_state).integers(2**30))

    @property
    def solve(self) -> Settings:
        """The part that the eigensolver needs."""
        return Settings(
            self.solver, None if self.tol == "auto" else self.tol, self.max_iter, self.seed
        )

    def record(self) -> dict[str, Any]:
        """Return what is needed to repeat the run, as plain values."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        for name in ("vertex_importance", "pair_weights"):
            values[name] = None if values[name] is None else "given"
        mixture = {name: weight for name, weight in self.method._asdict().items() if weight}
        method = str(self.method) if "=" not in str(self.method) else mixture
        return values | {"method": method, "balance": list(self.balance)}


def _count(name: str, value: Any, least: int, word: str | None = None) -> Any:
    if isinstance(value, str) and value == word:
        return value
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(
            f"{name} must be an integer{f' or {word!r}' if word else ''}, not {value!r}"
        )
    if int(value) < least:
        raise InputError(f"{name} must be at least {least}, not {value}")
    return int(value)


def _seed(state: Any) -> int:
    """Settle on one integer, so that even an unseeded run can be repeated."""
    if isinstance(state, np.random.RandomState):
        return int(state.randint(2**31 - 1))
    if state is None or isinstance(state, np.random.Generator):
        return int(np.random.default_rng(state).integers(2**31 - 1))
    return int(_count("random_state", state, 0))


def _balance(balance: Any) -> tuple[float, float]:
    if balance is None:
        return 0.0, 1e9
    try:
        low, high = map(float, balance)
    except (TypeError, ValueError):
        low = high = math.nan
    if not 0 <= low <= 1 <= high or low == high:
        raise InputError(
            f"balance must be None or (low, high) times an even share, with 0 <= low <= 1 <= high "
            f"and low < high, not {balance!r}"
        )
    return low, min(high, 1e9)
