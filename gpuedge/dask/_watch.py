"""Waiting on a cluster, but never for ever and never in silence; and starting again."""

from __future__ import annotations

import concurrent.futures
import time
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, NamedTuple, TypeVar

from distributed import Client, Future, KilledWorker, default_client, wait

from gpuedge._errors import InputError, WorkerLostError, warn
from gpuedge._progress import announce
from gpuedge.dask._worker.plugin import AbandonedError, UnreachableError

T = TypeVar("T")

POLL_SECONDS = 0.25
STARTUP_SECONDS = 600
"""For the first worker, which may be in a batch queue."""
PAUSED_SECONDS = 60
"""For a paused worker that holds the others up. Spilling to disk may bring it back."""
BRIEF_PAUSE_SECONDS = 2
"""A shorter one is not worth a notice."""
REPLACEMENT_SECONDS = 10
"""For a worker to take a lost one's place, as a nanny's does."""
MOST_RESTARTS = 2


class _NoSchedulerError(ConnectionError):
    """The client cannot reach its scheduler."""


class _Workers(NamedTuple):
    """The cluster, as the scheduler sees it now."""

    running: dict[str, int]
    """The threads of each worker that takes tasks, by address."""
    paused: set[str]
    are_idle: bool


class Watch:
    """One call's use of a cluster.

    Attributes
    ----------
    workers : dict
        The threads of each worker that is to be used, by address.
    notices : list of str
        Those that have been given.
    """

    def __init__(self, client: Client | None) -> None:
        try:
            self.client = client or default_client()
        except ValueError:
            raise InputError(
                "there is no Dask client: start one with distributed.Client(), or pass client="
            ) from None
        self.workers: dict[str, int] = {}
        self.notices: list[str] = []
        self._unreachable: set[str] = set()

    def notice(self, message: str) -> None:
        """Give a notice, once."""
        if message not in self.notices:
            self.notices.append(message)
            warn(message)

    def _look(self) -> _Workers:
        known = _known_workers(self.client)
        running = {}
        paused = set()
        n_executing = 0
        for address in sorted(set(known) - self._unreachable):
            about = known[address]
            counts = about["metrics"].get("task_counts", {})
            n_executing += counts.get("executing", 0) + counts.get("long-running", 0)
            if about["status"] in ("running", "init"):  # which it is for a moment, on joining
                running[address] = about["nthreads"]
            elif about["status"] == "paused":
                paused.add(address)
        return _Workers(running, paused, not n_executing)

    def choose_workers(self, patience: float = STARTUP_SECONDS) -> set[str]:
        """Take the workers that are running, once there is one. Return those that are paused."""
        start = time.monotonic()
        now = self._look()
        if not now.running:
            announce("waiting for a worker")
        while not now.running:
            if now.paused:
                self._bear_with(now.paused, start)
            elif time.monotonic() - start > patience:
                raise WorkerLostError(f"the cluster has had no worker for {patience} s")
            time.sleep(POLL_SECONDS)
            now = self._look()
        self.workers = now.running
        return now.paused

    def choose_for_a_run(self, patience: float = STARTUP_SECONDS) -> None:
        """Do the same, and say if any are left out."""
        if paused := self.choose_workers(patience):
            self.notice(f"{_paused_words(paused)}, so the run uses the other {len(self.workers)}")

    def _bear_with(self, paused: set[str], since: float) -> None:
        waited = time.monotonic() - since
        if waited > BRIEF_PAUSE_SECONDS:
            self.notice(f"{_paused_words(paused)}; waiting up to {PAUSED_SECONDS} s for it")
        if waited > PAUSED_SECONDS:
            raise WorkerLostError(f"{_paused_words(paused)}, and it has not resumed")

    def with_restarts(self, run: Callable[[], T]) -> T:
        """Choose workers and `run`; and if one is lost, do so again on those that there are."""
        run = _blaming_a_lost_scheduler(self.client)(run)
        self.choose_for_a_run()
        for restart in range(1, MOST_RESTARTS + 1):
            try:
                return run()
            except WorkerLostError as error:
                self.notice(f"{error}; starting again ({restart} of {MOST_RESTARTS})")
                if isinstance(error, UnreachableError):  # the scheduler may not know yet
                    self._unreachable.add(error.address)
            self._await_replacements()
            self.choose_for_a_run(REPLACEMENT_SECONDS)
        try:
            return run()
        except WorkerLostError as error:
            raise WorkerLostError(
                f"{error}, and the run had started again {MOST_RESTARTS} times already. Nothing "
                "was written. If memory ran out, give the workers more, or use more of them"
            ) from error

    def _await_replacements(self) -> None:
        deadline = time.monotonic() + REPLACEMENT_SECONDS
        while len(self._look().running) < len(self.workers) and time.monotonic() < deadline:
            time.sleep(POLL_SECONDS)

    def wait(
        self,
        futures: Sequence[Future],
        members: Collection[str] = (),
        is_under_way: Callable[[], bool] = lambda: False,
    ) -> None:
        """Wait for tasks, and raise the first cause of any failure.

        They need all the workers that are `members`, or if there are none, any one. A paused
        worker starts no task, but goes on with one that `is_under_way`.
        """

        def are_finished() -> bool:
            with suppress(TimeoutError, CancelledError), self.client.as_current():
                wait(futures, POLL_SECONDS)
            return all(future.status == "finished" for future in futures)

        self._until(are_finished, futures, members, is_under_way)

    def fetch(self, futures: Sequence[Future], members: Collection[str] = ()) -> list[Any]:
        """Return the results of finished tasks.

        If one is lost meanwhile, Dask waits for it to be made again, which may never be. So that
        happens on another thread, which ends once the tasks are released.
        """
        pool = ThreadPoolExecutor(1)
        results = pool.submit(self.client.gather, list(futures))
        pool.shutdown(wait=False)

        def have_come() -> bool:
            return bool(concurrent.futures.wait([results], POLL_SECONDS).done)

        self._until(have_come, futures, members, lambda: True)
        _raise_failure(futures)
        return results.result()

    def _until(
        self,
        is_done: Callable[[], bool],
        futures: Sequence[Future],
        members: Collection[str],
        is_under_way: Callable[[], bool],
    ) -> None:
        last_unhindered = time.monotonic()
        while not is_done():
            goes_on = is_under_way()
            now = self._look()
            if lost := set(members) - set(now.running) - now.paused:
                raise UnreachableError(min(lost))
            _raise_failure(futures)
            holding_up = now.paused if now.are_idle else now.paused & set(members)
            if holding_up and not goes_on:
                self._bear_with(holding_up, last_unhindered)
            elif now.running or now.paused:
                last_unhindered = time.monotonic()
            elif time.monotonic() - last_unhindered > REPLACEMENT_SECONDS:
                raise WorkerLostError("all the workers were lost")

    def gather(self, futures: Sequence[Future], members: Collection[str] = ()) -> list[Any]:
        """Wait for tasks, return their results, and release them."""
        try:
            with _blaming_a_lost_scheduler(self.client):
                self.wait(futures, members)
                return self.fetch(futures, members)
        finally:
            self.release(futures)

    def release(self, futures: Iterable[Future]) -> None:
        """Let Dask drop tasks. A traceback could keep them for long."""
        for future in futures:
            future.release()

    def compute(self, collections: Sequence[Any]) -> list[Any]:
        """Compute Dask collections."""
        return self.gather(self.client.compute(list(collections)))

    def map(self, function: Callable[[Any], T], items: Sequence[Any]) -> list[T]:
        """Apply a function to each item. If it refuses some, that of the first is raised."""
        submit = self.client.submit
        found = self.gather(
            [submit(_caught, partial(function, item), pure=False) for item in items]
        )
        for each in found:
            if isinstance(each, InputError):
                raise each
        return found

    def on_each(self, function: Callable[..., T], *arguments: Any) -> list[T]:
        """Call a function on each of the `workers`."""
        submit = self.client.submit
        tasks = [submit(function, *arguments, workers=each, pure=False) for each in self.workers]
        return self.gather(tasks, self.workers)


