"""Faults that strike a worker in the middle of the eigensolve."""

import os
import signal

from distributed import WorkerPlugin, get_worker

from gpuedge._eigen.routes.core import Core
from gpuedge.dask._worker.plugin import Streams

_eigenpairs = Core.eigenpairs
_armed = {}


class InTheSolver(WorkerPlugin):
    """Calls `fault(worker)` on one worker; or with no address, on whichever is first in its job."""

    name = "fault"

    def __init__(self, fault, address=None):
        self.fault = fault
        self.address = address

    def setup(self, worker):
        _armed[worker.address] = self
        Core.eigenpairs = _solve

    def teardown(self, worker):
        _armed.pop(worker.address, None)
        if not _armed:
            Core.eigenpairs = _eigenpairs


def _solve(core, *arguments, **options):
    worker = get_worker()
    plugin = _armed.get(worker.address)
    if plugin and (plugin.address == worker.address or not (plugin.address or core._team.rank)):
        plugin.fault(worker)
    return _eigenpairs(core, *arguments, **options)


def die(worker):
    if worker.nanny:
        os.kill(os.getpid(), signal.SIGKILL)
    worker.loop.add_callback(worker.close, executor_wait=False)
    hang(worker)


def hang(worker):
    """Do nothing until the job is ended."""
    worker.log_event("fault", "hanging")
    for job in list(Streams.current().jobs.values()):
        job.wait_for(lambda: False)


def recurse(worker):
    recurse(worker)


def set_status(name, dask_worker):
    dask_worker.status = type(dask_worker.status)[name]
