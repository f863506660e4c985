"""The suites. Each yields the rows of one table."""

from __future__ import annotations

from collections.abc import Callable
from itertools import product

from benchmarks import (
    answers,
    cells,
    communities,
    graphs,
    reading,
    regions,
    release,
    sharding,
    spectral,
)
from benchmarks.cells import Rows
from benchmarks.runner import Bench
from gpuedge._backends.threads import default_threads

LEAD = 1.05
"""A peer that only has to be outrun is stopped at this many times the lead that is claimed."""


def weaker_peers(bench: Bench) -> Rows:
    """RGE at K = 16, beside what someone would write at first."""
    for name in bench.resolve("New York", "COL", "FLA"):
        ours = bench.ours(name, 16)
        runs = {"gpuedge": ours, "baseline": (baseline := bench.peer("baseline", name, 16))}
        others = ["pyamg", "line-graph", *(["cupyx"] if bench.device != "cpu" else [])]
        for peer in [] if bench.baseline_only else others:
            # Only the fastest peer counts, so none need run for longer than the baseline.
            runs[peer] = bench.peer(peer, name, 16, cap=baseline["seconds"])
        for who, run in runs.items():
            yield {
                "graph": name,
                "program": who,
                "time": cells.time(run),
                "lead": "" if run is ours else cells.lead(run, ours),
                "peak memory": cells.memory(run),
                "eigenvalue error": "" if run is baseline else cells.error(run, baseline),
                "k-means objective": cells.number(run, "objective"),
                "NCost": cells.number(run, "ncost"),
            }


def refine(bench: Bench) -> Rows:
    """RGE at K = 16 with refine=True, beside the baseline's labels."""
    for name in bench.resolve("New York", "COL", "FLA"):
        ours, baseline = (
            bench.ours(name, 16, once=True, refine=True),
            bench.peer("baseline", name, 16),
        )
        saved = f"{1 - ours['ncost'] / baseline['ncost']:.0%}" if "ncost" in baseline else ""
        yield {
            "graph": name,
            "time": cells.time(ours),
            "NCost": cells.number(ours, "ncost"),
            "baseline's": cells.number(baseline, "ncost"),
            "less by": saved,
        }


def scaling(bench: Bench) -> Rows:
    """RGE at K = 16, as the graph grows."""
    sizes = (f"generated {millions * 10**6}" for millions in (1, 5, 10, 50))
    names = list(dict.fromkeys(bench.resolve("NE", *sizes)))
    specs = [bench.spec(name, 16) for name in names]
    runs = dict(zip(names, bench.in_turn("ours", specs, bench.repeats), strict=True))
    for name, run in runs.items():
        growth = {}
        if name.endswith("0") and (tenth := runs.get(name[:-1])):
            ratios = (run[key] / tenth[key] for key in ("seconds", "peak"))
            growth["over a tenth the size"] = "{:.1f}× time, {:.1f}× memory".format(*ratios)
        stages = run.get("stages", {})
        yield {
            "graph": name,
            "time": cells.time(run),
            "peak memory": cells.memory(run),
            **{stage: f"{stages[stage]:.2f} s" for stage in stages if stage != "total"},
            "iterations": run.get("n_iter"),
            "converged": run.get("converged"),
            **growth,
        }


def flows(bench: Bench) -> Rows:
    """PRE and DPE at K = 16, at default settings and spectrally."""
    for name in bench.resolve("New York", "Berlin"):
        for method in ("pre", "dpe"):
            runs = {
                "default": bench.ours(name, 16, method),
                "spectral": bench.ours(name, 16, method, True, algorithm="spectral"),
            }
            cap = max(
                LEAD * 20 * runs["default"]["seconds"], LEAD * 5 * runs["spectral"]["seconds"], 105
            )
            baseline = bench.peer("baseline", name, 16, method, cap)
            for setting, run in runs.items():
                yield {
                    "graph": name,
                    "method": method.upper(),
                    "algorithm": f"{setting}: {run['algorithm']}"
                    if setting == "default"
                    else setting,
                    "time": cells.time(run),
                    "baseline": cells.time(baseline),
                    "lead": cells.lead(baseline, run),
                    "eigenvalue error": cells.error(run, baseline),
                    "NCost": cells.number(run, "ncost"),
                    "random": cells.number(run, "random_ncost"),
                    "continuation": cells.number(run, "continuation", ".1%"),
                }


def hubs(bench: Bench) -> Rows:
    """Spectral clustering at K = 8 on graphs with hubs, beside 150 steps of SciPy's LOBPCG."""
    for name in bench.resolve("wiki-Vote", "Epinions", "NotreDame"):
        for method in ("pre", "dpe", "rge"):
            run = bench.ours(name, 8, method, once=True, algorithm="spectral")
            row = {
                "graph": name,
                "method": method.upper(),
                "time": cells.time(run),
                "peak memory": cells.memory(run),
                "converged": run.get("converged"),
            }
            if name == "Epinions":
                peer = bench.peer("matrix-free", name, 8, method)
                row |= {"SciPy": cells.time(peer), "lead": cells.lead(peer, run)}
            yield row


