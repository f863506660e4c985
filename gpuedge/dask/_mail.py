"""Messages between the tasks of one job, over the workers' own Dask connections."""

from __future__ import annotations

import asyncio
import pickle
import threading
from collections.abc import Sequence
from typing import Any

import numpy as np
from distributed import Worker
from distributed.protocol import to_serialize
from distributed.utils import sync

from gpuedge._errors import WorkerLostError

PING_SECONDS = 5
"""How long to wait for a message before asking whether its sender is still there."""


class Mailbox:
    """What has arrived at one worker for one job, and what the job leaves there."""

    def __init__(self) -> None:
        self.messages: dict[tuple[int, int], Any] = {}
        self.changed = threading.Condition()
        self.closed = False
        self.labels: list[np.ndarray] = []


def boxes(worker: Worker) -> dict[str, Mailbox]:
    """Return a worker's open jobs."""
    return vars(worker).setdefault("gpuedge_mail", {})


def open_box(job: str, dask_worker: Worker) -> None:
    """Get a worker ready to receive."""
    jobs = boxes(dask_worker)

    def deliver(job: str, sender: int, tag: int, parts: Any) -> bool:
        if (box := jobs.get(job)) and parts is not None:
            with box.changed:
                box.messages[sender, tag] = parts
                box.changed.notify_all()
        return box is not None

    def labels(job: str, number: int) -> Any:
        return to_serialize(jobs[job].labels[number]) if job in jobs else None

    jobs[job] = Mailbox()
    dask_worker.handlers.update(gpuedge_deliver=deliver, gpuedge_labels=labels)


def close_box(job: str, dask_worker: Worker) -> None:
    """Forget a job, and wake its task so that it ends."""
    if box := boxes(dask_worker).pop(job, None):
        with box.changed:
            box.closed = True
            box.changed.notify_all()


def ask(worker: Worker, requests: Sequence[tuple[str, str, dict[str, Any]]]) -> list[Any]:
    """Call handlers on other workers, all at once, from a task's thread."""

    async def one(address: str, handler: str, arguments: dict[str, Any]) -> Any:
        try:
            return await getattr(worker.rpc(address), handler)(**arguments)
        except OSError as error:
            raise WorkerLostError(f"worker {address} was lost ({error})") from error

    async def together() -> list[Any]:
        return await asyncio.gather(*(one(*request) for request in requests))

    return sync(worker.loop, together)


class Communicator:
    """One task's end of the job's exchanges. Every task makes the same calls, in one order."""

    def __init__(self, worker: Worker, job: str, addresses: Sequence[str]) -> None:
        if job not in boxes(worker):
            raise WorkerLostError("this job was ended, or its worker was restarted")
        self.worker = worker
        self.job = job
        self.addresses = addresses
        self.box = boxes(worker)[job]
        self.rank = addresses.index(worker.address)
        self.size = len(addresses)
        self.bytes_sent = self.rounds = 0

    def exchange(self, messages: dict[int, Any]) -> dict[int, Any]:
        """Send each rank its message, and return the one that it sent here."""
        self.rounds += 1
        self._send(
            {rank: self._wrap(message) for rank, message in messages.items() if rank != self.rank}
        )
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

    def _wrap(self, message: Any) -> Any:
        """Large arrays travel as they lie in memory; small ones are quicker inside the pickle."""
        buffers: list[np.ndarray] = []

        def inline(buffer: pickle.PickleBuffer) -> bool:
            if (raw := buffer.raw()).nbytes >= 2**16:
                buffers.append(np.frombuffer(raw, "u1"))
            return raw.nbytes < 2**16

        head = pickle.dumps(message, 5, buffer_callback=inline)
        self.bytes_sent += len(head) + sum(map(len, buffers))
        return [head, *map(to_serialize, buffers)]

    def _send(self, parts: dict[int, Any]) -> None:
        about = {"job": self.job, "sender": self.rank, "tag": self.rounds}
        requests = [
            (self.addresses[rank], "gpuedge_deliver", about | {"parts": part})
            for rank, part in parts.items()
        ]
        if self.box.closed or (requests and not all(ask(self.worker, requests))):
            raise WorkerLostError("the job was ended on another worker")

    def _receive(self, rank: int) -> Any:
        box = self.box
        key = (rank, self.rounds)
        while True:
            with box.changed:
                box.changed.wait_for(lambda: key in box.messages or box.closed, PING_SECONDS)
                if key in box.messages:
                    head, *buffers = box.messages.pop(key)
                    return pickle.loads(head, buffers=buffers)
            self._send({rank: None})
