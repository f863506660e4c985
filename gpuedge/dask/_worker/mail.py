"""Messages between the tasks of one job, as MPI's collectives."""

from __future__ import annotations

import asyncio
import pickle
from collections.abc import Sequence
from typing import Any

from gpuedge._errors import WorkerLostError
from gpuedge.dask._worker.plugin import AbandonedError, Streams


class Communicator:
    """One task's end of the job's exchanges. Every task makes the same calls, in one order.

    Messages are copied, so an array may be changed once it is sent, even among threads.
    """

    def __init__(self, name: str, addresses: Sequence[str]) -> None:
        self._streams = Streams.current()
        if (job := self._streams.jobs.get(name)) is None:
            raise AbandonedError("the job was cancelled")
        self.job = job
        self.rank = addresses.index(self._streams.address)
        self.size = len(addresses)
        self.bytes_sent = 0
        self._name = name
        self._addresses = addresses
        self._comms: dict[str, Any] = {}

    def close(self) -> None:
        """Close the connections, once what was sent has left. This does not wait."""
        asyncio.run_coroutine_threadsafe(self._streams.close(self._comms), self._streams.loop)

    def exchange(self, messages: dict[int, Any]) -> dict[int, Any]:
        """Send each rank its message, and return the one that it sent here."""
        self._send({rank: message for rank, message in messages.items() if rank != self.rank})
        return {
            rank: messages[rank] if rank == self.rank else self._receive(rank)
            for rank in sorted(messages)
        }

    def all_to_all(self, messages: Sequence[Any]) -> list[Any]:
        """Exchange with every rank."""
        return list(self.exchange(dict(enumerate(messages))).values())

    def all_gather(self, value: Any) -> list[Any]:
        """Return every rank's value."""
        return self.all_to_all([value] * self.size)

    def broadcast(self, value: Any, root: int = 0) -> Any:
        """Return one rank's value."""
        return self.all_gather(value if self.rank == root else None)[root]

    def _send(self, messages: dict[int, Any]) -> None:
        self.job.wait_for(lambda: True)  # a lone worker, too, has to learn that the job is over
        if not messages:
            return
        distinct = {id(message): message for message in messages.values()}
        pickled = {
            key: pickle.dumps(each, pickle.HIGHEST_PROTOCOL) for key, each in distinct.items()
        }
        by_address = {self._addresses[rank]: pickled[id(each)] for rank, each in messages.items()}
        self.bytes_sent += sum(map(len, by_address.values()))
        sending = self._streams.send(self._name, self._comms, by_address)
        future = asyncio.run_coroutine_threadsafe(sending, self._streams.loop)
        future.add_done_callback(self.job.wake)
        try:
            self.job.wait_for(future.done)
            future.result()
        finally:
            future.cancel()

    def _receive(self, rank: int) -> Any:
        sender = self._addresses[rank]
        self.job.wait_for(lambda: self.job.inbox[sender])
        message = self.job.inbox[sender].popleft()
        if isinstance(message, WorkerLostError):
            raise message
        return pickle.loads(message)
