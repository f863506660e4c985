"""Workers that are lost or paused: a run starts again or ends, and says so."""

from contextlib import contextmanager
from functools import partial

import pytest

import gpuedge
from gpuedge import GpuEdgeWarning
from gpuedge.datasets import road_network
from tests.helpers.clusters import local_cluster, open_jobs, sharded, shuffled, wait_until

from gpuedge.dask import WorkerLostError, _client, _watch  # isort: skip
import dask  # isort: skip
from tests.helpers import faults  # isort: skip

pytestmark = pytest.mark.timeout(120)
FRAME = shuffled(road_network(15_000))


@contextmanager
def in_the_solver(client, fault, address=None):
    client.register_plugin(faults.InTheSolver(fault, address))
    try:
        yield
    finally:
        wait_until(lambda: len(client.nthreads()) >= sum(map(has_a_nanny, workers_of(client))))
        client.unregister_worker_plugin(faults.InTheSolver.name)


def workers_of(client):
    return client.cluster.workers.values()


def has_a_nanny(worker):
    return type(worker).__name__ == "Nanny"


@pytest.fixture(autouse=True)
def impatient(monkeypatch, request):
    """No thread takes a lost one's place, so there is no point in waiting for one."""
    if "threads" in request.node.name:
        monkeypatch.setattr(_watch, "REPLACEMENT_SECONDS", 0)


def assert_right(result, labels):
    assert gpuedge.ncost(FRAME, labels) == pytest.approx(result.ncost)
    single = gpuedge.spectral_embedding(FRAME, 4)[0]
    assert result.eigenvalues == pytest.approx(single, rel=1e-4, abs=1e-12)


def test_a_run_starts_again_when_a_worker_is_lost(client):
    victim = max(client.nthreads())
    with in_the_solver(client, faults.die, victim), pytest.warns(GpuEdgeWarning, match="again"):
        result, labels = sharded(client, FRAME, 4)
    assert result.notices == [f"worker {victim} was lost; starting again (1 of 2)"]
    assert_right(result, labels)
    wait_until(lambda: not open_jobs(client))


def test_the_clients_own_polling_does_not_make_workers_seem_lost(client, monkeypatch):
    """The client refreshes its picture of the cluster on a timer, and leaves the workers out."""
    sync = client.sync

    def sync_and_then_refresh(*arguments, **options):
        answer = sync(*arguments, **options)
        sync(client._update_scheduler_info)
        return answer

    monkeypatch.setattr(client, "sync", sync_and_then_refresh)
    watch = _watch.Watch(client)
    watch.choose_workers(patience=0)
    assert watch.workers == client.nthreads()


@pytest.mark.parametrize("step", ["open_input", "run_on_some_device"])
def test_a_lost_scheduler_is_named_as_the_cause(monkeypatch, step):
    real_step = getattr(_client, step)

    def after_the_loss(*arguments, **options):
        own.sync(own.cluster.scheduler.close)
        return real_step(*arguments, **options)

    monkeypatch.setattr(_client, step, after_the_loss)
    with dask.config.set({"distributed.comm.timeouts.connect": 2}), local_cluster(False) as resize:
        own = resize(1)
        with pytest.raises(ConnectionError, match=r"scheduler at .* was lost|lost its scheduler"):
            sharded(own, FRAME, 4)


def test_a_closed_client_is_named_as_the_cause(client):
    with type(client)(client.scheduler.address, set_as_default=False) as closed:
        pass
    with pytest.raises(ConnectionError, match="client is closed"):
        sharded(closed, FRAME, 4)


def test_a_run_gives_up_when_workers_keep_being_lost(client):
    with (
        in_the_solver(client, faults.die),
        pytest.warns(GpuEdgeWarning) as said,
        pytest.raises(WorkerLostError, match="started again 2 times already"),
    ):
        sharded(client, FRAME, 4)
    assert sum("starting again" in str(each.message) for each in said) == 2


def test_an_error_too_deep_for_dask_to_send_still_ends_the_run(client):
    with in_the_solver(client, faults.recurse), pytest.raises(RecursionError):
        sharded(client, FRAME, 4)


def test_labels_lost_afterwards_are_an_error_and_leave_no_output(client, kind, tmp_path):
    result, _ = sharded(client, shuffled(road_network(500)), 2)
    victim = max(client.nthreads())
    if kind == "processes":
        client.restart_workers([victim])
    else:
        client.sync(next(w for w in workers_of(client) if w.address == victim).close)
    wait_until(lambda: victim not in client.nthreads())
    for ask in (partial(result.write, tmp_path / name) for name in ("out", "out.csv")):
        with pytest.raises(WorkerLostError):
            ask()
    for ask in (result.producers, result.compute, client.compute(result.labels).result):
        with pytest.raises(WorkerLostError):
            ask()
    assert not list(tmp_path.iterdir())


@contextmanager
def resumed_afterwards(client):
    try:
        yield
    finally:
        client.run(faults.set_status, "running")
        wait_until(lambda: not _watch.Watch(client)._look().paused)


def test_a_paused_worker_is_left_out(client):
    victim = min(client.nthreads())
    with resumed_afterwards(client):
        client.run(faults.set_status, "paused", workers=[victim])
        wait_until(lambda: _watch.Watch(client)._look().paused)
        with pytest.warns(GpuEdgeWarning, match=f"paused worker {victim} .* uses the other 2"):
            result, labels = sharded(client, FRAME, 4)
    assert result.n_workers == 2
    assert_right(result, labels)


def pause(worker):
    worker.loop.add_callback(faults.set_status, "paused", worker)


def test_a_worker_that_stays_paused_is_given_up(client, monkeypatch):
    monkeypatch.setattr(_watch, "BRIEF_PAUSE_SECONDS", 0)
    monkeypatch.setattr(_watch, "PAUSED_SECONDS", 1)
    monkeypatch.setattr(_watch, "REPLACEMENT_SECONDS", 0)
    victim = min(client.nthreads())
    with resumed_afterwards(client), in_the_solver(client, pause, victim), pytest.warns():
        result, labels = sharded(client, FRAME, 4)
    waiting, restart, left_out = result.notices
    assert "waiting up to 1 s" in waiting
    assert "not resumed; starting again" in restart
    assert "uses the other 2" in left_out
    assert_right(result, labels)


def test_a_cluster_that_is_really_out_of_memory_says_so(monkeypatch):
    monkeypatch.setattr(_watch, "BRIEF_PAUSE_SECONDS", 0)
    monkeypatch.setattr(_watch, "PAUSED_SECONDS", 1)
    with local_cluster(processes=False, memory_limit="1MB") as resize:
        client = resize(2)
        wait_until(lambda: not _watch.Watch(client)._look().running)
        for run in (partial(sharded, client), partial(gpuedge.dask.sweep, client=client)):
            with (
                pytest.warns(GpuEdgeWarning, match="lack of memory; waiting"),
                pytest.raises(WorkerLostError, match="lack of memory, and it has not resumed"),
            ):
                run(FRAME, 4)