def hubs_direct(bench: Bench) -> Rows:
    """The direct algorithm at K = 16 on graphs with hubs, beside the spectral labels."""
    for name in bench.resolve("Epinions", "NotreDame"):
        for method in ("pre", "dpe", "rge"):
            for algorithm in ("direct", "spectral"):
                run = bench.ours(name, 16, method, once=True, algorithm=algorithm)
                yield {
                    "graph": name,
                    "method": method.upper(),
                    "algorithm": algorithm,
                    "NCost": cells.number(run, "ncost", ",.6g"),
                    "random": cells.number(run, "random_ncost", ",.0f"),
                    "edges": f"{run['sizes'][-1]:,} to {run['sizes'][0]:,}",
                    "volumes": "{:.2f} to {:.2f}".format(*run["volumes"]),
                }


def planted(bench: Bench) -> Rows:
    """Recovering 16 planted clusters."""
    for name, method in zip(
        bench.resolve("regions 100000", "blocks 100000", "routes 100000"),
        ("rge", "pre", "dpe"),
        strict=True,
    ):
        for k, algorithm in [(16, "auto"), (16, "direct"), *[("auto", "auto")] * (method == "rge")]:
            run = bench.ours(name, k, method, once=True, algorithm=algorithm)
            yield {
                "graph": name,
                "method": method.upper(),
                "K asked": k,
                "algorithm": f"{algorithm}: {run['algorithm']}",
                "K": run["n_clusters"],
                "adjusted Rand index": f"{run['ari']:.3f}",
            }


def threads(bench: Bench) -> Rows:
    """One thread and all of the CPU's, and the share of a run that no second thread can take."""
    n_threads = max(default_threads(), 2)
    names = bench.resolve("New York", "COL", "FLA", "NE")
    for name, algorithm in product(names, ("spectral", "direct")):
        spec = bench.spec(name, 16) | {"device": "cpu", "algorithm": algorithm, "labels_only": True}
        specs = [spec | {"n_jobs": count} for count in (1, n_threads)]
        one, many = bench.in_turn("ours", specs, 2 * bench.repeats + 1)
        serial = bench.measure(
            "serial_share", graph=spec["graph"], k=16, algorithm=algorithm, n_seeds=bench.repeats
        )
        yield {
            "graph": name,
            "algorithm": algorithm,
            "one thread": cells.time(one),
            f"{n_threads} threads": cells.time(many),
            "ratio": f"{many['seconds'] / one['seconds']:.2f}",
            "serial share": cells.number(serial, "share", ".2f"),
            "same labels": one["labels"] == many["labels"],
        }


def bandwidth(bench: Bench) -> Rows:
    """Bytes per second on a block of 16 columns."""
    for name in bench.resolve("FLA"):
        run = bench.measure("bandwidth", graph=bench.arrays(name), device=bench.device)
        yield {"graph": name} | {
            part: f"{run[part] / 1e9:.1f} GB/s" for part in ("copy", "operator", "sweeps")
        }


def libraries(bench: Bench) -> Rows:
    """Our own code on the CPU, beside the library that would otherwise do its job."""
    run = bench.measure("pool", calls=300)
    yield {
        "task": "300 batches of 8 short tasks",
        "ours": f"{run['own'] * 1e3:.0f} ms",
        "library": f"concurrent.futures: {run['library'] * 1e3:.0f} ms",
        "lead": f"{run['library'] / run['own']:.1f}×",
    }


def files(bench: Bench) -> Rows:
    """Reading text ids, and drawing."""
    rows = max(int(10**7 * bench.scale), 1000)
    run = bench.measure("reading", path=str(bench.scratch / "text.csv"), rows=rows)
    yield {
        "task": f"read {rows:,} rows of text ids",
        "result": (
            f"{run['gpuedge']:.2f} s, {run['gpuedge'] / run['arrow']:.2f} times Arrow's "
            f"{run['arrow']:.2f} s"
        ),
    }
    [name], file = bench.resolve("New York"), graphs.locate("New York", bench.data)
    run = bench.measure(
        "drawing",
        bench.repeats,
        file=file and str(file),
        edges=0 if file else int(name.split()[1]),
        folder=str(bench.scratch),
    )
    yield {"task": f"draw {name} as PNG", "result": cells.time(run)}
    yield {"task": f"report of {name}", "result": f"{run['report'] / 1e6:.1f} MB"}


SUITES: dict[str, Callable[[Bench], Rows]] = {
    suite.__name__: suite
    for suite in (
        spectral.roads,
        spectral.solvers,
        spectral.assembled,
        spectral.shuffled,
        spectral.kmeans,
        spectral.clusters,
        spectral.solid_grid,
        spectral.spectral_memory,
        weaker_peers,
        regions.partitioners,
        regions.tight_band,
        regions.depots,
        regions.districts,
        regions.direct_scaling,
        communities.communities,
        communities.walk,
        communities.walk_scaling,
        answers.defaults,
        answers.corridors,
        refine,
        scaling,
        flows,
        hubs,
        hubs_direct,
        planted,
        threads,
        bandwidth,
        libraries,
        release.spectral_against,
        release.command,
        release.hubs_and_flows,
        files,
        reading.layers,
        reading.splitting,
        reading.readers,
        sharding.sharded,
        sharding.sharded_direct,
    )
}
