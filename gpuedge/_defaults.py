"""The options' choices and defaults, for the functions, estimator, command line and Dask."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Final, Literal, TypeAlias

Auto: TypeAlias = Literal["auto"]
MethodName: TypeAlias = Literal["rge", "pre", "dpe", "RGE", "PRE", "DPE"]
MethodLike: TypeAlias = MethodName | Mapping[str, float]
Affinity: TypeAlias = Literal["paper", "walk"]
Algorithm: TypeAlias = Literal["auto", "spectral", "direct"]
Solver: TypeAlias = Literal["auto", "lobpcg", "eigsh"]
Operator: TypeAlias = Literal["auto", "assembled"]
Components: TypeAlias = Literal["auto", "largest", "all"]
Connected: TypeAlias = bool | Literal["strong"]
Device: TypeAlias = Literal["auto", "cpu", "cuda"] | str
"""The other strings are "cuda:0", "cuda:1" and so on."""

METHOD: Final = "rge"
AFFINITY: Final = "paper"
ALGORITHM: Final = "auto"
DEVICE: Final = "auto"
MATRIX_DEVICE: Final = "cpu"
"""For the functions that return a matrix, whose type should not depend on the machine."""
SOLVER: Final = "auto"
OPERATOR: Final = "auto"
NORMALIZED: Final = True
COMPONENTS: Final = "auto"
N_INIT: Final = "auto"
RANDOM_STATE: Final = 0
REFINE: Final = False
BALANCE: Final = "auto"
AUTO_BAND: Final = (0.5, 2.0)
"""What that holds the direct algorithm to. It does not bind spectral labels."""
CONNECTED: Final = False
COMPACTNESS: Final = "auto"
AUTO_COMPACTNESS: Final = 0.5
"""What that means with depots: a per cent of distance is worth a per cent of NCost."""
NO_PLAN: Final = {
    "balance_by": None,
    "depots": None,
    "compactness": COMPACTNESS,
    "fixed": None,
    "init": None,
    "max_moved": None,
}
MERGE_PARALLEL: Final = False
MAX_CLUSTERS: Final = 32
TOL: Final = "auto"
MAX_ITER: Final = 300
VERBOSE: Final = False
N_RUNS: Final = 5
N_CORRIDORS: Final = 20
MIN_RATIO: Final = 0.4
"""So a corridor passes an even fork, but does not turn from a motorway into a side street."""


class DefaultBalanceList(list[float]):
    """``balance="auto"`` in `Result.settings`, where released programs read two numbers."""


class DefaultBalance(tuple[float, float]):
    """Opens the default `balance` of an estimator that release 92f6bda pickled."""

    def __new__(cls, *band: object) -> str:  # type: ignore[misc]
        return BALANCE


class Given(str):
    """The word "given", which `Result.settings` has for an array. Passed on, it is the `value`."""

    value: object = None
