"""The jobs that ``ci/gpu-report`` times, and what makes a GPU's result a failure.

``python -m benchmarks.gpu_jobs GROUP EDGES DEVICE...`` runs one group. It prints a line of JSON
after each job, so that a crash loses only the rest of that group.
"""

from __future__ import annotations

import json
import statistics
import sys
import tempfile
import time
import warnings
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import gpuedge
from benchmarks import cases, graphs, partitioners
from gpuedge._defaults import AUTO_BAND

COST_LIMIT = 1.05
"""Of the CPU's mean NCost."""
EIGENVALUE_LIMIT = 1e-4
"""Of the largest eigenvalue."""
BAND_ROUNDING = 1e-6
LEAST_SEEDS = 3
MOST_SEEDS = 20
"""One seed's cost can be a quarter off another's. So seeds are added while the GPU's mean is over
the limit, and only a mean of this many counts as a failure."""
LONG_SECONDS = 5.0
"""A longer call is timed once, and not as a whole command: start-up is a small part of it."""
EDGES_PER_CLUSTER = 500
"""A graph that has been shrunk gets fewer clusters, so that a tight band can still be met."""


class Job(NamedTuple):
    """Arguments of `cluster_edges`; and whether `gpuedge cluster` is timed with them too."""

    k: int
    options: dict[str, Any]
    as_command: bool = False


class Group(NamedTuple):
    """Jobs on one kind of graph; and a round figure above their peak memory, on either device."""

    graph: str
    bytes_per_edge: int
    jobs: dict[str, Job]
    share_of_edges: float = 1.0
    """Less than 1 where the CPU would take too long."""


GROUPS = {
    "spectral": Group("generated", 700, {"default": Job(16, {}, as_command=True)}),
    "direct": Group("generated", 300, {"direct": Job(16, {"algorithm": "direct"}, True)}),
    "regions": Group(
        "generated",
        3_000,
        {
            "spectral, many clusters": Job(256, {"algorithm": "spectral"}),
            "refined": Job(16, {"refine": True}),
            "connected": Job(16, {"algorithm": "direct", "connected": True}),
            "tight band": Job(64, {"algorithm": "direct", "balance": (0.8, 1.03)}),
        },
    ),
    "libraries": Group(
        "generated",
        3_500,
        {
            "assembled": Job(16, {"operator": "assembled"}, as_command=True),
            "assembled, eigsh": Job(16, {"operator": "assembled", "solver": "eigsh"}),
            "lobpcg on the core": Job(16, {"solver": "lobpcg"}),
        },
        share_of_edges=0.2,
    ),
    "roles and paths": Group(
        "generated",
        700,
        {
            "PRE": Job(16, {"method": "pre"}),
            "DPE": Job(16, {"method": "dpe"}),
            "mixture": Job(16, {"method": {"dpe": 1, "rge": 0.2}, "algorithm": "direct"}),
        },
    ),
    "hubs": Group(
        "groups",
        3_000,
        {
            "hubs, direct": Job(16, {"algorithm": "direct"}),
            "walk": Job(16, {"affinity": "walk"}),
            "walk, PRE": Job(16, {"affinity": "walk", "method": "pre"}),
        },
        share_of_edges=0.2,
    ),
}


@dataclass
class Runs:
    """One job's runs on one device, a seed after another."""

    seconds: list[float] = field(default_factory=list)
    ncosts: list[float] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    eigenvalues: list[float] | None = None
    command_seconds: float | None = None

    def add(self, arrays: tuple[Any, ...], job: Job, device: str) -> None:
        """Time the next seed, from arrays on the host to labels there, and check its result."""
        seed = len(self.seconds)
        start = time.perf_counter()
        graph = gpuedge.Graph(*arrays)
        result = gpuedge.cluster_edges(
            graph, job.k, device=device, random_state=seed, **job.options
        )
        self.seconds.append(time.perf_counter() - start)
        self.ncosts.append(result.ncost)
        self.faults += [f"{device}, seed {seed}: {fault}" for fault in faults_of(result, job)]
        if not seed and result.algorithm == "spectral":
            self.eigenvalues = result.eigenvalues.tolist()
            if not result.converged:
                self.faults.append(f"{device}: the eigensolver did not converge")


