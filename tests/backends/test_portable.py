"""Kernels that are written once: launching them, and that no result depends on how."""

import os
import subprocess
import sys

import numpy as np
import pytest

from gpuedge import cluster_edges
from gpuedge._backends.backend import Backend
from gpuedge._backends.cpu import CpuBackend
from gpuedge._backends.portable import Launches, cpu
from gpuedge._backends.threads import run_all
from gpuedge._partition.multilevel.kernels import stars
from gpuedge.datasets import road_network
from tests.helpers.graphs import with_hubs
from tests.helpers.lanes import ShuffledLaunches
from tests.helpers.results import expects

ROADS = road_network(2_000)


@pytest.mark.parametrize("n", [0, 1, 100_003])
@pytest.mark.parametrize("n_threads", [1, 3, 16])
def test_every_item_runs_once(n, n_threads):
    load = np.zeros(7, "int64")
    centre = np.arange(n, dtype="int32") % 7
    launch = Launches.on(CpuBackend(n_threads)).for_each
    launch(stars.weigh_centres, n, centre, np.zeros(n), 1.0, load)
    assert load.tolist() == np.bincount(centre, minlength=7).tolist()


@pytest.mark.parametrize("keys", [np.zeros(4, "int64"), np.zeros(8, "int32")[::2]])
def test_an_array_that_a_kernel_would_misread_is_refused(keys):
    right = np.zeros(4, "int32")
    with pytest.raises(TypeError, match="argument 0 of find_highest must be C-ordered int32"):
        Launches.on(Backend()).for_each(stars.find_highest, 4, keys, right, right)


@expects("edges of hubs", "repeat an earlier pair")
@pytest.mark.parametrize(
    ("graph", "options"),
    [
        (ROADS, {"balance": (0.97, 1.03)}),
        (ROADS, {"connected": True}),
        (ROADS, {"depots": [3, 200, 500], "connected": True}),
        (with_hubs(), {"method": {"rge": 1, "pre": 0.3}}),
        (with_hubs(), {"affinity": "walk"}),
    ],
    ids=lambda value: str(value) if isinstance(value, dict) else "",
)
def test_a_gpus_lanes_in_any_order_give_the_labels_of_one(graph, options, monkeypatch):
    wanted = cluster_edges(graph, 3, algorithm="direct", **options).labels
    monkeypatch.setattr(cpu, "CpuLaunches", ShuffledLaunches)
    assert cluster_edges(graph, 3, algorithm="direct", **options).labels.tolist() == wanted.tolist()


def test_threads_that_share_a_copy_and_runs_that_share_the_threads(monkeypatch):
    graph = road_network(25_000)
    wanted = cluster_edges(graph, 6, algorithm="direct", n_jobs=1).labels.tolist()
    monkeypatch.setattr(cpu, "LEAST_WORK", 64)
    monkeypatch.setattr(cpu, "LEAST_ROUND_WORK", 64)

    def run(_):
        return cluster_edges(graph, 6, algorithm="direct", n_jobs=9).labels.tolist()

    assert run(0) == wanted
    assert run_all(run, range(3), 3) == [wanted] * 3


def test_a_second_process_compiles_nothing():
    cluster_edges(ROADS, 3, algorithm="direct")
    code = """
import gpuedge, gpuedge.datasets
from numba.core import event
with event.install_recorder("numba:compile") as recorder:
    gpuedge.cluster_edges(gpuedge.datasets.road_network(2_000), 3, algorithm="direct")
assert not recorder.buffer, recorder.buffer[0][1].data
"""
    subprocess.run([sys.executable, "-c", code], check=True, env=os.environ)
