"""The suites for how useful an answer is: default settings among hubs, and corridors."""

from __future__ import annotations

from benchmarks import cells
from benchmarks.cells import Rows
from benchmarks.runner import Bench


def defaults(bench: Bench) -> Rows:
    """Default settings at K = 8 on graphs with hubs."""
    for name in bench.resolve("wiki-Vote", "Epinions", "NotreDame"):
        for method in ("rge", "pre", "dpe"):
            spec = bench.spec(name, 8, method) | {"labels_only": True}
            repeats = 1 if name == "NotreDame" else bench.repeats
            run, direct = bench.in_turn("ours", [spec, spec | {"algorithm": "direct"}], repeats)
            yield {
                "graph": name,
                "method": method.upper(),
                "algorithm": run["algorithm"],
                "largest cluster": f"{run['sizes'][0] / sum(run['sizes']):.0%}",
                "time": cells.time(run),
                "of the direct algorithm's": cells.lead(run, direct),
            }


def corridors(bench: Bench) -> Rows:
    """The 24 heaviest corridors, from arrays with no coordinates."""
    for name in bench.resolve("Chicago", "New York", "generated 1000000", "NotreDame"):
        run = bench.measure("corridors", bench.repeats, graph=bench.arrays(name), n=24)
        yield {
            "graph": name,
            "time": cells.time(run),
            "of the flow": f"{run['flow_share']:.1%}",
            "of the edges": f"{run['edge_share']:.1%}",
        }
