"""The commands. Each imports what it needs when it runs, so that --help is instant."""

from __future__ import annotations

import atexit
import gc
import importlib.util
import json
import math
import sys
from pathlib import Path
from typing import Any

import click
from click import argument, option

import gpuedge
from gpuedge import _defaults as defaults
from gpuedge._cli import flags
from gpuedge._cli.console import attended, say
from gpuedge._cli.interrupts import Interruptible
from gpuedge._cli.outputs import Outputs
from gpuedge._progress import announce


@click.group(
    cls=Interruptible,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(gpuedge.__version__, prog_name="gpuedge")
def main() -> None:
    """Cluster the edges of a graph: regions (RGE), producers and receptors (PRE), paths (DPE)."""
    # Start-up makes many objects and no garbage, and what is left at exit needs no collecting.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    if hasattr(sys.stdout, "reconfigure"):  # a name must not fail on a narrow code page
        sys.stdout.reconfigure(errors="backslashreplace")


@main.command()
@argument("file")
@option(
    "-k",
    "--n-clusters",
    required=True,
    callback=flags.count_or_auto,
    metavar="K",
    help="Clusters, or auto.",
)
@option(
    "--algorithm", default=defaults.ALGORITHM, show_default=True, help="auto, spectral or direct."
)
@option("--refine", is_flag=True, default=defaults.REFINE, help="Improve spectral labels.")
@option(
    "--balance",
    type=float,
    nargs=2,
    metavar="LOW HIGH",
    callback=lambda context, flag, band: band or defaults.BALANCE,
    help="Loads allowed, in even shares. By default 0.5 to 2, for direct labels only.",
)
@option(
    "--connected",
    is_flag=True,
    default=defaults.CONNECTED,
    help="RGE: make every cluster one piece.",
)
@flags.planning
@flags.solving
@flags.reading
@flags.cluster_outputs
@option("--save", metavar="FILE", help="The whole result, for `gpuedge show`.")
@option(
    "--workers",
    type=click.IntRange(1),
    metavar="N",
    help="Shard the graph over N local Dask workers.",
)
@option("--scheduler", metavar="ADDRESS", help="Shard the graph over a running Dask cluster.")
def cluster(file: str, workers: int | None, scheduler: str | None, **given: Any) -> None:
    """Cluster the edges in FILE, or on standard input for -."""
    reading = flags.take_reading(given)
    outputs = Outputs.take(given)
    if given.pop("drivable"):
        given["connected"] = "strong"
    with attended() as notices:
        from gpuedge._cli.inputs import read_input
        from gpuedge._problem.options import Options
        from gpuedge._result import cluster_graph

        options = Options(**given)
        if workers or scheduler:
            from gpuedge._cli.sharded import cluster_sharded

            text = cluster_sharded(file, workers, scheduler, reading, options, outputs, notices)
        else:
            inputs = [file, reading["nodes"], options.depots, options.init]
            outputs.check(list(filter(None, inputs)), k=options.n_clusters)
            graph = read_input(file, reading, options.n_jobs)
            outputs.check(list(graph._provenance.files), graph)
            result = cluster_graph(graph, options)
            result.notices[:] = notices
            text = outputs.write(result)
    outputs.echo(text)


@main.command()
@argument("file")
@flags.solving
@flags.reading
@flags.as_json
def scan(file: str, as_json: bool, **given: Any) -> None:
    """Show the spectral gap and the cost for each number of clusters."""
    reading = flags.take_reading(given)
    with attended():
        announce("reading")
        found = gpuedge.scan_clusters(gpuedge.read_graph(file, **reading), **given)
    columns = {
        name: [v if math.isfinite(v) else None for v in values]
        for name, values in found._columns.items()
    }
    click.echo(json.dumps({"suggested": found.suggested, **columns}) if as_json else repr(found))


@main.command()
@argument("file")
@flags.cluster_outputs
def show(file: str, **given: Any) -> None:
    """Print, export or draw a result that --save wrote."""
    outputs = Outputs.take(given)
    with attended():
        result = gpuedge.load_result(file)
        outputs.check([file], result.graph, result.n_clusters)
        text = outputs.write(result)
    outputs.echo(text)


@main.command()
@argument("file")
@option(
    "-n",
    "--n-corridors",
    default=defaults.N_CORRIDORS,
    show_default=True,
    help="How many to find.",
)
@option(
    "--min-ratio",
    default=defaults.MIN_RATIO,
    show_default=True,
    help="Go on only where the smaller flow is this share of the larger.",
)
@flags.reading
@flags.outputs
def corridors(file: str, n_corridors: int, min_ratio: float, **given: Any) -> None:
    """Find the directed paths that carry most flow."""
    reading = flags.take_reading(given)
    outputs = Outputs.take(given)
    with attended() as notices:
        outputs.check([file, reading["nodes"] or file], k=n_corridors)
        announce("reading")
        graph = gpuedge.read_graph(file, **reading)
        outputs.check(list(graph._provenance.files), graph)
        found = gpuedge.find_corridors(graph, n_corridors, min_ratio=min_ratio)
        found.notices[:] = notices
        text = outputs.write_corridors(found)
    outputs.echo(text)


@main.command()
@argument("a")
@argument("b")
@option("--source", metavar="COL", help="Column of sources in files of labels.")
@option("--target", metavar="COL", help="Column of targets.")
@option("--plot", metavar="FILE", help="A map of what moved: png, svg or pdf.")
@flags.title
@flags.as_json
def compare(
    a: str, b: str, plot: str | None, title: str | None, as_json: bool, **columns: Any
) -> None:
    """Compare two labellings: results that --save wrote, or files of labels as -o writes them."""
    from gpuedge._explain.tables import rows_of

    with attended():
        Outputs(plot=plot, title=title).check([a, b])
        found = gpuedge.compare(a, b, **columns)
        if plot:
            found.plot(plot, title=title)
    counts = {name: value for name, value in vars(found).items() if not name.startswith("_")}
    click.echo(json.dumps(counts | {"clusters": rows_of(found._columns())}) if as_json else found)


@main.command()
@argument("file")
@argument("labels", required=False)
@option("--column", default="cluster", show_default=True, metavar="COL", help="Column of labels.")
@flags.method
@flags.reading
@flags.as_json
def score(
    file: str,
    labels: str | None,
    column: str,
    method: Any,
    affinity: str,
    as_json: bool,
    **given: Any,
) -> None:
    """Give the cost of labels from elsewhere.

    They are a column of FILE; or in LABELS, which is a table of edges with such a column, an npy
    file, or text with one to a line.
    """
    from gpuedge._cli.scoring import describe_score, find_labels

    reading = flags.take_reading(given)
    with attended():
        announce("reading")
        graph = gpuedge.read_graph(file, **reading)
        found = find_labels(graph, file, labels, column)
        text = describe_score(graph, found, method, affinity, as_json)
    click.echo(text)


@main.command()
@option(
    "--edges",
    type=click.IntRange(100),
    default=1_000_000,
    show_default=True,
    help="Size of the network.",
)
@option(
    "--folder",
    type=click.Path(file_okay=False, path_type=Path),
    default="gpuedge-demo",
    show_default=True,
    help="Where the picture and report go.",
)
@option("--device", default=defaults.DEVICE, show_default=True, help="auto, cpu, cuda or cuda:N.")
def demo(edges: int, folder: Path, device: str) -> None:
    """Find 16 regions in a generated road network, and draw them."""
    with attended():
        folder.mkdir(parents=True, exist_ok=True)
        outputs = Outputs(report=str(folder.absolute() / "report.html"))
        if importlib.util.find_spec("matplotlib"):
            outputs.plot = str(folder.absolute() / "regions.png")
        else:
            say('notice: for a picture too, install Matplotlib: pip install ".[plot]"')
        outputs.check([])
        announce("generating a road network")
        text = outputs.write(
            gpuedge.cluster_edges(gpuedge.datasets.road_network(edges), 16, device=device)
        )
    click.echo(text)


@main.command()
@option(
    "--device",
    default="auto",
    show_default=True,
    help="cuda or cuda:N fails if that GPU is not usable.",
)
def doctor(device: str) -> None:
    """List versions and devices, and check a GPU against the CPU."""
    from gpuedge._cli.doctor import examine

    with attended():
        healthy = examine(device, click.echo)
    sys.exit(0 if healthy else 1)
