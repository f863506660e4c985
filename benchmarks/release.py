"""The suites that compare this checkout with the one that ``--against`` names, if any."""

from __future__ import annotations

import os
import statistics
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

import gpuedge
from benchmarks import cells, graphs
from benchmarks.cells import Rows
from benchmarks.runner import ROOT, Bench

SEEDS = 5
MEASURES = {
    "labels, s": ("seconds", statistics.median),
    "verified, s": ("verified", statistics.median),
    "peak, bytes": ("peak", statistics.median),
    "NCost": ("ncost", statistics.mean),
    "k-means objective": ("objective", statistics.mean),
}
"""A figure in brackets is the ratio to the other checkout's."""


def checkouts(bench: Bench) -> dict[str, Path]:
    """Return this checkout and the other one, if any, by their titles."""
    return {"this": ROOT} | ({"the other": bench.against.absolute()} if bench.against else {})


def command(bench: Bench) -> Rows:
    """The whole command at K = 16, from start-up to the labels on disk."""
    [name] = bench.resolve("COL")
    file = graphs.locate("COL", bench.data)
    if file is None:
        file = bench.scratch / "roads.csv"
        graph = gpuedge.datasets.road_network(int(name.split()[1]))
        np.savetxt(file, np.c_[graph.source, graph.target], "%d", ",")
    words = ["cluster", str(file), "-k", "16", "--device", bench.device]
    folders = checkouts(bench)

    def seconds(title: str) -> float:
        caches = dict.fromkeys(["NUMBA_CACHE_DIR", "CUPY_CACHE_DIR"], str(bench.scratch / title))
        start = time.perf_counter()
        subprocess.run(
            [sys.executable, "-m", "gpuedge", *words, "-o", bench.scratch / "labels.csv"],
            cwd=folders[title],
            env=os.environ | caches,
            capture_output=True,
            check=True,
        )
        return time.perf_counter() - start

    for run, repeats in (("first, compiling", 1), ("later", 2 * bench.repeats + 1)):
        turns = [{title: seconds(title) for title in folders} for _ in range(repeats)]
        medians = {title: statistics.median(turn[title] for turn in turns) for title in folders}
        yield {"graph": name, "run": run} | {title: f"{t:.2f} s" for title, t in medians.items()}


def hubs_and_flows(bench: Bench) -> Rows:
    """Spectral runs among hubs at K = 8, and direct PRE and DPE at K = 16."""
    cases = [
        (name, 8, method, "spectral", 1)
        for name in bench.resolve("Epinions", "NotreDame")
        for method in ("pre", "dpe", "rge")
    ]
    cases += [
        (name, 16, method, "direct", bench.repeats)
        for name in bench.resolve("New York", "Berlin", "wiki-Vote")
        for method in ("pre", "dpe")
    ]
    folders = checkouts(bench)
    for name, k, method, algorithm, repeats in cases:
        spec = bench.spec(name, k, method) | {"algorithm": algorithm}
        specs = [spec | {"checkout": str(folder)} for folder in folders.values()]
        runs = bench.in_turn("any_release", specs, repeats)
        row = {"graph": name, "method": method.upper(), "algorithm": algorithm}
        for title, run in zip(folders, runs, strict=True):
            row[title] = f"{cells.number(run, 'ncost', '.5g')} in {cells.time(run)}"
            if "continuation" in run:
                row[title] += f", {run['continuation']:.1%} continue"
        if bench.against:
            this, other = runs
            row["time, of the other's"] = f"{this['seconds'] / other['seconds']:.2f}"
        yield row


def spectral_against(bench: Bench) -> Rows:
    """Default RGE on roads: medians of the times, and means of the costs, over five seeds."""
    new_york, col, fla, chicago = bench.resolve("New York", "COL", "FLA", "Chicago")
    folders = checkouts(bench)
    cases = [(new_york, 16), (col, 16), (fla, 16), (col, 64), (col, 256), (chicago, 200)]
    for name, k in cases:
        spec = bench.spec(name, k) | {"with_objective": True}
        specs = [spec | {"checkout": str(folder)} for folder in folders.values()]
        by_seed = []
        for seed in range(SEEDS):
            order = -1 if seed % 2 else 1  # each checkout goes first in turn
            seeded = [each | {"random_state": seed} for each in specs]
            by_seed.append(bench.in_turn("any_release", seeded[::order], 1)[::order])
        row = {"graph": name, "K": k}
        for title, (key, average) in MEASURES.items():
            this, *other = (
                average(run[key] for run in runs) for runs in zip(*by_seed, strict=True)
            )
            row[title] = f"{this:.4g}" + "".join(f" ({this / each:.3f})" for each in other)
        yield row