def _known_workers(client: Client) -> dict[str, Any]:
    """Ask the scheduler about its workers.

    Dask 2026.7's `scheduler_info` will not do: it returns a cache that a timer may have emptied.
    """
    scheduler = client.scheduler
    if scheduler is None:
        raise _NoSchedulerError("the Dask client is closed, or has lost its scheduler")
    try:
        return client.sync(scheduler.identity, n_workers=-1)["workers"]
    except (OSError, CancelledError, RuntimeError) as error:
        raise _NoSchedulerError(
            f"the Dask scheduler at {scheduler.address} was lost: start the cluster again, connect "
            "a new client, and repeat the run"
        ) from error


@contextmanager
def _blaming_a_lost_scheduler(client: Client) -> Iterator[None]:
    """Without its scheduler a client fails in many ways, so after any failure ask for it."""
    try:
        yield
    except (InputError, _NoSchedulerError):
        raise
    except Exception:
        _known_workers(client)
        raise


def _caught(call: Callable[[], T]) -> T | InputError:
    try:
        return call()
    except InputError as error:
        return error


def _paused_words(paused: set[str]) -> str:
    others = f" and {len(paused) - 1} more" if len(paused) > 1 else ""
    return f"Dask has paused worker {min(paused)}{others} for lack of memory"


def _raise_failure(futures: Sequence[Future]) -> None:
    """Raise what went wrong first, if anything did. An abandoned task only follows another."""
    are_done = all(future.done() for future in futures)
    abandoned = None
    for future in futures:
        if future.status == "cancelled":
            raise WorkerLostError("the cluster dropped a task, or the edges that it needed")
        if future.status == "error":
            try:
                future.result()
            except AbandonedError as error:
                abandoned = error
            except KilledWorker as error:
                raise WorkerLostError(f"workers keep being lost ({error})") from error
    if abandoned and are_done:
        raise abandoned
