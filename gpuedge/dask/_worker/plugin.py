"""The plugin that gives a job's tasks connections to each other, and ends them when it is over.

It rests on Dask's plugins and `distributed.comm`, with one exception: it adds an entry to
``Worker.handlers``, as Dask's own shuffle does. A listener of our own would need a second port on
every worker, which a cluster's firewall or address translation may not let through.
"""

from __future__ import annotations

import asyncio
import threading
from collections import defaultdict, deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from distributed import Worker, WorkerPlugin, get_worker
from distributed.comm import Comm, connect
from distributed.protocol import to_serialize

from gpuedge._errors import WorkerLostError

JOB_PREFIX = "gpuedge_shard-"
"""A job's name begins so, and its tasks have the keys (name, rank)."""
OPERATION = "gpuedge_stream"


class UnreachableError(WorkerLostError):
    """The connection to one worker broke, or could not be made."""

    def __init__(self, address: str) -> None:
        super().__init__(address)
        self.address = address

    def __str__(self) -> str:
        return f"worker {self.address} was lost"


class AbandonedError(WorkerLostError):
    """A task's job was ended elsewhere. That is never the first cause of a failure."""


class Job:
    """One worker's side of a job."""

    def __init__(self) -> None:
        self.changed = threading.Condition()
        self.inbox: dict[str, deque[bytes | WorkerLostError]] = defaultdict(deque)
        """By sender. The last entry of each says why no more will come."""
        self.has_started = False
        self.is_over = False
        self.outputs: dict[Any, Any] = {}
        """What the task leaves behind, for later tasks to hand to Dask."""

    def wake(self, *_: object) -> None:
        """Have the task look again at what it waits for."""
        with self.changed:
            self.changed.notify_all()

    def put(self, sender: str, message: bytes | WorkerLostError) -> None:
        """Add to the inbox."""
        with self.changed:
            self.inbox[sender].append(message)
            self.changed.notify_all()

    def wait_for(self, condition: Callable[[], Any]) -> None:
        """Block the task's thread until something holds, unless the job ends first."""
        with self.changed:
            self.changed.wait_for(lambda: self.is_over or condition())
        if self.is_over:
            raise AbandonedError("the job was cancelled")


class Streams(WorkerPlugin):
    """Carries each sender's messages in order. All but `current` runs on the worker's loop."""

    name = "gpuedge-streams"
    idempotent = True

    @classmethod
    def current(cls) -> Streams:
        """Return the plugin of the worker that runs this task."""
        plugin: Any = get_worker().plugins[cls.name]
        return plugin

    def setup(self, worker: Worker) -> None:
        self.address = worker.address
        self.loop = asyncio.get_running_loop()
        self.jobs: dict[str, Job] = {}
        self._security = worker.security.get_connection_args("worker")
        worker.handlers[OPERATION] = self._receive

    def teardown(self, worker: Worker) -> None:
        for name in list(self.jobs):
            self._end(name)

    def transition(self, key: Any, start: str, finish: str, **_: Any) -> None:
        """Keep a job for as long as its task is wanted. So a client that dies leaves nothing."""
        if not isinstance(key, tuple) or not str(key[0]).startswith(JOB_PREFIX):
            return
        if finish == "executing":
            self.jobs.setdefault(key[0], Job()).has_started = True
        elif finish in ("cancelled", "released", "forgotten"):
            self._end(key[0])

    def _end(self, name: str) -> None:
        if job := self.jobs.pop(name, None):
            job.is_over = True
            job.wake()

    async def _receive(self, comm: Comm, name: str, sender: str) -> None:
        job = self.jobs.setdefault(name, Job())
        try:
            while (message := (await comm.read())["data"]) is not None:
                job.put(sender, message)
        except OSError:  # Dask's keep-alive turns a silent network into this
            job.put(sender, UnreachableError(sender))
        else:
            job.put(sender, AbandonedError(f"the job ended on worker {sender}"))
            if not job.has_started:
                self._end(name)

    async def send(self, name: str, comms: dict[str, Comm], messages: dict[str, bytes]) -> None:
        """Write a job's messages, by address. Any connections that `comms` lacks are added."""

        async def send_one(address: str) -> None:
            try:
                if address not in comms:
                    comms[address] = await connect(address, **self._security)
                    opening = {"op": OPERATION, "name": name, "sender": self.address}
                    await comms[address].write(opening | {"reply": False, "close": True})
                await comms[address].write({"data": to_serialize(messages[address])})
            except OSError as error:
                raise UnreachableError(address) from error

        await asyncio.gather(*map(send_one, messages))

    async def close(self, comms: dict[str, Comm]) -> None:
        """Say that nothing more will come, so that nobody takes this worker for lost."""

        async def close_one(comm: Comm) -> None:
            with suppress(OSError):
                await comm.write({"data": None})
                await comm.close()

        await asyncio.gather(*map(close_one, comms.values()))
