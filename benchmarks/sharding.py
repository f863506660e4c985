"""The suites for Dask: local workers of one thread each, beside one process."""

from __future__ import annotations

import statistics

import numpy as np

import gpuedge
from benchmarks import cells
from benchmarks.cells import Rows
from benchmarks.runner import Bench

EDGES = 20_000_000
SEEDS = 5


def _as_parquet(bench: Bench, name: str) -> str:
    folder = str(bench.scratch / f"{name}.parquet")
    bench.measure("shuffle_to_parquet", graph=bench.arrays(name), folder=folder)
    return folder


def sharded(bench: Bench) -> Rows:
    """RGE at K = 16, from Parquet with its rows shuffled to labels."""
    for name in bench.resolve(f"generated {EDGES}"):
        folder = _as_parquet(bench, name)
        specs = [{"case": "unsharded", "folder": folder}, {"folder": folder, "workers": 1}]
        single, one = bench.in_turn("sharded", specs, bench.repeats)
        yield {"workers": "one process", "time": cells.time(single), "peak": cells.memory(single)}
        more = {n: bench.measure("sharded", folder=folder, workers=n) for n in (4, 8)}
        for workers, run in ({1: one} | more).items():
            sent = run["bytes_exchanged"]
            yield {
                "workers": workers,
                "time": cells.time(run),
                "peak": cells.memory(run),
                "time, of one process's": f"{run['seconds'] / single['seconds']:.2f}",
                "above idle": f"{run['above_idle'] / 1e6:,.0f} MB",
                "of that with 4": f"{run['above_idle'] / more[4]['above_idle']:.2f}",
                **{f"sent in {stage}": f"{size / 1e6:,.0f} MB" for stage, size in sent.items()},
                "eigenvalue difference": cells.error(run, single),
            }


def sharded_direct(bench: Bench) -> Rows:
    """The direct algorithm's NCost at K = 16 on four workers, as medians of five seeds."""
    for name in bench.resolve("New York", "Epinions"):
        with np.load(bench.arrays(name)) as arrays:
            ends = (arrays["source"], arrays["target"])
            graph = gpuedge.Graph(*ends, arrays.get("weight"))
        single = [
            gpuedge.cluster_edges(graph, 16, algorithm="direct", random_state=seed).ncost
            for seed in range(SEEDS)
        ]
        spec = {"folder": _as_parquet(bench, name), "workers": 4, "seeds": SEEDS}
        costs = bench.measure("sharded", algorithm="direct", **spec)["ncosts"]
        yield {
            "graph": name,
            "one process": f"{statistics.median(single):.4g}",
            "4 workers": f"{statistics.median(costs):.4g}",
            "ratio": f"{statistics.median(costs) / statistics.median(single):.2f}",
            "worst seed's ratio": f"{max(np.divide(costs, single)):.2f}",
        }
