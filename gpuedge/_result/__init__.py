"""What a clustering returns. Pickles refer to `Result` by this package's name."""

from gpuedge._result.result import Result, cluster_graph, load_result

__all__ = ["Result", "cluster_graph", "load_result"]
