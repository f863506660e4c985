"""``python -m benchmarks``: tables on standard output, and JSON and a plot in a folder."""

from __future__ import annotations

import json
import tempfile
from pathlib import Path
from typing import Any

import click

from benchmarks import graphs
from benchmarks.cells import markdown
from benchmarks.machine import machine
from benchmarks.runner import Bench
from benchmarks.suites import SUITES
from gpuedge._errors import DeviceError


def plot_scaling(records: list[dict[str, Any]], path: Path) -> None:
    """Plot time and memory against size, beside lines of slope one."""
    from matplotlib.figure import Figure

    plain = [
        r
        for r in records
        if r["case"] == "ours"
        and "edges" in r
        and len(r["spec"]) == 4
        and (r["spec"]["k"], r["spec"]["method"]) == (16, "rge")
    ]
    runs = sorted(
        (r for r in plain if r["spec"]["graph"].startswith("generated")), key=lambda r: r["edges"]
    )
    if len(runs) < 2:
        return
    figure, edges = Figure((8, 3.2), layout="constrained"), [run["edges"] for run in runs]
    for ax, key, unit, label in zip(
        figure.subplots(1, 2),
        ("seconds", "peak"),
        (1, 1e9),
        ("time (s)", "peak memory (GB)"),
        strict=True,
    ):
        values = [run[key] / unit for run in runs]
        ax.loglog(
            edges, [values[0] * m / edges[0] for m in edges], "--", color="0.6", label="linear"
        )
        ax.loglog(edges, values, "o-", color="#0072b2", label="gpuedge, RGE, K = 16")
        ax.set(xlabel="edges of a generated road network", ylabel=label)
        ax.legend(frameon=False)
    figure.savefig(path, dpi=110)


@click.command(context_settings={"show_default": True})
@click.argument("suites", nargs=-1, type=click.Choice(list(SUITES)))
@click.option(
    "--data",
    type=click.Path(file_okay=False, path_type=Path),
    help="A folder of real graphs; those missing are generated.",
)
@click.option("--download", is_flag=True, help="Fetch the public-domain road networks into --data.")
@click.option("--device", default="cpu", help="cpu, cuda or cuda:N.")
@click.option("--repeats", default=3, help="Runs of short cases; the median is reported.")
@click.option("--peer-repeats", default=1, help="Runs of each of the weaker peers.")
@click.option("--baseline-only", is_flag=True, help="In `weaker_peers`, leave out the other peers.")
@click.option(
    "--against",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    help="A checkout of another release, for `spectral_against`, `command` and `hubs_and_flows`.",
)
@click.option("--time-cap", default=1800.0, help="Seconds for any one run.")
@click.option("--memory-cap", default=16.0, help="GB for any one run.")
@click.option("--scale", default=1.0, help="Shrink generated graphs by this factor.")
@click.option(
    "--out", type=click.Path(file_okay=False, path_type=Path), default="benchmarks/results"
)
def main(
    suites: tuple[str, ...],
    data: Path | None,
    download: bool,
    memory_cap: float,
    out: Path,
    **settings: Any,
) -> None:
    """Run some SUITES, or all."""
    if download and data is None:
        raise click.UsageError("--download needs --data")
    try:
        if download and data:
            graphs.download(data)
        results = {"machine": machine(settings["device"]), "settings": settings, "tables": {}}
    except (DeviceError, OSError, ValueError) as error:
        raise click.ClickException(str(error)) from error
    out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(
            Path(scratch), data and data.absolute(), memory_cap=memory_cap * 1e9, **settings
        )
        for name in suites or SUITES:
            rows = results["tables"][name] = []
            for row in SUITES[name](bench):  # saved as they come, since a job may be cut short
                rows.append(row)
                text = json.dumps(results | {"runs": bench.records}, indent=1, default=str)
                (out / "results.json").write_text(text)
            click.echo(f"\n## {name}: {SUITES[name].__doc__}\n\n{markdown(rows)}")
            if name == "scaling":
                plot_scaling(bench.records, out / "scaling.png")


if __name__ == "__main__":
    main()
