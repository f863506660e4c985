"""The suites for the paper's method on roads, beside an expert's SciPy."""

from __future__ import annotations

from benchmarks import cells
from benchmarks.cells import Rows, Run
from benchmarks.runner import Bench

K = 16
NETWORKS = ("New York", "COL", "FLA")
SEEDS = 5


def _verified(run: Run, tuned: Run) -> str:
    """Write the time until the eigenpairs are checked too, and that lead over the tuned SciPy."""
    whole = {"seconds": run["verified"]}
    return f"{cells.time(whole)}, {cells.lead(tuned, whole)}"


def _beside_tuned(bench: Bench, name: str, variants: dict[str, Run], peers: list[str]) -> Rows:
    """Let settings of gpuedge and some peers take turns, and compare all with the tuned one.

    A "time" is that of a warm call, which gives the labels. The "whole command" has the start-up
    too.
    """
    graph = {"graph": bench.arrays(name), "k": K, "method": "rge"}
    specs = {title: bench.spec(name, K) | options for title, options in variants.items()}
    specs |= {peer: graph | {"case": "peer", "name": peer} for peer in ("tuned", *peers)}
    commands = {f"{title} command": specs[title] | {"case": "whole_command"} for title in variants}
    every = specs | commands
    runs = dict(zip(every, bench.in_turn("ours", [*every.values()], bench.repeats), strict=True))
    tuned = runs["tuned"]
    for title in specs:
        run = runs[title]
        is_compared = run is not tuned and "stopped" not in run
        yield {
            "graph": name,
            "program": title,
            "time": cells.time(run),
            "whole command": cells.time(runs[f"{title} command"]) if title in variants else "",
            "lead over tuned": cells.lead(tuned, run) if is_compared else "",
            "verified": _verified(run, tuned) if "verified" in run else "",
            "peak memory": cells.memory(run),
            "eigenvalue error": cells.error(run, tuned) if is_compared else "",
            "NCost": cells.number(run, "ncost"),
        }


def roads(bench: Bench) -> Rows:
    """RGE at K = 16, beside the tuned SciPy; and on a GPU, cuML on the dual graph."""
    for name in bench.resolve(*NETWORKS):
        on_a_gpu = [] if bench.device == "cpu" else ["cuml"]
        yield from _beside_tuned(bench, name, {"gpuedge": {}}, on_a_gpu)


def solvers(bench: Bench) -> Rows:
    """The same with the libraries' solvers. "Weighted" draws log-normal weights."""
    new_york, col = bench.resolve("New York", "COL")
    variants = {f"gpuedge, {solver}": {"solver": solver} for solver in ("lobpcg", "eigsh")}
    for name in (new_york, f"{col} weighted"):
        yield from _beside_tuned(bench, name, variants, [])


def assembled(bench: Bench) -> Rows:
    """The same with operator="assembled": the libraries' solvers and k-means, on the whole CSR."""
    variants = {
        f"gpuedge, assembled, {solver}": {"operator": "assembled", "solver": solver}
        for solver in ("lobpcg", "eigsh")
    }
    for name in bench.resolve("New York", "COL"):
        yield from _beside_tuned(bench, name, variants, [])


def shuffled(bench: Bench) -> Rows:
    """RGE at K = 16, with the rows and the vertices' ids in random order."""
    for name in bench.resolve("New York", "COL"):
        specs = [bench.spec(each, K) for each in (name, f"{name} shuffled")]
        given, mixed = bench.in_turn("ours", specs, 2 * bench.repeats + 1)
        yield {
            "graph": name,
            "as given": cells.time(given),
            "shuffled": cells.time(mixed),
            "ratio": f"{mixed['seconds'] / given['seconds']:.2f}",
        }


def kmeans(bench: Bench) -> Rows:
    """The k-means objective over five seeds, beside scikit-learn's ten restarts on all rows."""
    for name in bench.resolve(*NETWORKS, "NE", "Chicago", "Berlin"):
        run = bench.measure("objectives", **bench.spec(name, K), n_seeds=SEEDS)
        changes = [objective / run["reference"] - 1 for objective in run["objectives"]]
        yield {
            "graph": name,
            "scikit-learn's": f"{run['reference']:.4f}",
            "ours, best": f"{min(changes):+.2%}",
            "ours, worst": f"{max(changes):+.2%}",
        }


def clusters(bench: Bench) -> Rows:
    """RGE with many clusters."""
    col, chicago = bench.resolve("COL", "Chicago")
    few = bench.ours(col, K)
    for name, k in ((col, K), (col, 32), (col, 256), (chicago, 200)):
        run = bench.ours(name, k, once=k > 32)
        yield {
            "graph": name,
            "K": k,
            "time": cells.time(run),
            "of the first row's": cells.lead(run, few),
            "peak memory": cells.memory(run),
            "verified": f"{run['verified']:.2f} s" if run.get("converged") else "no",
        }


def solid_grid(bench: Bench) -> Rows:
    """RGE at K = 16 on grids of three dimensions, whose cores cannot be factorised."""
    for shape in ("box", "cube"):
        names = bench.resolve(f"{shape} 100000", f"{shape} 1000000")
        specs = [bench.spec(name, K) | {"algorithm": "spectral"} for name in names]
        small, large = bench.in_turn("ours", specs, bench.repeats)
        yield {
            "grid": shape,
            "smaller": cells.time(small),
            "ten times the edges": cells.time(large),
            "ratio": cells.lead(large, small),
            "verified": f"{large['verified'] / small['verified']:.1f}×",
        }


def spectral_memory(bench: Bench) -> Rows:
    """RGE at K = 16 on huge generated networks. A run is stopped at --memory-cap."""
    for name in dict.fromkeys(bench.resolve(*(f"generated {10**power}" for power in (7, 8)))):
        run = bench.ours(name, K, once=True, labels_only=True)
        yield {"graph": name, "time": cells.time(run), "peak memory": cells.memory(run)}
