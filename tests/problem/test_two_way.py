"""One label for both arcs of a street."""

import numpy as np

from gpuedge import Graph
from gpuedge._problem.edges import upload
from gpuedge._problem.options import Options
from gpuedge._problem.problem import prepare
from gpuedge._problem.two_way import share_labels


def test_a_cluster_of_only_one_direction_keeps_half_its_streets(backend):
    graph = Graph(np.arange(6), np.arange(1, 7))
    graph._two_way = np.arange(6) < 4
    options = Options(method="pre")
    edges = upload(backend, graph, options)
    by_direction = backend.asarray([0] * 6 + [1] * 4, "int32")
    shared = share_labels(edges, prepare(edges, options), by_direction, 2)
    assert shared.tolist() == [1, 1, 0, 0, 0, 0, 1, 1, 0, 0]


def test_a_cluster_takes_no_others_last_street(backend):
    graph = Graph(np.arange(4), np.arange(1, 5))
    graph._two_way = np.arange(4) < 1
    options = Options(method="pre")
    edges = upload(backend, graph, options)
    labels = backend.asarray([0, 2, 2, 2, 1], "int32")
    shared = share_labels(edges, prepare(edges, options), labels, 3)
    assert shared.tolist() == [0, 1, 2, 2, 0]
