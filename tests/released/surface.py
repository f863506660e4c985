"""The public surface of gpuedge as plain data. Run as a module, it prints that as JSON."""

import inspect
import json
import warnings

from click.testing import CliRunner

import gpuedge
import gpuedge.dask
from gpuedge._cli import main

EDGES = "0,1\n1,2\n2,3\n3,4\n"


def public_objects():
    """Return the public functions and classes, by their full names."""
    found = {f"gpuedge.{name}": getattr(gpuedge, name) for name in gpuedge.__all__}
    found |= {f"gpuedge.dask.{name}": getattr(gpuedge.dask, name) for name in gpuedge.dask.__all__}
    found["gpuedge.datasets.road_network"] = gpuedge.datasets.road_network
    return {name: value for name, value in found.items() if callable(value)}


def own_methods(cls):
    """Return the public methods that gpuedge, and not a library, gives a class."""
    members = inspect.getmembers(cls, inspect.isfunction)
    return {
        name: method
        for name, method in members
        if not name.startswith("_") and method.__module__.startswith("gpuedge")
    }


def _parameters(function):
    """Write each parameter with its kind and default, but not its annotation."""
    return [
        f"{'keyword ' if p.kind is p.KEYWORD_ONLY else ''}{p.replace(annotation=p.empty)}"
        for p in inspect.signature(function).parameters.values()
    ]


def _signatures():
    signatures = {}
    for name, value in public_objects().items():
        if inspect.isfunction(value) or value in (gpuedge.Graph, gpuedge.EdgeClustering):
            signatures[name] = _parameters(value)
        if inspect.isclass(value):
            for method, function in own_methods(value).items():
                signatures[f"{name}.{method}"] = _parameters(function)
    return signatures


def _flags(command):
    flags = []
    for parameter in command.params:
        default = parameter.to_info_dict()["default"] or None  # Click has several ways to say none
        names = "/".join(parameter.opts + parameter.secondary_opts)
        flags.append(f"{names} x{parameter.nargs} = {default!r}")
    return flags


def _json_of(*arguments):
    return json.loads(CliRunner().invoke(main, [*arguments, "--json"], EDGES).stdout)


def _names():
    with warnings.catch_warnings(action="ignore"):
        estimator = gpuedge.EdgeClustering(2).fit([(0, 1), (1, 2), (2, 3), (3, 4)])
        result = estimator.result_
        scan = gpuedge.scan_clusters(result.graph, 3)
    printed = _json_of("cluster", "-", "-k", "2")
    names = {
        "gpuedge": gpuedge.__all__,
        "gpuedge.dask": gpuedge.dask.__all__,
        "EdgeClustering": vars(estimator),
        "Result.settings": result.settings,
        "cluster --json": printed,
        "cluster --json, clusters": printed["clusters"][0],
        "cluster --json, timings": printed["timings"],
        "cluster --json, set_aside": printed["set_aside"],
        "scan --json": _json_of("scan", "-", "--max-clusters", "3"),
    }
    for instance in (result, result.graph, scan):
        names[type(instance).__name__] = [name for name in dir(instance) if name[0] != "_"]
    for table in (
        "clusters",
        "producers",
        "receptors",
        "paths",
        "memberships",
        "coupling_vertices",
    ):
        names[f"Result.{table}()"] = getattr(result, table)().columns
    for name, value in public_objects().items():
        if inspect.isclass(value) and issubclass(value, Exception):
            names[f"bases of {name}"] = [base.__name__ for base in value.__mro__]
    for name, command in main.commands.items():
        names[f"gpuedge {name}"] = _flags(command)
    return {name: sorted(members) for name, members in names.items()}


def surface():
    return {"signatures": _signatures(), "names": _names()}


if __name__ == "__main__":
    print(json.dumps(surface(), indent=1))
