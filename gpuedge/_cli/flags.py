"""The flags that several commands share."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import click
from click import option

from gpuedge import _defaults as defaults

Command = Callable[..., None]


def _together(*flags: Callable[[Command], Command]) -> Callable[[Command], Command]:
    def add(command: Command) -> Command:
        for flag in reversed(flags):
            command = flag(command)
        return command

    return add


def count_or_auto(context: click.Context, flag: click.Parameter, value: str) -> int | str:
    """Read a whole number, or "auto"."""
    try:
        return value if value == "auto" else int(value)
    except ValueError:
        raise click.BadParameter(f"{value!r} is neither a whole number nor 'auto'") from None


def _share_or_auto(context: click.Context, flag: click.Parameter, value: str) -> float | str:
    try:
        return value if value == "auto" else float(value)
    except ValueError:
        raise click.BadParameter(f"{value!r} is neither a number nor 'auto'") from None


def _method(context: click.Context, flag: click.Parameter, value: str) -> Any:
    try:
        parts = [part.split("=") for part in value.split(",")]
        return value if parts == [[value]] else {name: float(weight) for name, weight in parts}
    except ValueError:
        raise click.BadParameter("write a mixture as in dpe=1,rge=0.2") from None


READING = (
    "source",
    "target",
    "weight",
    "directed",
    "nodes",
    "format",
    "header",
    "decimal",
    "encoding",
    "member",
    "all_ways",
    "node_id",
    "node_name",
    "crs",
    "tolerance",
    "oneway",
    "delimiter",
    "split_lines",
    "skip_incomplete",
    "day",
    "hours",
)

reading = _together(
    option("--source", metavar="COL", help="Column of sources: a name, or a position from 1."),
    option("--target", metavar="COL", help="Column of targets."),
    option("--weight", metavar="COL", default="auto", help="Column of weights."),
    option("--unweighted", is_flag=True, help="Ignore weights."),
    option("--directed/--undirected", default=None, help="Overrule what the file declares."),
    option("--nodes", metavar="FILE", help="Coordinates and names by vertex id."),
    option("--node-id", metavar="COL", help="The column of ids in that file."),
    option("--node-name", metavar="COL", help="The column to call vertices by."),
    option("--crs", metavar="CODE", help="The coordinates' reference system, as EPSG:32618."),
    option("--tolerance", type=float, metavar="METRES", help="Join lines whose ends are so near."),
    option(
        "--split-lines/--no-split-lines",
        default=None,
        callback=lambda context, flag, value: "auto" if value is None else value,
        help="Cut lines at the points that they share. By default, only if that is needed.",
    ),
    option("--skip-incomplete", is_flag=True, help="Give -1 to rows with no end or no line."),
    option("--oneway", metavar="COL", help="The column that says which streets are one-way."),
    option("--no-oneway", is_flag=True, help="Leave any such column unread."),
    option("--format", metavar="NAME", help="The format, if it is not recognised."),
    option("--header/--no-header", default=None, help="Whether the first row names the columns."),
    option("--delimiter", metavar="TEXT", help="What parts the columns: ; or tab or space..."),
    option("--decimal", type=click.Choice([".", ","]), help="The decimal mark."),
    option("--encoding", metavar="NAME", help="The text encoding, if not Unicode."),
    option(
        "--member", metavar="NAME", help="The layer, sheet, network, variable or file, of several."
    ),
    option("--all-ways", is_flag=True, help="OpenStreetMap: keep paths too."),
    option("--day", metavar="DAY", help="GTFS: the trips of a date, 2024-05-17, or a weekday."),
    option("--hours", metavar="FROM-TO", help="GTFS: the departures within 7-9, or 16:30-18."),
)

method = _together(
    option(
        "--method",
        default=defaults.METHOD,
        callback=_method,
        show_default=True,
        help="rge, pre, dpe, or a mixture: dpe=1,rge=0.2.",
    ),
    option(
        "--affinity",
        default=defaults.AFFINITY,
        show_default=True,
        help="paper, or walk: for communities and roles, with rge or pre.",
    ),
)

solving = _together(
    method,
    option(
        "--device", default=defaults.DEVICE, show_default=True, help="auto, cpu, cuda or cuda:N."
    ),
    option("--solver", default=defaults.SOLVER, show_default=True, help="auto, lobpcg or eigsh."),
    option(
        "--operator",
        default=defaults.OPERATOR,
        show_default=True,
        help="auto, or assembled: the Laplacian as CSR, for the libraries' solver and k-means.",
    ),
    option(
        "--components", default=defaults.COMPONENTS, show_default=True, help="auto, largest or all."
    ),
    option(
        "--normalized/--unnormalized",
        default=defaults.NORMALIZED,
        help="Scale by edge volumes (the default).",
    ),
    option(
        "--merge-parallel",
        is_flag=True,
        default=defaults.MERGE_PARALLEL,
        help="Treat parallel edges as one.",
    ),
    option(
        "--n-init",
        default=defaults.N_INIT,
        callback=count_or_auto,
        metavar="N",
        help="Restarts of k-means.",
    ),
    option(
        "--max-iter",
        default=defaults.MAX_ITER,
        show_default=True,
        help="Most iterations of the eigensolver.",
    ),
    option(
        "--max-clusters",
        default=defaults.MAX_CLUSTERS,
        show_default=True,
        help="The largest K that a search tries.",
    ),
    option(
        "--seed",
        "random_state",
        default=defaults.RANDOM_STATE,
        show_default=True,
        help="The random seed.",
    ),
    option("--threads", "n_jobs", type=int, help="CPU threads; by default, all that are allowed."),
)

planning = _together(
    option("--drivable", is_flag=True, help="As --connected, and along one-way streets too."),
    option(
        "--balance-by",
        metavar="COL",
        help="What --balance counts: length, edges, or a column of the edges or vertices.",
    ),
    option("--depots", metavar="FILE", help="A point or vertex id for each cluster, and a name."),
    option(
        "--compactness",
        default=defaults.COMPACTNESS,
        callback=_share_or_auto,
        metavar="0..1",
        help="How much nearness to the depot or centre counts. By default 0.5 with depots, else 0.",
    ),
    option("--fixed", metavar="COL", help="A column of labels to keep; blank or -1 is free."),
    option("--init", metavar="FILE", help="Start from what --save or -o wrote, with its numbers."),
    option("--max-moved", type=float, metavar="SHARE", help="The share of that which may move."),
)

title = option("--title", metavar="TEXT", help="For the picture and the page.")

as_json = option("--json", "as_json", is_flag=True, help="Print one JSON object, not a table.")

outputs = _together(
    option(
        "-o",
        "--output",
        metavar="FILE",
        help="Labels: csv, tsv, parquet, npy, graphml, gexf; gpkg, fgb, geojson, geoparquet; or - "
        "for standard output.",
    ),
    as_json,
    option("--plot", metavar="FILE", help="A picture: png, svg or pdf."),
    option("--highlight", type=int, metavar="C", help="Plot one cluster over the grey rest."),
    option("--panels", is_flag=True, help="Plot each cluster in a panel."),
    option("--report", metavar="FILE", help="An interactive HTML page."),
    title,
)


cluster_outputs = _together(
    outputs,
    option("--regions", metavar="FILE", help="A polygon for each: gpkg, fgb, geojson or parquet."),
    option("--vertex-labels", metavar="FILE", help="Each vertex's main cluster: csv."),
    option(
        "--no-eigenvalues",
        is_flag=True,
        help="With --json: do not work out eigenvalues that the labels did without.",
    ),
    option(
        "--stability",
        type=click.IntRange(1),
        metavar="N",
        help="Run N other seeds, and show how well each cluster is found again.",
    ),
)


def take_reading(given: dict[str, Any]) -> dict[str, Any]:
    """Remove and return the arguments of `read_graph`."""
    arguments = {name: given.pop(name) for name in READING}
    if given.pop("unweighted"):
        if arguments["weight"] != "auto":
            raise click.UsageError("--weight and --unweighted contradict each other")
        arguments["weight"] = None
    if given.pop("no_oneway"):
        if arguments["oneway"] is not None:
            raise click.UsageError("--oneway and --no-oneway contradict each other")
        arguments["oneway"] = False
    return arguments