def faults_of(result: gpuedge.Result, job: Job) -> list[str]:
    """Say which promises a result breaks."""
    faults = [notice for notice in result.notices if "cuML's k-means failed" in notice]
    if result.algorithm == "direct":
        low, high = job.options.get("balance", AUTO_BAND)
        volume = result._record.costs.volume
        shares = volume / volume.mean()
        if shares.min() < low - BAND_ROUNDING or shares.max() > high + BAND_ROUNDING:
            faults.append(f"the band is broken: {shares.min():.3g} to {shares.max():.3g} shares")
    if job.options.get("connected"):
        ends = (result.graph._source, result.graph._target)
        if (n_pieces := partitioners.count_pieces(*ends, result.labels)) > job.k:
            faults.append(f"the {job.k} clusters are in {n_pieces} pieces")
    return faults


def cost_ratio(runs: dict[str, Runs]) -> float:
    """Return the GPU's mean NCost over the CPU's."""
    return statistics.mean(runs["cuda"].ncosts) / statistics.mean(runs["cpu"].ncosts)


def disagreements(runs: dict[str, Runs]) -> list[str]:
    """Say how the GPU's results are worse than the CPU's."""
    found = []
    gpu = runs["cuda"]
    cpu = runs["cpu"]
    if not (ratio := cost_ratio(runs)) <= COST_LIMIT:
        found.append(f"the mean NCost of {len(gpu.ncosts)} seeds is {ratio:.3g} times the CPU's")
    if gpu.eigenvalues and cpu.eigenvalues:
        error = np.abs(np.subtract(gpu.eigenvalues, cpu.eigenvalues)).max() / cpu.eigenvalues[-1]
        if not error <= EIGENVALUE_LIMIT:
            found.append(f"the eigenvalues differ from the CPU's by {error:.1e} of the largest")
    return found


def measure(file: Path, job: Job, devices: list[str]) -> dict[str, Any]:
    """Run a job on a stored graph, on each device in turn. Return the `Runs`, and all faults."""
    arrays = cases.load(str(file))
    runs = {device: Runs() for device in devices}
    has_gpu = "cuda" in devices
    for n_done in range(1, MOST_SEEDS + 1):
        for device, own in runs.items():
            own.add(arrays, job, device)
        is_slow = max(min(own.seconds) for own in runs.values()) > LONG_SECONDS
        is_in_doubt = has_gpu and cost_ratio(runs) > COST_LIMIT
        if (is_slow or n_done >= LEAST_SEEDS) and not is_in_doubt:
            break
    for device, own in runs.items():
        if job.as_command and min(own.seconds) <= LONG_SECONDS:
            command = cases.whole_command(str(file), job.k, "rge", device, **job.options)
            own.command_seconds = command["seconds"]
    faults = [fault for own in runs.values() for fault in own.faults]
    faults += disagreements(runs) if has_gpu else []
    return {"runs": {device: asdict(own) for device, own in runs.items()}, "faults": faults}


def run_group(group: Group, n_edges: int, devices: list[str]) -> None:
    """Print each job's figures as they come."""
    with tempfile.TemporaryDirectory() as folder:
        whole = Path(folder, "whole.npz")
        small = Path(folder, "small.npz")
        graphs.store(f"{group.graph} {n_edges}", None, whole)
        graphs.store(f"{group.graph} {min(n_edges, cases.WARM_UP_EDGES)}", None, small)
        for name, job in group.jobs.items():
            job = job._replace(k=min(job.k, n_edges // EDGES_PER_CLUSTER))
            for device in devices:  # imports, compiling and self-tests stay outside the clock
                Runs().add(cases.load(str(small)), job, device)
            figures = {"job": name, "edges": n_edges, "k": job.k} | measure(whole, job, devices)
            print(json.dumps(figures), flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", gpuedge.GpuEdgeWarning)
    run_group(GROUPS[sys.argv[1]], int(sys.argv[2]), sys.argv[3:])
