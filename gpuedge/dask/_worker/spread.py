"""Values for very many numbered things, of which each worker owns one range and no more."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from gpuedge._graph.ids import encode
from gpuedge.dask._worker.mail import Communicator


class Ranges(NamedTuple):
    """Rank r owns the numbers from ``bounds[r]`` up to ``bounds[r + 1]``."""

    comm: Communicator
    bounds: np.ndarray

    @classmethod
    def of_sizes(cls, comm: Communicator, n_own: int) -> Ranges:
        """Give each rank as many numbers as it says."""
        return cls(comm, np.cumsum([0, *comm.all_gather(n_own)]))

    @classmethod
    def even(cls, comm: Communicator, total: int) -> Ranges:
        """Give all ranks about as many."""
        return cls(comm, np.arange(comm.size + 1) * total // comm.size)

    @property
    def total(self) -> int:
        """How many there are."""
        return int(self.bounds[-1])

    @property
    def first(self) -> int:
        """This rank's lowest."""
        return int(self.bounds[self.comm.rank])

    @property
    def n_own(self) -> int:
        """How many this rank owns."""
        return int(self.bounds[self.comm.rank + 1]) - self.first

    def own_numbers(self) -> np.ndarray:
        """List them."""
        return np.arange(self.first, self.first + self.n_own, dtype="int32")

    def cuts(self, numbers: np.ndarray) -> np.ndarray:
        """Return where to split ascending numbers into one part for each owner."""
        return np.searchsorted(numbers, self.bounds[1:-1].astype(numbers.dtype))

    def look_up(self, *columns: np.ndarray) -> tuple[RemoteLookup, list[np.ndarray]]:
        """Ask for the numbers in some arrays. Also return the arrays as places among those."""
        places, numbers = encode(list(columns))
        return RemoteLookup(self, numbers.astype("int32")), places

    def take(self, own_values: np.ndarray, numbers: np.ndarray) -> np.ndarray:
        """Return ``values[numbers]``, given this rank's range of the values."""
        lookup, [places] = self.look_up(numbers)
        return lookup.fetch(own_values)[places]


class RemoteLookup:
    """The distinct, ascending `numbers` that one rank deals with. Their owners are told once."""

    def __init__(self, ranges: Ranges, numbers: np.ndarray) -> None:
        self.ranges = ranges
        self.numbers = numbers
        self._cuts = ranges.cuts(numbers)
        self.asked = [part - ranges.first for part in self._to_owners(numbers)]
        """For each rank, the places in this rank's range that it wants."""

    def _to_owners(self, values: np.ndarray) -> list[np.ndarray]:
        return self.ranges.comm.all_to_all(np.split(values, self._cuts))

    def fetch(self, own_values: np.ndarray) -> np.ndarray:
        """Return the value of each of the `numbers`, given this rank's range of the values."""
        return np.concatenate(
            self.ranges.comm.all_to_all([own_values[rows] for rows in self.asked])
        )

    def reduce(
        self, values: np.ndarray, operation: np.ufunc = np.add, start: Any = 0
    ) -> np.ndarray:
        """Combine all ranks' values for their `numbers`, and return this rank's range of those."""
        own_values = np.full(self.ranges.n_own, start, values.dtype)
        for rows, part in zip(self.asked, self._to_owners(values), strict=True):
            own_values[rows] = operation(own_values[rows], part)
        return own_values

    def count_asking(self) -> np.ndarray:
        """Return how many ranks want each number of this rank's range."""
        n_asking = np.zeros(self.ranges.n_own, "int32")
        for rows in self.asked:
            n_asking[rows] += 1
        return n_asking

    def in_common(self) -> dict[int, np.ndarray]:
        """Return, for each other rank, the places among the `numbers` of those it wants too."""
        comm = self.ranges.comm
        n_asking = self.count_asking()
        shared = [rows[n_asking[rows] > 1] + self.ranges.first for rows in self.asked]
        pairs = [[one[np.isin(one, other)] for other in shared] for one in shared]
        from_owners = comm.all_to_all(pairs)
        return {
            rank: np.searchsorted(self.numbers, np.concatenate(parts)).astype("int32")
            for rank, parts in enumerate(zip(*from_owners, strict=True))
            if rank != comm.rank
        }
