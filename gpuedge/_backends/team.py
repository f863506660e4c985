"""The processes that share one graph.

Every process runs the same algorithm on its own edges. A vertex whose edges lie on several
processes is *shared*: each has a row for it. The algorithm routes every global sum, and every value
at a shared vertex, through a `Team`, whose operations are MPI's collectives. All processes must
make the same calls, in one order.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from gpuedge._backends.structures import Array


class Team:
    """The team of one process, which holds the whole graph, and for which all of this is free."""

    rank = 0
    size = 1

    def all_gather(self, value: Any) -> list[Any]:
        """Return each process's small host value, in rank order."""
        return [value]

    def broadcast(self, value: Any) -> Any:
        """Return rank 0's host value.

        What every process works out for itself may differ by rounding, and so an eigenvector by
        its sign. Anything that steers the others must pass through here.
        """
        return value

    def concatenate(self, part: Array) -> Array:
        """Join each process's back-end array, in rank order."""
        return part

    def sum(self, value: Any) -> Any:
        """Add a host number or small host array over the team."""
        first, *rest = self.all_gather(value)
        return sum(rest, first)

    def max(self, values: Array) -> float:
        """Return the largest of all processes' non-negative values, or 0 if there are none."""
        return float(max(self.all_gather(float(values.max()) if len(values) else 0.0)))

    def min(self, values: Array) -> float:
        """Return the least of all processes' values, or infinity if there are none."""
        return float(min(self.all_gather(float(values.min()) if len(values) else np.inf)))

    def offset(self, count: int) -> int:
        """Return the sum of `count` over the lower ranks: where this part starts in the whole."""
        return sum(self.all_gather(count)[: self.rank])

    def sum_shared(self, V: Array) -> Array:
        """Replace partial sums at shared vertices by the totals, in place."""
        return V

    def zero_copies(self, V: Array) -> Array:
        """Zero, in place, the vertices that a lower rank also holds, so that each counts once."""
        return V

    def global_ids(self, vertices: Array) -> Array:
        """Return the numbers by which the whole team knows some local vertices."""
        return vertices

    def shared_vertices(self) -> Array:
        """Return, on the host, the local vertices that other processes hold too."""
        return np.empty(0, np.int32)

    def restricted_to(self, vertices: Array) -> Team:
        """Return this team, for arrays that have rows only for the ascending `vertices`.

        A shared vertex must be kept by all that hold it, or by none.
        """
        return self


ALONE = Team()
