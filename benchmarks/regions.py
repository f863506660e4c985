"""The suites for the direct algorithm's regions, beside graph partitioners."""

from __future__ import annotations

import importlib.util
import math
import statistics
import sys
from itertools import product

from benchmarks.cells import Rows, Run
from benchmarks.partitioners import IMBALANCES
from benchmarks.runner import Bench

SEEDS = range(5)
GIVE_UP = 2
"""An imbalance is given up if its first so many seeds all end outside the band."""
BAND = (0.5, 2.0)
ROUNDING = 1e-6
MODULES = {"METIS": "pymetis", "Mt-KaHyPar": "mtkahypar", "KaMinPar": "kaminpar"}
CASES = {
    "New York": [16],
    "COL": [16, 64, 256, 2_000],
    "FLA": [16],
    "NE": [16],
    "Epinions": [16],
    "NotreDame": [16],
}
TIGHT_BAND = (0.8, 1.03)
EVEN_BAND = (0.97, 1.03)
HUBS = ("Epinions", "NotreDame")


def _cost_in_band(run: Run, band: tuple[float, float] = BAND) -> float:
    """Return a run's NCost, or infinity if it does not count."""
    least, most = run.get("volumes", (0, math.inf))
    low, high = band
    return run["ncost"] if low - ROUNDING <= least and most <= high + ROUNDING else math.inf


def _median_cost(runs: list[Run]) -> float:
    return statistics.median(map(_cost_in_band, runs))


def _median_seconds(runs: list[Run]) -> float:
    return statistics.median(run["seconds"] for run in runs)


def _cell(runs: list[Run]) -> str:
    cost = _median_cost(runs)
    return f"{cost:.4g} in {_median_seconds(runs):.2f} s" if cost < math.inf else "out of band"


def _in_turn(bench: Bench, name: str, k: int, programs: dict[str, Run]) -> dict[str, list[Run]]:
    """Run some programs with each seed. They take turns, so that drift hits all of them alike."""
    runs: dict[str, list[Run]] = {title: [] for title in programs}
    for seed in SEEDS:
        for title, options in programs.items():
            spec = {"graph": bench.arrays(name), "k": k, "seed": seed} | options
            runs[title].append(bench.measure("regions", **spec))
    return runs


def _peer_in_band(bench: Bench, name: str, k: int, peer: str) -> tuple[float, list[Run]]:
    """Return a peer's runs at the largest imbalance that keeps most of them within the band."""
    for imbalance in IMBALANCES:
        runs: list[Run] = []
        spec = {"graph": bench.arrays(name), "k": k, "name": peer, "imbalance": imbalance}
        for seed in SEEDS:
            runs.append(bench.measure("regions", seed=seed, **spec))
            if len(runs) == GIVE_UP and min(map(_cost_in_band, runs)) == math.inf:
                break
        if _median_cost(runs) < math.inf:
            break
    return imbalance, runs


def partitioners(bench: Bench) -> Rows:
    """Direct RGE beside graph partitioners: NCost and time, as medians of five seeds."""
    peers = [peer for peer, module in MODULES.items() if importlib.util.find_spec(module)]
    for peer in MODULES.keys() - peers:
        print(f"{MODULES[peer]} is not installed: skipped", file=sys.stderr)
    ours = {"name": "gpuedge", "device": bench.device}
    for wanted, counts in CASES.items():
        for name, k in ((name, k) for name in bench.resolve(wanted) for k in counts):
            programs = {"gpuedge": ours}
            if "METIS" in peers:
                programs["METIS"] = {"name": "METIS", "imbalance": IMBALANCES[0]}
            if wanted not in HUBS:
                programs["connected"] = ours | {"connected": True}
            runs = _in_turn(bench, name, k, programs)
            cost = _median_cost(runs["gpuedge"])
            row = {"graph": name, "K": k, "gpuedge": _cell(runs["gpuedge"])}

            best = math.inf
            for peer in peers:
                imbalance, own = _peer_in_band(bench, name, k, peer)
                best = min(best, _median_cost(own))
                is_tightened = imbalance != IMBALANCES[0] and _median_cost(own) < math.inf
                row[peer] = _cell(own) + (f" ({imbalance:.0%})" if is_tightened else "")
            if best < math.inf:
                row["cost, of the best peer's"] = f"{cost / best:.2f}"
            if "METIS" in runs:
                ratio = _median_seconds(runs["gpuedge"]) / _median_seconds(runs["METIS"])
                row["time, of METIS's"] = f"{ratio:.2f}"
            if "connected" in runs:
                is_whole = all(run.get("pieces") == k for run in runs["connected"])
                change = _median_cost(runs["connected"]) / cost - 1
                seconds = _median_seconds(runs["connected"])
                row["connected"] = f"{change:+.1%} in {seconds:.1f} s" if is_whole else "in pieces"
            yield row


