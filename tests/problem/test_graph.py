"""A graph keeps copies of its input, and numbers integer ids only once that is needed."""

import copy
import pickle

import numpy as np
import pytest

from gpuedge import Graph, InputError
from gpuedge._backends import copying


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr(copying, "PIECE_VALUES", 2)


@pytest.mark.parametrize("dtype", ["int32", "int64", ">u2"])
def test_editing_the_input_afterwards_changes_nothing(dtype):
    source, target = np.array([[70, 5, 9], [5, 9, 70]], dtype)
    weight = np.array([1.0, 2, 3])
    graph = Graph(source, target, weight)
    for column in (source, target, weight):
        column[:] = 0
    assert (graph.n_edges, graph.n_vertices) == (3, 3)
    assert graph.source.tolist() == [70, 5, 9]
    assert graph.target.tolist() == [5, 9, 70]
    assert graph.weight.tolist() == [1, 2, 3]


@pytest.mark.parametrize("duplicate", [copy.copy, lambda graph: pickle.loads(pickle.dumps(graph))])
def test_a_graph_can_be_copied_before_it_is_numbered(duplicate):
    graph = Graph(np.array([70, 5, 9]), np.array([5, 9, 70]))
    for each in (duplicate(graph), graph):
        assert each.vertices.tolist() == [5, 9, 70]
        assert each.source.tolist() == [70, 5, 9]


@pytest.mark.parametrize(("value", "word"), [(np.nan, "missing"), (-np.inf, "infinite")])
def test_a_bad_weight_in_any_piece_is_named_at_once(value, word):
    with pytest.raises(InputError, match=f"row 4.*{word}"):
        Graph(np.arange(5), np.arange(1, 6), np.array([1, 1, 1, 1, value]))
