"""PRE, DPE, RGE and their mixtures."""

from __future__ import annotations

import math
from collections.abc import Mapping
from numbers import Real
from typing import NamedTuple

from gpuedge._errors import InputError


class Method(NamedTuple):
    """The Laplacian ``pre * L_PRE + dpe * L_DPE + rge * L_RGE``."""

    pre: float = 0.0
    dpe: float = 0.0
    rge: float = 0.0

    @classmethod
    def parse(cls, method: str | Mapping[str, float]) -> Method:
        """Read a name in any case, or a mapping from names to weights."""
        if isinstance(method, str):
            method = {method: 1.0}
        if not isinstance(method, Mapping):
            raise TypeError(f"method must be a name or a mapping of names to weights: {method!r}")
        weights = dict.fromkeys(cls._fields, 0.0)
        for name, weight in method.items():
            if str(name).strip().lower() not in weights:
                raise InputError(f"unknown method {name!r}: choose 'pre', 'dpe' or 'rge'")
            if not isinstance(weight, Real) or not 0 <= float(weight) < math.inf:
                raise InputError(f"method {name!r} needs a finite weight >= 0, not {weight!r}")
            weights[name.strip().lower()] += float(weight)
        if not any(weights.values()):
            raise InputError("a mixture of methods needs at least one positive weight")
        return cls(**weights)

    @property
    def total(self) -> float:
        """The factor of D."""
        return self.pre + self.dpe + self.rge

    @property
    def alike(self) -> float:
        """Attraction between two edges that both enter, or both leave, a vertex."""
        return self.pre - self.dpe + self.rge

    @property
    def through(self) -> float:
        """Attraction between an edge that enters a vertex and one that leaves it."""
        return self.dpe - self.pre + self.rge

    @property
    def regional(self) -> bool:
        """Whether this is RGE alone, which ignores directions and is zero on constants."""
        return self.pre == self.dpe == 0

    @property
    def makes_regions(self) -> bool:
        """Whether no two edges repel, so that the best clusters are regions."""
        return self.alike >= 0 and self.through >= 0 and self.rge > 0

    @property
    def makes_paths(self) -> bool:
        """Whether DPE weighs most, so that the best clusters follow paths."""
        return self.dpe > max(self.pre, self.rge)

    @property
    def has_a_walk(self) -> bool:
        """Whether this is plain RGE or PRE, for which ``affinity="walk"`` is defined."""
        return self.weights in ({"rge": 1}, {"pre": 1})

    @property
    def weights(self) -> dict[str, float]:
        """The weight of each method that has any, by name."""
        return {name: weight for name, weight in self._asdict().items() if weight}

    def __str__(self) -> str:
        used = self.weights
        if list(used.values()) == [1]:
            return next(iter(used))
        return ",".join(f"{name}={weight!r}" for name, weight in used.items())
