"""Cluster the edges of large directed graphs with Flow Laplacians, on CPUs and CUDA GPUs.

>>> import gpuedge
>>> result = gpuedge.cluster_edges(gpuedge.datasets.road_network(2_000), 4)
>>> result.labels.shape
(2000,)
"""

import importlib
from typing import TYPE_CHECKING, Any

from gpuedge._errors import DeviceError, GpuEdgeWarning, InputError
from gpuedge._version import __version__

if TYPE_CHECKING:
    from gpuedge import datasets
    from gpuedge._cluster import cluster_edges, spectral_embedding
    from gpuedge._compare import Comparison, compare
    from gpuedge._corridors import Corridors, find_corridors
    from gpuedge._estimator import EdgeClustering
    from gpuedge._graph.graph import Graph
    from gpuedge._matrices import (
        dual_graph,
        edge_laplacian,
        edge_volumes,
        flow_laplacian,
        flow_operator,
        ncost,
    )
    from gpuedge._read.dispatch import read_graph
    from gpuedge._result import Result, load_result
    from gpuedge._scan import Scan, scan_clusters

__all__ = [
    "Comparison",
    "Corridors",
    "DeviceError",
    "EdgeClustering",
    "GpuEdgeWarning",
    "Graph",
    "InputError",
    "Result",
    "Scan",
    "__version__",
    "cluster_edges",
    "compare",
    "datasets",
    "dual_graph",
    "edge_laplacian",
    "edge_volumes",
    "find_corridors",
    "flow_laplacian",
    "flow_operator",
    "load_result",
    "ncost",
    "read_graph",
    "scan_clusters",
    "spectral_embedding",
]

# Names load on first use: importing scikit-learn alone takes longer than a small clustering.
_HOMES = {
    "_cluster": ("cluster_edges", "spectral_embedding"),
    "_compare": ("Comparison", "compare"),
    "_corridors": ("Corridors", "find_corridors"),
    "_estimator": ("EdgeClustering",),
    "_graph.graph": ("Graph",),
    "_matrices": (
        "dual_graph",
        "edge_laplacian",
        "edge_volumes",
        "flow_laplacian",
        "flow_operator",
        "ncost",
    ),
    "_read.dispatch": ("read_graph",),
    "_result": ("Result", "load_result"),
    "_scan": ("Scan", "scan_clusters"),
}


def __getattr__(name: str) -> Any:
    if name in ("datasets", "dask"):
        return importlib.import_module(f"gpuedge.{name}")
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"gpuedge.{module}"), name)
    raise AttributeError(f"module 'gpuedge' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