def tight_band(bench: Bench) -> Rows:
    """At 3% imbalance, beside Mt-KaHyPar on the line graph: mean NCost and median time."""
    if not importlib.util.find_spec("mtkahypar"):
        print("mtkahypar is not installed: skipped", file=sys.stderr)
        return
    programs = {
        "gpuedge": {"name": "gpuedge", "device": bench.device, "balance": TIGHT_BAND},
        "Mt-KaHyPar": {"name": "Mt-KaHyPar", "imbalance": TIGHT_BAND[1] - 1, "by_lines": True},
    }
    for name, k in product(bench.resolve("New York", "COL"), (16, 64, 256)):
        ours, theirs = _in_turn(bench, name, k, programs).values()
        # The peer has no lower bound, so its runs count even where they fall below ours.
        cost = statistics.mean(_cost_in_band(run, TIGHT_BAND) for run in ours)
        their_cost = statistics.mean(run["ncost"] for run in theirs)
        yield {
            "graph": name,
            "K": k,
            "gpuedge": f"{cost:.4g} in {_median_seconds(ours):.2f} s",
            "Mt-KaHyPar": f"{their_cost:.4g} in {_median_seconds(theirs):.2f} s",
            "cost ratio": f"{cost / their_cost:.2f}",
            "time ratio": f"{_median_seconds(ours) / _median_seconds(theirs):.2f}",
        }


def depots(bench: Bench) -> Rows:
    """100 connected districts of equal length around depots, beside a plain direct run."""
    [name] = bench.resolve("generated 1000000")
    spec = {"edges": int(name.split()[1]), "k": 100}
    pairs = [
        [bench.measure("planned", seed=seed, band=band, **spec) for band in (None, EVEN_BAND)]
        for seed in SEEDS
    ]
    plain, planned = map(list, zip(*pairs, strict=True))
    for title, runs in {"plain": plain, "districts": planned}.items():
        least, most = zip(*(run["lengths"] for run in runs), strict=True)
        yield {
            "graph": name,
            "run": title,
            "time": f"{_median_seconds(runs):.2f} s",
            "of the plain run's": f"{_median_seconds(runs) / _median_seconds(plain):.1f}×",
            "lengths": f"{min(least):.3f} to {max(most):.3f}",
            "most pieces": max(run["pieces"] for run in runs),
        }


def districts(bench: Bench) -> Rows:
    """200 districts with volumes of 0.8 to 1.25 even shares, over five seeds."""
    ours = {"name": "gpuedge", "device": bench.device, "balance": [0.8, 1.25]}
    for name in bench.resolve("Chicago"):
        programs = {"direct": ours | {"connected": False}, "connected": ours | {"connected": True}}
        for title, runs in _in_turn(bench, name, 200, programs).items():
            least, most = zip(*(run["volumes"] for run in runs), strict=True)
            yield {
                "graph": name,
                "setting": title,
                "NCost and time": _cell(runs),
                "most pieces": max(run["pieces"] for run in runs),
                "volumes": f"{min(least):.3f} to {max(most):.3f}",
            }


def direct_scaling(bench: Bench) -> Rows:
    """Direct RGE at K = 16, as a generated road network grows tenfold."""
    names = list(dict.fromkeys(bench.resolve(*(f"generated {10**power}" for power in (6, 7, 8)))))
    ours = {"k": 16, "seed": 0, "name": "gpuedge", "device": bench.device}
    specs = [{"graph": bench.arrays(name)} | ours for name in names]
    previous = None
    for name, run in zip(names, bench.in_turn("regions", specs, bench.repeats), strict=True):
        yield {
            "graph": name,
            "time": f"{run['seconds']:.2f} s",
            "peak memory": f"{run['peak'] / 1e6:,.0f} MB",
            "NCost": run.get("stopped") or f"{_cost_in_band(run):.4g}",
            "over the row above": f"{run['seconds'] / previous:.1f}× time" if previous else "",
        }
        previous = run["seconds"]
