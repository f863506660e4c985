"""The processes that share one graph.

Every process runs the same algorithm on its own edges. The algorithm routes each global
sum, and each value at a vertex that several processes hold, through a `Team`. This base
class is the team of one, for which all of that is free.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from gpuedge._backends.structures import Array


class Team:
    """A single process that holds the whole graph."""

    rank = 0
    size = 1

    def everyone(self, value: Any) -> list[Any]:
        """Return each process's small host value, in rank order."""
        return [value]

    def sum(self, value: Any) -> Any:
        """Add a host number or small host array over the team."""
        first, *rest = self.everyone(value)
        return sum(rest, first)

    def agree(self, value: Any) -> Any:
        """Return rank 0's host value.

        What every process works out for itself may differ by rounding, and so an
        eigenvector by its sign. Anything that steers the others must pass through here.
        """
        return value

    def before(self, count: int) -> int:
        """Return the sum of `count` over the lower ranks."""
        return sum(self.everyone(count)[: self.rank])

    def join(self, part: Array) -> Array:
        """Concatenate each process's back-end array, in rank order."""
        return part

    def share(self, V: Array) -> Array:
        """Replace partial sums at shared vertices by the totals, in place."""
        return V

    def disown(self, V: Array) -> Array:
        """Zero, in place, the shared vertices that a lower rank also holds."""
        return V

    def names(self, vertices: Array) -> Array:
        """Return the numbers by which the whole team knows some local vertices."""
        return vertices

    def shared(self) -> Array:
        """Return the local vertices that other processes hold too."""
        return np.empty(0, np.int32)

    def among(self, vertices: Array) -> Team:
        """Return this team, for arrays over ascending `vertices`.

        A shared vertex must be kept by all that hold it, or by none.
        """
        return self


ALONE = Team()
