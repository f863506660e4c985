"""A `Team` whose members are Dask workers."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpuedge._backends.backend import Backend
from gpuedge._backends.structures import Array
from gpuedge._backends.team import Team
from gpuedge.dask._worker.mail import Communicator


class Workers(Team):
    """`names` is the team's number for each local vertex, ascending.

    `common` lists, for each other rank, the local vertices that it holds too.
    """

    def __init__(
        self, comm: Communicator, backend: Backend, names: Array, common: dict[int, np.ndarray]
    ) -> None:
        self.comm = comm
        self.backend = backend
        self.rank = comm.rank
        self.size = comm.size
        self._names = names
        self._common = {rank: rows for rank, rows in common.items() if len(rows)}
        self._shared = _union(list(common.values()))
        self._slots = {
            rank: np.searchsorted(self._shared, rows) for rank, rows in self._common.items()
        }
        self._rows = backend.asarray(self._shared)
        self._copies = backend.asarray(
            _union([rows for rank, rows in common.items() if rank < self.rank])
        )

    def all_gather(self, value: Any) -> list[Any]:
        return self.comm.all_gather(value)

    def broadcast(self, value: Any) -> Any:
        return self.comm.broadcast(value)

    def concatenate(self, part: Array) -> Array:
        return self.backend.asarray(
            np.concatenate(self.comm.all_gather(self.backend.to_host(part)))
        )

    def sum_shared(self, V: Array) -> Array:
        own = self.backend.to_host(V[self._rows])
        parts = self.comm.exchange(
            {rank: own[slots] for rank, slots in self._slots.items()} | {self.rank: own}
        )
        total = np.zeros_like(own)
        for rank, part in parts.items():  # in rank order, so that every copy is rounded alike
            total[self._slots.get(rank, slice(None))] += part
        V[self._rows] = self.backend.asarray(total)
        return V

    def zero_copies(self, V: Array) -> Array:
        V[self._copies] = 0
        return V

    def global_ids(self, vertices: Array) -> Array:
        return self._names[vertices]

    def shared_vertices(self) -> Array:
        return self._shared

    def restricted_to(self, vertices: Array) -> Team:
        backend = self.backend
        place = backend.xp.full(len(self._names), -1, "int32")
        place[vertices] = backend.xp.arange(len(vertices), dtype="int32")
        moved = backend.to_host(place[self._rows])
        common = {rank: moved[slots][moved[slots] >= 0] for rank, slots in self._slots.items()}
        return Workers(self.comm, backend, self._names[vertices], common)


def _union(parts: list[np.ndarray]) -> np.ndarray:
    return np.unique(np.concatenate([np.empty(0, "int32"), *parts])).astype("int32")
