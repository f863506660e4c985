"""Everything that the user may choose, checked before any work starts."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any, get_args

import numpy as np

from gpuedge import _defaults as defaults
from gpuedge._backends.hashing import SEED_RANGE
from gpuedge._eigen.plan import Settings
from gpuedge._errors import InputError
from gpuedge._operators.method import Method

UNBOUNDED_SHARES = 1e9
"""Stands for no upper bound on a cluster's volume. Infinity could not be saved as JSON."""
STATE_RANGE = 2**31 - 1
"""A `random_state` that is drawn here is below this, as scikit-learn's are."""
PLAN_ARRAYS = ("balance_by", "depots", "fixed", "init")
"""These can be checked only against the graph, which `read_plan` does."""


@dataclass
class Options:
    """The arguments of `cluster_edges`, which documents them.

    Whatever form they come in, they are kept in one: names in lower case, `method` as a `Method`,
    `random_state` as an integer, and `balance` as "auto" or two floats.
    """

    n_clusters: Any = 1
    method: Any = defaults.METHOD
    affinity: defaults.Affinity = defaults.AFFINITY
    algorithm: defaults.Algorithm = defaults.ALGORITHM
    device: defaults.Device = defaults.DEVICE
    solver: defaults.Solver = defaults.SOLVER
    operator: defaults.Operator = defaults.OPERATOR
    normalized: bool = defaults.NORMALIZED
    vertex_importance: Any = None
    pair_weights: Any = None
    components: defaults.Components = defaults.COMPONENTS
    n_init: Any = defaults.N_INIT
    random_state: Any = defaults.RANDOM_STATE
    refine: bool = defaults.REFINE
    balance: Any = defaults.BALANCE
    connected: defaults.Connected = defaults.CONNECTED
    balance_by: Any = None
    depots: Any = None
    compactness: Any = defaults.COMPACTNESS
    fixed: Any = None
    init: Any = None
    max_moved: float | None = None
    merge_parallel: bool = defaults.MERGE_PARALLEL
    max_clusters: int = defaults.MAX_CLUSTERS
    tol: Any = defaults.TOL
    max_iter: int = defaults.MAX_ITER
    n_jobs: int | None = None
    verbose: bool = defaults.VERBOSE

    def __post_init__(self) -> None:
        if not isinstance(self.method, Method):
            self.method = Method.parse(self.method)
        self.vertex_importance = _array("vertex_importance", self.vertex_importance)
        self.pair_weights = _array("pair_weights", self.pair_weights)
        self.affinity = _choice("affinity", self.affinity, defaults.Affinity)
        self.algorithm = _choice("algorithm", self.algorithm, defaults.Algorithm)
        self.solver = _choice("solver", self.solver, defaults.Solver)
        self.operator = _choice("operator", self.operator, defaults.Operator)
        self.components = _choice("components", self.components, defaults.Components)
        self.device = _device(self.device)
        self.normalized = _flag("normalized", self.normalized)
        self.refine = _flag("refine", self.refine)
        self.connected = _connected(self.connected)
        self.merge_parallel = _flag("merge_parallel", self.merge_parallel)
        self.verbose = bool(self.verbose)  # scikit-learn takes a level
        self.n_clusters = check_count("n_clusters", self.n_clusters, least=1, may_be_auto=True)
        self.n_init = check_count("n_init", self.n_init, least=1, may_be_auto=True)
        self.max_clusters = check_count("max_clusters", self.max_clusters, least=2)
        self.max_iter = check_count("max_iter", self.max_iter, least=1)
        # As in scikit-learn, -1 asks for all cores.
        self.n_jobs = (
            None if self.n_jobs in (None, -1) else check_count("n_jobs", self.n_jobs, least=1)
        )
        self.random_state = _random_state(self.random_state)
        self.balance = _balance(self.balance)
        self.tol = _tolerance(self.tol)
        self._check_plan()
        if self.affinity == "walk":
            self._check_walk()
        needs_the_dual_graph = self.algorithm == "direct" or self.refine or self.merge_parallel
        if self.pair_weights is not None and needs_the_dual_graph:
            raise InputError(
                "pair_weights cannot be used with algorithm='direct', refine or merge_parallel"
            )
        if self.connected and not self.method.regional:
            raise InputError(
                "connected=True is for method 'rge' alone: the clusters of PRE and DPE are roles, "
                "which lie all over the graph"
            )

    def _check_walk(self) -> None:
        if not self.method.has_a_walk:
            raise InputError(f"affinity='walk' is for method 'rge' or 'pre', not {self.method}")
        clashes = {
            "vertex_importance": self.vertex_importance is not None,
            "pair_weights": self.pair_weights is not None,
            "normalized=False": not self.normalized,
        }
        if named := [name for name, is_given in clashes.items() if is_given]:
            raise InputError(
                f"affinity='walk' contradicts {named[0]}: a walk's pair weights and volumes follow "
                "from the edges' weights"
            )

    def _check_plan(self) -> None:
        for name in PLAN_ARRAYS:
            if isinstance(given := getattr(self, name), str) and given == "given":
                setattr(self, name, _array(name, given))
        if not (isinstance(self.compactness, str) and self.compactness == "auto"):
            self.compactness = _share("compactness", self.compactness)
        if self.max_moved is not None:
            self.max_moved = _share("max_moved", self.max_moved)
            if self.init is None:
                raise InputError("max_moved needs init, the labels to move from")
        if not (named := " and ".join(self.planning)):
            return
        if self.algorithm == "spectral" or self.pair_weights is not None:
            other = "algorithm='spectral'" if self.pair_weights is None else "pair_weights"
            raise InputError(f"{other} contradicts {named}, which only the direct algorithm has")
        if (self.depots is not None or self.pull) and not self.method.regional:
            raise InputError("depots and compactness are for method 'rge' alone")
        self.algorithm = "direct"

    @property
    def planning(self) -> list[str]:
        """The options that were given of those that make a `Plan`."""
        names = [name for name in PLAN_ARRAYS if getattr(self, name) is not None]
        if self.compactness not in ("auto", 0):
            names.append("compactness")
        if self.connected == "strong":
            names.append("connected='strong'")
        return names

    @property
    def pull(self) -> float:
        """The `compactness` as a number."""
        if self.compactness != "auto":
            return float(self.compactness)
        return 0.0 if self.depots is None else defaults.AUTO_COMPACTNESS

    @property
    def balance_is_given(self) -> bool:
        """Whether the user asked for the band, so that it binds spectral labels too."""
        return self.balance != "auto"

    @property
    def band(self) -> tuple[float, float]:
        """The least and the most of an even share that a cluster may have."""
        return self.balance if self.balance_is_given else defaults.AUTO_BAND

    @property
    def assembles(self) -> bool:
        """Whether the libraries are to do the work, on the Flow Laplacian as CSR."""
        return self.operator == "assembled"

    @property
    def eigensolver(self) -> defaults.Solver:
        """The solver that runs. gpuedge's own has no use for an assembled matrix."""
        return "lobpcg" if self.assembles and self.solver == "auto" else self.solver

    @property
    def most_clusters(self) -> int:
        """K, or the largest K that will be considered."""
        return int(self.max_clusters if self.n_clusters == "auto" else self.n_clusters)

    @property
    def seed(self) -> int:
        """A well-mixed number for the back ends' hashes."""
        return int(np.random.default_rng(self.random_state).integers(SEED_RANGE))

    @property
    def solver_settings(self) -> Settings:
        """The part that the eigensolver needs."""
        tol = None if self.tol == "auto" else self.tol
        return Settings(self.eigensolver, tol, self.max_iter, self.seed, self.assembles)

    def as_plain_values(self) -> dict[str, Any]:
        """Return what is needed to repeat the run, as JSON can hold it. Arrays are only noted."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        del values["verbose"]
        for name in ("vertex_importance", "pair_weights", *PLAN_ARRAYS):
            values[name] = None if values[name] is None else "given"
        if isinstance(self.balance_by, str):
            values["balance_by"] = str(self.balance_by)
        mixture = self.method.weights
        values["method"] = str(self.method) if list(mixture.values()) == [1] else mixture
        values["balance"] = list(self.band)
        return values


def _choice(name: str, value: Any, literal: Any) -> Any:
    choices = get_args(literal)
    if str(value).lower() not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
    return str(value).lower()


def _array(name: str, given: Any) -> Any:
    if not isinstance(given, str):
        return given
    if given != "given":
        raise InputError(f"{name} must hold numbers, not be the text {given!r}")
    if (value := getattr(given, "value", None)) is None:
        raise InputError(f"these settings do not hold their {name}: give it again")
    return value


def _device(value: Any) -> str:
    device = str(value).lower()
    if not re.fullmatch(r"auto|cpu|cuda(:\d+)?", device):
        raise InputError(f"device must be 'auto', 'cpu', 'cuda' or 'cuda:N', not {device!r}")
    return device


def _flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def _connected(value: Any) -> defaults.Connected:
    if isinstance(value, str) and value.lower() == "strong":
        return "strong"
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"connected must be True or False, or 'strong', not {value!r}")
    return bool(value)


def _share(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) <= 1:
        raise InputError(f"{name} must be a number from 0 to 1, not {value!r}")
    return float(value)


def check_count(name: str, value: Any, least: int, may_be_auto: bool = False) -> Any:
    """Return an argument that must be a whole number, or perhaps "auto"."""
    if may_be_auto and isinstance(value, str) and value == "auto":
        return value
    if isinstance(value, bool) or not isinstance(value, Integral):
        expected = "an integer or 'auto'" if may_be_auto else "an integer"
        raise TypeError(f"{name} must be {expected}, not {value!r}")
    if int(value) < least:
        raise InputError(f"{name} must be at least {least}, not {value}")
    return int(value)


def _tolerance(tol: Any) -> Any:
    if tol == "auto":
        return tol
    if not isinstance(tol, Real) or not 0 < float(tol) < 1:
        raise InputError(f"tol must be 'auto' or between 0 and 1, not {tol!r}")
    return float(tol)


def _random_state(state: Any) -> int:
    """Settle on one integer, so that even an unseeded run can be repeated."""
    if isinstance(state, np.random.RandomState):
        return int(state.randint(STATE_RANGE))
    if state is None or isinstance(state, np.random.Generator):
        return int(np.random.default_rng(state).integers(STATE_RANGE))
    return int(check_count("random_state", state, least=0))


def _balance(balance: Any) -> defaults.Auto | tuple[float, float]:
    if isinstance(balance, str) and balance.lower() == "auto":
        return "auto"
    if isinstance(balance, defaults.DefaultBalanceList) and tuple(balance) == defaults.AUTO_BAND:
        return "auto"
    if balance is None:
        return 0.0, UNBOUNDED_SHARES
    try:
        low, high = map(float, balance)
    except (TypeError, ValueError):
        low = high = math.nan  # which fails the test below
    if not 0 <= low <= 1 <= high or low == high:
        raise InputError(
            "balance must be 'auto', None or (low, high) times an even share, with "
            f"0 <= low <= 1 <= high and low < high, not {balance!r}"
        )
    return low, min(high, UNBOUNDED_SHARES)
