"""Measures of a result, and the notices that a test expects."""

import pytest

from benchmarks import partitioners


def shares(result):
    volume = result.clusters().volume
    return volume.min() / volume.mean(), volume.max() / volume.mean()


def in_band(result, low=0.5, high=2.0):
    least, most = shares(result)
    return low - 1e-6 <= least and most <= high + 1e-6


def count_pieces(graph, labels):
    return partitioners.count_pieces(graph._source, graph._target, labels)


def expects(*notices):
    """Let a test's runs give notices that match these patterns. Any other fails the test."""
    ignored = (f"ignore:.*{pattern}:gpuedge.GpuEdgeWarning" for pattern in notices)
    return pytest.mark.filterwarnings(*ignored)
