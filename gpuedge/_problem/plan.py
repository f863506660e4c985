"""A planner's demands, as arrays that fit the graph."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np


@dataclass(eq=False, kw_only=True)
class Plan:
    """All is on the host, and None where it was not asked for."""

    measure: str | None = None
    """What tables call the `size`."""
    size: np.ndarray | None = None
    """(n_edges,): what the band counts, in place of the volume."""
    depots: np.ndarray | None = None
    """(k,): the number of a vertex for each cluster."""
    depot_names: list[str] | None = None
    fixed: np.ndarray | None = None
    """(n_edges,): the label that each edge must have, or -1."""
    earlier: np.ndarray | None = None
    """(n_edges,): the label that each edge had, or -1 for a new one."""
    length: np.ndarray | None = None
    """(n_edges,), in any unit, for `compactness`. It is not saved."""
    moved_share: float | None = None
    """After the run: of the size of the edges that had a label, the share that has another."""

    @property
    def keeps_numbers(self) -> bool:
        """Whether the clusters' numbers are the user's."""
        return any(each is not None for each in (self.depots, self.fixed, self.earlier))
