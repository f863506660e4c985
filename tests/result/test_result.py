"""A result keeps its own arrays, and what is needed to repeat its run."""

import json
import pickle

import numpy as np
import pytest

import gpuedge
from gpuedge import InputError, cluster_edges
from gpuedge.datasets import road_network
from tests.helpers.results import expects

ROADS = road_network(300)
ARRAYS = ("labels", "sizes", "eigenvalues", "residuals", "eigenvectors")


@pytest.mark.parametrize("is_loaded", [False, True])
def test_editing_its_arrays_changes_nothing_else(is_loaded, tmp_path):
    untouched, result = (cluster_edges(ROADS, 4) for _ in range(2))
    if is_loaded:
        result.save(tmp_path / "first")
        result = gpuedge.load_result(tmp_path / "first")
    for name in ARRAYS:
        getattr(result, name)[...] = 0
        assert not getattr(result, name).any()

    assert result.clusters().equals(untouched.clusters())
    assert result.to_frame().equals(untouched.to_frame())
    assert result.split(2).labels.tolist() == untouched.split(2).labels.tolist()
    result.save(tmp_path / "run")
    stored = gpuedge.load_result(tmp_path / "run")
    for name in ARRAYS:
        assert getattr(stored, name).tolist() == getattr(untouched, name).tolist()


def test_so_it_is_for_corridors_and_a_split():
    corridors = gpuedge.find_corridors(ROADS, 3)
    labels = corridors.labels.copy()
    corridors.labels[:] = corridors.sizes[:] = 0
    assert corridors.to_frame().cluster.tolist() == labels.tolist()
    fine = cluster_edges(ROADS, 2).split(2)
    fine.parent[:] = 0
    assert sorted(fine.parent) == [0, 0, 1, 1]


@expects("minimised directly", "cost more than random", "one cluster holds")
@pytest.mark.parametrize(
    "options",
    [
        {"method": "dpe", "algorithm": "direct"},
        {"balance": (0.5, 2), "random_state": np.random.default_rng(1)},
        {"balance": None, "refine": True, "method": {"dpe": 0.2, "rge": 1}},
        {"vertex_importance": np.arange(1.0, ROADS.n_vertices + 1)},
        {"pair_weights": abs(gpuedge.dual_graph(ROADS)).sqrt()},
    ],
    ids=lambda options: ",".join(options),
)
def test_the_settings_repeat_the_run(options):
    first = cluster_edges(ROADS, 3, **options)
    again = cluster_edges(ROADS, **pickle.loads(pickle.dumps(first.settings)))
    assert again.labels.tolist() == first.labels.tolist()
    assert json.dumps(again.settings) == json.dumps(first.settings)


def test_settings_that_have_lost_an_array_say_so():
    result = cluster_edges(ROADS, 3, vertex_importance=np.ones(ROADS.n_vertices))
    with pytest.raises(InputError, match="do not hold their vertex_importance"):
        cluster_edges(ROADS, **json.loads(json.dumps(result.settings)))
